//! Where mail goes once the policy has allowed it: the operator's relay, or else a folder.

mod outbox;
mod relay;
mod setting;

use std::path::Path;

use crate::secret;
use outbox::Outbox;
use relay::Relay;
use setting::Setting;

#[derive(Debug)]
pub(crate) enum Mailer {
    Relay(Relay),
    Outbox(Outbox),
}

impl Mailer {
    /// Chooses the relay or the outbox. The error names the setting that is wrong.
    pub fn from_environment(state_directory: &Path) -> Result<Self, String> {
        let Some(url) = secret::read(secret::SMTP).map_err(|error| error.to_string())? else {
            return Ok(Self::Outbox(Outbox(state_directory.join("outbox"))));
        };
        let named = |why| format!("{}: {why}", secret::source(secret::SMTP));
        Ok(Self::Relay(Relay::new(
            Setting::parse(&url).map_err(named)?,
        )))
    }
}
