//! Writes the little XML that S3 needs.

use std::fmt::{Display, Write};
use std::time::Duration;

use trapeze_common::clock::{format_time, milliseconds};

const PROLOGUE: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const NAMESPACE: &str = " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"";

/// A `Document` holds an XML element that is being written, either the root or one inside it.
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
        self.text(
            name,
            format_time(milliseconds(Duration::from_secs(seconds))),
        )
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

    /// Returns the text of the whole document.
    pub fn finish(self) -> String {
        format!("{PROLOGUE}{}", self.close())
    }
}
