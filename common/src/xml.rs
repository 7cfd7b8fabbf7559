//! XML from sandboxed code or from a server. It is looked over before it is parsed, so that no document
//! can take much time or memory.

use std::fmt::Display;

use roxmltree::Node;

/// A document may have this many nodes, which is enough for S3's 10,000 parts with their checksums.
const MAX_NODES: u32 = 200_000;

#[derive(Debug, thiserror::Error)]
#[error("the XML is not valid: {0}")]
pub struct XmlError(String);

pub fn malformed(cause: impl Display) -> XmlError {
    XmlError(cause.to_string())
}

/// Parses a small, flat document. It refuses a DTD, so no entity can expand.
pub fn parse(bytes: &[u8]) -> Result<roxmltree::Document<'_>, XmlError> {
    /// Elements may nest this deep. The parser recurses, and S3's documents are three deep.
    const MAX_DEPTH: usize = 16;
    let text = str::from_utf8(bytes).map_err(malformed)?;
    /// A document may have this many attributes. The parser's work grows with the square of their number.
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

/// Counts the attributes of `tag`, which is what follows a `<`. A value in quotes may hold `>`.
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

/// Returns the children of `parent` that have this name, in any namespace.
pub fn named<'a, 'text>(
    parent: Node<'a, 'text>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'text>> {
    parent
        .children()
        .filter(move |node| node.tag_name().name() == name)
}

/// Returns the text of the first child with this name.
pub fn field<'a>(parent: Node<'a, '_>, name: &'static str) -> Option<&'a str> {
    named(parent, name)
        .next()
        .map(|node| node.text().unwrap_or_default())
}
