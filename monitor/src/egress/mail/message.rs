//! A message and its addresses, in a form that every relay reads the same way.

/// A `MailAddress` holds an address from which no relay can read a second command or parameter.
#[derive(Debug, Clone)]
pub struct MailAddress(pub(super) String);

#[derive(Debug, thiserror::Error)]
pub enum AddressError {
    #[error("an address may have {} bytes", MailAddress::MAX_BYTES)]
    TooLong,
    #[error("<{0}> is not an address: {1}")]
    Malformed(String, lettre::address::AddressError),
}

/// An `Envelope` names a message's sender and recipients, as the code gave them.
#[derive(Debug)]
pub struct Envelope {
    /// The message comes from this address. `None` stands for the null sender.
    pub sender: Option<MailAddress>,
    pub recipients: Vec<MailAddress>,
}

/// A `Message` holds mail in which each line ends in CRLF, and there is no other CR, LF or NUL. So nothing in
/// it can pass for the end of the message.
#[derive(Debug, Default)]
pub struct Message(pub(super) Vec<u8>);

#[derive(Debug, thiserror::Error)]
pub enum MessageError {
    #[error("the message is larger than {} bytes", Message::MAX_BYTES)]
    TooLarge,
    #[error(
        "a line is longer than {} bytes; use quoted-printable or base64",
        Message::MAX_LINE_BYTES
    )]
    LongLine,
    #[error("the message holds a NUL; use base64")]
    Nul,
}

impl MailAddress {
    const MAX_BYTES: usize = 254;

    pub fn parse(text: &str) -> Result<Self, AddressError> {
        if text.len() > Self::MAX_BYTES {
            return Err(AddressError::TooLong);
        }
        match text.parse::<lettre::Address>() {
            Ok(_) => Ok(Self(text.into())),
            Err(why) => Err(AddressError::Malformed(text.into(), why)),
        }
    }
}

impl Message {
    pub const MAX_BYTES: usize = 10 * 1024 * 1024;
    /// RFC 5321 allows a line to be this long. A relay might break a longer line, anywhere.
    pub const MAX_LINE_BYTES: usize = 998;

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// Adds a line that has no line end. A bare CR or LF inside it becomes one.
    pub fn push_line(&mut self, line: &[u8]) -> Result<(), MessageError> {
        if line.len() > Self::MAX_LINE_BYTES {
            return Err(MessageError::LongLine);
        }
        if line.contains(&0) {
            return Err(MessageError::Nul);
        }
        for part in line.split(|byte| matches!(byte, b'\r' | b'\n')) {
            if self.0.len() + part.len() + "\r\n".len() > Self::MAX_BYTES {
                return Err(MessageError::TooLarge);
            }
            self.0.extend_from_slice(part);
            self.0.extend_from_slice(b"\r\n");
        }
        Ok(())
    }
}
