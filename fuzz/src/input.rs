//! Takes an input apart.

/// This text separates the fields of an input.
const SEPARATOR: &[u8] = b" ;; ";

pub fn find(bytes: &[u8], text: impl AsRef<[u8]>) -> Option<usize> {
    memchr::memmem::find(bytes, text.as_ref())
}

pub fn has(bytes: &[u8], text: impl AsRef<[u8]>) -> bool {
    find(bytes, text).is_some()
}

fn split<'a>(bytes: &'a [u8], separator: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let ends = memchr::memmem::find_iter(bytes, separator).chain([bytes.len()]);
    ends.scan(0, move |start, end| {
        Some(&bytes[std::mem::replace(start, end + separator.len())..end])
    })
}

pub fn replaced(bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    Vec::from_iter(split(bytes, old.as_bytes())).join(new.as_bytes())
}

/// Returns the first few fields, so that no input takes long.
pub fn some_fields(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    split(input, SEPARATOR).take(6)
}

/// Returns this many fields. A missing one is empty.
pub fn fields<const N: usize>(input: &[u8]) -> [&[u8]; N] {
    let mut fields = split(input, SEPARATOR);
    [(); N].map(|()| fields.next().unwrap_or_default())
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}
