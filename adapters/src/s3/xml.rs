//! The little XML that S3 needs.

use std::fmt::{Display, Write};
use std::time::Duration;

use hyper::header::{CONTENT_TYPE, HeaderValue};
use roxmltree::Node;

use super::{Outcome, Response, S3Error, whole};
use crate::clock::{milliseconds, spell_time};
use crate::shim::{Slot, holding};

const PROLOGUE: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const NAMESPACE: &str = " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"";
/// Enough for 10,000 parts with their checksums.
const MAX_NODES: u32 = 200_000;

/// An element that is being written.
pub(super) struct Document {
    name: &'static str,
    text: String,
}

impl Document {
    pub fn root(name: &'static str) -> Self {
        Self {
            name,
            text: format!("<{name}{NAMESPACE}>"),
        }
    }

    pub fn plain(name: &'static str) -> Self {
        Self {
            name,
            text: format!("<{name}>"),
        }
    }

    pub fn text(self, name: &'static str, value: impl Display) -> Self {
        let mut element = Self::plain(name);
        for character in value.to_string().chars() {
            match character {
                '<' => element.text.push_str("&lt;"),
                '>' => element.text.push_str("&gt;"),
                '&' => element.text.push_str("&amp;"),
                // A parser would change a bare line end. Writing to a string cannot fail.
                ..'\u{20}' => drop(write!(element.text, "&#x{:X};", u32::from(character))),
                _ => element.text.push(character),
            }
        }
        self.child(element)
    }

    pub fn optional(self, name: &'static str, value: Option<impl Display>) -> Self {
        value
            .into_iter()
            .fold(self, |document, value| document.text(name, value))
    }

    pub fn time(self, name: &'static str, seconds: u64) -> Self {
        self.text(name, spell_time(milliseconds(Duration::from_secs(seconds))))
    }

    pub fn child(mut self, element: Self) -> Self {
        self.text.push_str(&element.close());
        self
    }

    pub fn children(self, elements: impl IntoIterator<Item = Self>) -> Self {
        elements.into_iter().fold(self, Self::child)
    }

    fn close(self) -> String {
        self.text + "</" + self.name + ">"
    }

    pub fn into_response(self) -> Response {
        self.into_response_holding(None)
    }

    /// `slot` is freed when the body has been sent, so unread replies cannot pile up.
    pub fn into_response_holding(self, slot: Slot) -> Response {
        let text = format!("{PROLOGUE}{}", self.close());
        let mut response = Response::new(whole(holding(text.into(), slot)));
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
        response
    }
}

/// It refuses a DTD, so no entity can expand.
pub(super) fn parse(bytes: &[u8]) -> Outcome<roxmltree::Document<'_>> {
    /// The parser recurses, and S3's documents are three deep.
    const MAX_DEPTH: usize = 16;
    let text = str::from_utf8(bytes).map_err(malformed)?;
    /// The parser's work grows with the square of their number.
    const MAX_ATTRIBUTES: usize = 16;
    let (mut depth, mut attributes) = (0_usize, 0);
    for tag in text.split('<').skip(1) {
        let is_empty = tag
            .split_once('>')
            .is_some_and(|(inside, _)| inside.ends_with('/') && !inside.contains(['"', '\'']));
        match tag.as_bytes().first() {
            Some(b'/') => depth = depth.saturating_sub(1),
            Some(b'?') if depth == 0 => {}
            Some(b'!' | b'?') => {
                return Err(malformed(
                    "comments, CDATA and instructions are not supported",
                ));
            }
            _ => depth += usize::from(!is_empty),
        }
        attributes += count_attributes(tag);
        if attributes > MAX_ATTRIBUTES {
            return Err(malformed("it has too many attributes"));
        }
        if depth > MAX_DEPTH {
            return Err(malformed("it is nested too deeply"));
        }
    }
    let options = roxmltree::ParsingOptions {
        nodes_limit: MAX_NODES,
        ..Default::default()
    };
    roxmltree::Document::parse_with_options(text, options).map_err(malformed)
}

/// `tag` is what follows a `<`. A value in quotes may hold `>`.
fn count_attributes(tag: &str) -> usize {
    let (mut quote, mut count) = (None, 0);
    for character in tag.chars() {
        match (quote, character) {
            (None, '>') => break,
            (None, '"' | '\'') => (quote, count) = (Some(character), count + 1),
            (Some(open), _) if open == character => quote = None,
            _ => {}
        }
    }
    count
}

pub(super) fn malformed(cause: impl Display) -> S3Error {
    S3Error::new(
        400,
        "MalformedXML",
        format!("the XML is not valid: {cause}"),
    )
}

pub(super) fn named<'a, 'text>(
    parent: Node<'a, 'text>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'text>> {
    parent
        .children()
        .filter(move |node| node.tag_name().name() == name)
}

pub(super) fn field<'a>(parent: Node<'a, '_>, name: &'static str) -> Option<&'a str> {
    named(parent, name)
        .next()
        .map(|node| node.text().unwrap_or_default())
}
