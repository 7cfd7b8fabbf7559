//! Who may get a message: its recipients, and whoever gets its bounces.

use crate::{Denied, Edition, Grants, Label, Policy, StoredLabel};

/// A `Mailbox` pairs an address with the grants of whoever reads it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mailbox {
    pub address: String,
    pub reader: Grants,
}

impl Mailbox {
    /// Makes the mailbox of an address that belongs to no user. It is `public`, as anybody may be reading it.
    pub fn of_nobody(address: String) -> Self {
        Self {
            address,
            reader: Grants::default(),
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
pub enum RefusedRecipient {
    #[error("{denied}, the label of <{address}>")]
    Denied {
        address: String,
        denied: Box<Denied>,
    },
    /// This says neither whether the address is a user's, nor which grants it has. Those may be another
    /// tenant's.
    #[error(
        "no user with the address <{address}> may read {from}: give them a grant at or above it, or send from a label that they may read"
    )]
    NoReader { address: String, from: Label },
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
        let reader = Grants::only(self.resolve(user).ok()?);
        Some(Mailbox { address, reader })
    }

    /// Chooses, in edition 2, among the mailboxes of the users who have `address` in some spelling. Only those
    /// who may read `from` count, so neither the choice nor a refusal shows anything of other users.
    pub fn choose_mailbox(&self, from: &Label, address: String, users: Vec<Mailbox>) -> Mailbox {
        let readers = users
            .into_iter()
            .filter(|it| self.may_read(&it.reader, from));
        let chosen = readers.min_by_key(|it| it.address != address);
        chosen.unwrap_or_else(|| Mailbox::of_nobody(address))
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
        let check = |Mailbox { address, reader }| {
            if self.may_read(&reader, from) {
                return Ok(address);
            }
            let (from, to) = (
                from.clone(),
                reader.0.into_iter().next().unwrap_or_else(Label::public),
            );
            Err(match self.edition() {
                Edition::First => RefusedRecipient::Denied {
                    address,
                    denied: Denied { from, to }.into(),
                },
                Edition::Second => RefusedRecipient::NoReader { address, from },
            })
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
