//! Email: SMTP from the sandbox, and a relay or an outbox behind it.
//!
//! Nothing is passed through. A whole message is read and checked, and then sent anew.

mod command;
mod content;
mod conversation;
mod dispatch;
mod headers;
mod lines;
mod outbox;
mod relay;
mod reply;
mod setting;

use std::path::Path;

pub(crate) use conversation::serve;
use outbox::Outbox;
use relay::Relay;
use setting::Setting;

use crate::database::Database;
use crate::secret;
use crate::users::Users;

/// The two that clients use by default.
pub(crate) const SMTP_PORT: u16 = 25;
pub(crate) const SUBMISSION_PORT: u16 = 587;

#[derive(Debug)]
pub(crate) struct Email {
    users: Users,
    backend: Backend,
}

#[derive(Debug)]
enum Backend {
    Relay(Relay),
    Outbox(Outbox),
}

impl Email {
    pub fn from_environment(database: &Database, state_directory: &Path) -> Result<Self, String> {
        let backend = match secret::read(secret::SMTP).map_err(|error| error.to_string())? {
            Some(url) => {
                let named = |why| format!("{}: {why}", secret::source(secret::SMTP));
                Backend::Relay(Relay::new(Setting::parse(&url).map_err(named)?))
            }
            None => Backend::Outbox(Outbox(state_directory.join("outbox"))),
        };
        Ok(Self {
            users: Users(database.clone()),
            backend,
        })
    }
}

pub(crate) fn variables() -> [(&'static str, String); 3] {
    [
        ("SMTP_URL", format!("smtp://127.0.0.1:{SUBMISSION_PORT}")),
        ("SMTP_HOST", "127.0.0.1".into()),
        ("SMTP_PORT", SUBMISSION_PORT.to_string()),
    ]
}
