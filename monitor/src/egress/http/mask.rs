//! Overwrites the secrets that a server sends back, as some do in their errors (G15).

use bytes::Bytes;
use hyper::Response;
use hyper::ext::ReasonPhrase;
use hyper::header::{CONTENT_ENCODING, CONTENT_LENGTH, HeaderMap, HeaderValue};

use super::spelling::{LONGEST_ESCAPE, places_of};
use crate::secrets::SecretValue;

/// A `Mask` overwrites secrets in one reply, and keeps its length.
pub(super) struct Mask {
    secrets: Vec<String>,
    /// The body so far ends in these bytes, which the next part could make into a secret.
    held: Vec<u8>,
    /// This many of the held bytes are the end of a secret whose start has been passed on.
    covered: usize,
}

impl Mask {
    /// Returns `None` if there is nothing to mask.
    pub fn of(secrets: &[SecretValue]) -> Option<Self> {
        let mut secrets = Vec::from_iter(secrets.iter().map(|it| it.0.clone()));
        secrets.retain(|it| !it.is_empty());
        (!secrets.is_empty()).then_some(Self {
            secrets,
            held: Vec::new(),
            covered: 0,
        })
    }

    /// Masks a reply's head. It fails if the body is in a form that cannot be masked.
    pub fn head<B>(&self, response: &mut Response<B>) -> Result<(), &'static str> {
        // The server's own words for the status are dropped.
        response.extensions_mut().remove::<ReasonPhrase>();
        let mut masked = HeaderMap::new();
        for (name, value) in response.headers() {
            let mut bytes = value.as_bytes().to_vec();
            if name == CONTENT_ENCODING && !bytes.eq_ignore_ascii_case(b"identity") {
                return Err("it compressed its reply to a request with a secret");
            }
            if name != CONTENT_LENGTH {
                for (start, end) in self.places(value.as_bytes()) {
                    bytes[start..end].fill(b'*');
                }
            }
            let is_in_name =
                |it: &String| !places_of(&it.to_ascii_lowercase(), name.as_ref()).is_empty();
            if name == CONTENT_LENGTH || !self.secrets.iter().any(is_in_name) {
                let value = HeaderValue::try_from(bytes).or(Err("a header is malformed"))?;
                masked.append(name, value);
            }
        }
        *response.headers_mut() = masked;
        Ok(())
    }

    /// Takes the body's next part, and returns what can be passed on.
    pub fn push(&mut self, part: &[u8], is_last: bool) -> Bytes {
        self.held.extend_from_slice(part);
        // What is held back must not depend on whether it begins a secret. Code that can have its own text
        // sent back would learn the secret from that, a byte at a time. No secret has a line end, so events
        // are not delayed.
        let longest = self.secrets.iter().map(String::len).max().unwrap_or(1) * LONGEST_ESCAPE;
        let tail = self
            .held
            .iter()
            .rev()
            .take(if is_last { 0 } else { longest - 1 });
        let cut = self.held.len() - tail.take_while(|it| matches!(it, b' '..=b'~')).count();
        let (mut passed, mut places) = (self.held[..cut].to_vec(), self.places(&self.held));
        places.push((0, std::mem::take(&mut self.covered)));
        for (start, end) in places {
            if start <= cut {
                passed[start..end.min(cut)].fill(b'*');
                self.covered = self.covered.max(end.saturating_sub(cut));
            }
        }
        self.held.drain(..cut);
        passed.into()
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    /// Returns the start and end of each secret in `text`. They may overlap.
    fn places(&self, text: &[u8]) -> Vec<(usize, usize)> {
        Vec::from_iter(self.secrets.iter().flat_map(|it| places_of(it, text)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mask(secrets: &[&str]) -> Mask {
        let secrets = secrets.iter().map(|it| SecretValue((*it).into()));
        Mask::of(&Vec::from_iter(secrets)).unwrap()
    }

    #[test]
    fn the_body_is_the_same_wherever_it_is_split() {
        let body = b"ababab k/1 k\\/1 k%2F1 \\u006b\\u002F\\u0031\nk/ abak/1";
        for one in 0..=body.len() {
            for other in one..=body.len() {
                let mut mask = mask(&["abab", "k/1"]);
                let parts = [&body[..one], &body[one..other], &body[other..]];
                let mut passed = parts.map(|part| mask.push(part, false)).concat();
                passed.extend(mask.push(b"", true));
                assert_eq!(
                    passed, b"****** *** **** ***** ******************\nk/ aba***",
                    "{one} {other}"
                );
            }
        }
    }

    #[test]
    fn a_right_guess_is_held_back_as_long_as_a_wrong_one() {
        let passed = |text: &str| mask(&["ok"]).push(text.as_bytes(), false);
        assert_eq!(passed("a long echo: o"), "a l");
        assert_eq!(passed("a long echo: x"), "a l");
        assert_eq!(passed("data: o\n\n"), "data: o\n\n");
    }
}
