//! Where mail goes once the policy has allowed it: the operator's relay, or else a folder.

mod outbox;
mod relay;
mod setting;

use std::path::Path;

use crate::secret::{self, SecretError};
use outbox::Outbox;
use relay::Relay;
use setting::Setting;

#[derive(Debug)]
pub(crate) enum Mailer {
    Relay(Relay),
    Outbox(Outbox),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum MailerError {
    #[error(transparent)]
    Secret(#[from] SecretError),
    /// The variable of this name has a wrong value.
    #[error("{0}: {1}")]
    Setting(String, &'static str),
}

impl Mailer {
    /// Chooses the relay or the outbox. The error names the setting that is wrong.
    pub fn from_environment(state_directory: &Path) -> Result<Self, MailerError> {
        let Some(url) = secret::read(secret::SMTP)? else {
            return Ok(Self::Outbox(Outbox(state_directory.join("outbox"))));
        };
        let named = |why| MailerError::Setting(secret::source(secret::SMTP), why);
        Ok(Self::Relay(Relay::new(
            Setting::parse(&url).map_err(named)?,
        )))
    }
}
