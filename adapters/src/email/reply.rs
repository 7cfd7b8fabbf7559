//! The SMTP replies that the code gets. No reply holds the relay's words, an id or a count.

use std::fmt;

use trapeze_monitor_api::Fault;
use trapeze_monitor_api::mail::{MailError, MessageError};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct SmtpReply {
    pub code: u16,
    /// This holds the reply's text, which begins with the enhanced status code if there is one. LF separates
    /// its lines.
    pub text: String,
}

impl SmtpReply {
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

impl From<MailError> for SmtpReply {
    fn from(error: MailError) -> Self {
        match error {
            MailError::Refused(_) => Self::new(550, format!("5.7.1 {error}; so nothing was sent")),
            MailError::Fault(Fault::Unavailable) => Self::new(451, format!("4.3.0 {error}")),
            MailError::Fault(_) => Self::new(554, format!("5.3.0 {error}")),
        }
    }
}

impl From<MessageError> for SmtpReply {
    fn from(error: MessageError) -> Self {
        match error {
            MessageError::TooLarge => Self::new(552, format!("5.3.4 {error}")),
            MessageError::LongLine | MessageError::Nul => Self::new(554, format!("5.6.0 {error}")),
        }
    }
}

/// Writes the reply as it goes on the wire.
impl fmt::Display for SmtpReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.text.split('\n').peekable();
        while let Some(line) = lines.next() {
            let mark = if lines.peek().is_some() { '-' } else { ' ' };
            write!(f, "{}{mark}{line}\r\n", self.code)?;
        }
        Ok(())
    }
}
