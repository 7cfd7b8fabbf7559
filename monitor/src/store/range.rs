//! A range of keys, in byte order.

/// This byte is greater than any byte of UTF-8 text, and less than the first byte of an object's or a run's
/// key.
const AFTER_TEXT: u8 = 0xf5;

/// A `Range` covers the keys from `from` up to, but without, `until`.
#[derive(Debug, Clone)]
pub struct Range {
    pub(super) from: Vec<u8>,
    pub(super) until: Vec<u8>,
}

impl Range {
    /// Makes the range of the keys that are `prefix` and then any text.
    pub fn starting_with(prefix: impl AsRef<[u8]>) -> Self {
        let prefix = prefix.as_ref();
        Self {
            from: prefix.into(),
            until: [prefix, &[AFTER_TEXT]].concat(),
        }
    }

    pub fn skip_past(&mut self, key: &[u8]) {
        self.skip_to([key, &[0]].concat());
    }

    pub fn skip_all_starting_with(&mut self, prefix: &[u8]) {
        self.skip_to([prefix, &[AFTER_TEXT]].concat());
    }

    fn skip_to(&mut self, key: Vec<u8>) {
        if key > self.from {
            self.from = key;
        }
    }
}
