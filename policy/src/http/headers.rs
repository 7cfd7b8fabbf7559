//! The headers that the shim adds to a request.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::Bindings;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// An `AddedHeader` is a header as the policy spells it, with gaps for ids and secrets.
#[derive(Debug, Clone)]
pub(crate) struct AddedHeader {
    /// The name is in lower case.
    pub name: String,
    pub pieces: Vec<Piece>,
}

#[derive(Debug, Clone)]
pub(crate) enum Piece {
    Text(String),
    /// The id of this parameter of `accepts` goes here.
    Id(String),
    Secret(String),
}

/// Says whether a URL never needs to escape the character.
pub(crate) fn is_unreserved(character: char) -> bool {
    character.is_ascii_alphanumeric() || "-._~".contains(character)
}

/// Escapes all but the unreserved characters, so that the text cannot end a header or a field in it.
fn percent_encoded(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, RESERVED).into()
}

/// Says whether a server could take two names for one header. CGI and its heirs ignore case, and turn
/// punctuation into `_`.
pub fn is_same_header(one: &str, other: &str) -> bool {
    let fold = |byte: u8| {
        byte.is_ascii_alphanumeric()
            .then(|| byte.to_ascii_lowercase())
    };
    one.bytes().map(fold).eq(other.bytes().map(fold))
}

impl AddedHeader {
    /// Fills the gaps. Returns `None` if an id or a secret is missing.
    pub fn value<'a>(
        &self,
        ids: &Bindings,
        secret: impl Fn(&str) -> Option<&'a str>,
    ) -> Option<String> {
        let fill = |piece: &Piece| match piece {
            Piece::Text(text) => Some(text.clone()),
            Piece::Id(name) => Some(percent_encoded(ids.get(name)?).into()),
            Piece::Secret(name) => secret(name).map(String::from),
        };
        self.pieces.iter().map(fill).collect()
    }
}
