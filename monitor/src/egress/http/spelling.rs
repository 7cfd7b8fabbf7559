//! Finds a secret in a text that may spell any of its characters with the escapes of URLs, JSON or HTML.

/// No escape that is recognised here has more bytes than this.
pub(super) const LONGEST_ESCAPE: usize = 6;

/// An `Escape` reads the escape at the start of a text, and returns its character and its length.
type Escape = fn(&[u8]) -> Option<(u8, usize)>;

const ESCAPES: [Escape; 5] = [|_| None, in_url, in_form, in_json, in_html];

/// Returns the start and end of each spelling of `secret`, which is ASCII, in `text`. They may overlap.
pub(super) fn places_of(secret: &str, text: &[u8]) -> Vec<(usize, usize)> {
    let end_of = |start, escape: &Escape| {
        secret.bytes().try_fold(start, |at: usize, wanted| {
            let plain = (*text.get(at)?, 1);
            let (found, length) = escape(&text[at..]).unwrap_or(plain);
            (found == wanted).then_some(at + length)
        })
    };
    let first = secret.bytes().next();
    let may_begin = |byte| Some(byte) == first || matches!(byte, b'%' | b'\\' | b'&');
    let starts = (0..text.len()).filter(|&at| may_begin(text[at]));
    let place = |start| {
        Some((
            start,
            ESCAPES.iter().filter_map(|it| end_of(start, it)).max()?,
        ))
    };
    starts.filter_map(place).collect()
}

fn in_url(text: &[u8]) -> Option<(u8, usize)> {
    Some((number(text.strip_prefix(b"%")?.get(..2)?, 16)?, 3))
}

fn in_form(text: &[u8]) -> Option<(u8, usize)> {
    text.starts_with(b"+").then_some((b' ', 1)).or(in_url(text))
}

fn in_json(text: &[u8]) -> Option<(u8, usize)> {
    match text.strip_prefix(b"\\")? {
        [b'u', digits @ ..] => Some((number(digits.get(..4)?, 16)?, 6)),
        [byte, ..] if byte.is_ascii_punctuation() => Some((*byte, 2)),
        _ => None,
    }
}

fn in_html(text: &[u8]) -> Option<(u8, usize)> {
    let rest = text.strip_prefix(b"&")?;
    let end = rest
        .iter()
        .take(LONGEST_ESCAPE - 1)
        .position(|&it| it == b';')?;
    let byte = match &rest[..end] {
        [b'#', b'x' | b'X', digits @ ..] => number(digits, 16)?,
        [b'#', digits @ ..] => number(digits, 10)?,
        b"amp" => b'&',
        b"apos" => b'\'',
        b"gt" => b'>',
        b"lt" => b'<',
        b"quot" => b'"',
        _ => return None,
    };
    Some((byte, end + 2))
}

fn number(digits: &[u8], radix: u32) -> Option<u8> {
    u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_as_common_encoders_spell_it() {
        const SECRET: &str = r#"k/+= "<%41\&"#;
        for spelling in [
            SECRET,
            "k%2F%2B%3D%20%22%3C%2541%5C%26",
            "k%2f%2b%3d+%22%3c%2541%5c%26",
            "k/+=%20%22%3C%2541%5C&",
            r#"k/+= \"<%41\\&"#,
            r#"k\/+= \"<%41\\&"#,
            r"k/\u002B\u003d \u0022\u003C%41\\\u0026",
            r"k/+= &quot;&lt;%41\&amp;",
            r"&#107;&#x2F;&#43;&#x3D; &#034;&lt;%41\&#38;",
        ] {
            let text = format!("%\\&k{spelling}!");
            let places = places_of(SECRET, text.as_bytes());
            assert_eq!(places, [(4, text.len() - 1)], "{spelling}");
            let other = text.replace("41", "42");
            assert_eq!(places_of(SECRET, other.as_bytes()), [], "{spelling}");
        }
    }
}
