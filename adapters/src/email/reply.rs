//! What the code hears. No reply holds the relay's words, an id or a count.

use std::fmt;

use crate::shim::Fault;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Reply {
    pub code: u16,
    /// It begins with the enhanced status code, where there is one. LF separates its lines.
    pub text: String,
}

impl Reply {
    pub fn new(code: u16, text: impl Into<String>) -> Self {
        Self {
            code,
            text: text.into(),
        }
    }

    pub fn ok() -> Self {
        Self::new(250, "2.0.0 OK")
    }
}

impl From<Fault> for Reply {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unavailable => Self::new(451, format!("4.3.0 {fault}")),
            _ => Self::new(554, format!("5.3.0 {fault}")),
        }
    }
}

/// As it goes on the wire.
impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.text.split('\n').peekable();
        while let Some(line) = lines.next() {
            let mark = if lines.peek().is_some() { '-' } else { ' ' };
            write!(f, "{}{mark}{line}\r\n", self.code)?;
        }
        Ok(())
    }
}
