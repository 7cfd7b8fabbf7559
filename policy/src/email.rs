//! Who may get a message: its recipients, and whoever gets its bounces.

use crate::{Denied, Label, Policy, StoredLabel};

/// A `Mailbox` pairs an address with the label of whoever reads it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mailbox {
    pub address: String,
    pub label: Label,
}

impl Mailbox {
    /// Makes the mailbox of an address that belongs to no user. It is `public`, as anybody may be reading it.
    pub fn of_nobody(address: String) -> Self {
        Self {
            address,
            label: Label::public(),
        }
    }
}

/// `EmailRules` holds the settings of the policy's `[email]` table.
#[derive(Debug, Default)]
pub struct EmailRules {
    /// This replaces the envelope sender that the code gives.
    pub sender: Option<Mailbox>,
    /// This replaces the `From` header that the code gives, in private mail.
    pub from: Option<String>,
    /// Private mail may keep these headers besides the usual ones.
    pub headers: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{denied}, the label of <{address}>")]
pub struct RefusedRecipient {
    pub address: String,
    pub denied: Denied,
}

/// A `MailPermit` lets one message out. It holds the envelope, so a backend has no unchecked address to send
/// to.
#[derive(Debug)]
pub struct MailPermit {
    sender: Option<String>,
    recipients: Vec<String>,
}

impl MailPermit {
    /// Returns the envelope sender. `None` is the null sender, to which nothing bounces.
    pub fn sender(&self) -> Option<&str> {
        self.sender.as_deref()
    }

    pub fn recipients(&self) -> &[String] {
        &self.recipients
    }
}

impl Policy {
    pub fn email(&self) -> &EmailRules {
        &self.email
    }

    /// Returns a user's mailbox. Nothing flows to an unknown label, so a user who has one has none, and
    /// their address is [nobody's](Mailbox::of_nobody).
    pub fn mailbox(&self, address: String, user: &StoredLabel) -> Option<Mailbox> {
        let label = self.resolve(user).ok()?;
        Some(Mailbox { address, label })
    }

    /// Says whether a message from `label` must be kept from the public.
    pub fn is_private(&self, label: &Label) -> bool {
        !self.flows_to(label, &Label::public())
    }

    /// Decides whether a message may be sent: every recipient must be able to read it. A bounce quotes it, so
    /// a sender who may not is left out.
    pub fn mail(
        &self,
        from: &Label,
        sender: Option<Mailbox>,
        recipients: Vec<Mailbox>,
    ) -> Result<MailPermit, RefusedRecipient> {
        let check = |Mailbox { address, label }| match self.check_flow(from, &label) {
            Ok(()) => Ok(address),
            Err(denied) => Err(RefusedRecipient { address, denied }),
        };
        let sender = self.email.sender.clone().or(sender);
        Ok(MailPermit {
            sender: sender.and_then(|sender| check(sender).ok()),
            recipients: recipients
                .into_iter()
                .map(check)
                .collect::<Result<_, _>>()?,
        })
    }
}

/// Says whether every relay takes `address` for the same one mailbox. `%`, `!`, quotes and a second `@` can
/// name a route, `|` and `/` a program or a file, and text outside ASCII may be mapped to other text.
pub fn is_plain_address(address: &str) -> bool {
    let is_dotted = |text: &str, marks: &str| {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
        let is_word = |word: &str| !word.is_empty() && word.chars().all(is_plain);
        !text.starts_with('-') && text.split('.').all(is_word)
    };
    address
        .split_once('@')
        .is_some_and(|(user, host)| is_dotted(user, "+-_'=") && is_dotted(host, "-"))
}
