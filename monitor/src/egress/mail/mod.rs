//! Mail from an activation. A whole message is checked against the labels of its readers, and then sent.

mod headers;
mod message;

use std::sync::Arc;

use trapeze_policy::{Edition, Label, Mailbox, RefusedRecipient, is_plain_address};

use crate::clients::mail::Mailer;
use crate::context::{ChannelKind, Context, Fault, Slot};
use crate::database::DatabaseError;
use crate::users::Users;
pub use message::{AddressError, Envelope, MailAddress, Message, MessageError};

/// A `MailError` says why a message was sent to nobody.
#[derive(Debug, thiserror::Error)]
pub enum MailError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    Refused(Box<RefusedRecipient>),
}

impl Context {
    /// Sends a message, if every recipient may read the activation's label. `slot` is the one that the
    /// message holds already, if any.
    pub async fn send_mail(
        self: &Arc<Self>,
        envelope: Envelope,
        message: Message,
        mut slot: Slot,
    ) -> Result<(), MailError> {
        // This also bounds the connections to the relay.
        if slot.is_none() {
            slot = self.request_slot().await;
        }
        let sending = self.at_a_fixed_label(|cx, label| async move {
            let _slot = slot;
            send(&cx, &label, envelope, message).await
        });
        sending.await
    }
}

async fn send(
    cx: &Context,
    label: &Label,
    envelope: Envelope,
    Message(mut message): Message,
) -> Result<(), MailError> {
    let policy = cx.policy();
    let is_private = policy.is_private(label);
    let readers = find_readers(cx, envelope, label);
    let (sender, recipients) = cx.attempt(readers).await?;
    let wanted_sender = policy.email().sender.clone().or(sender.clone());
    let permit = policy.mail(label, sender, recipients).map_err(|refused| {
        match &refused {
            RefusedRecipient::Denied { denied, .. } => {
                drop(cx.refuse(ChannelKind::Email, *denied.clone()))
            }
            RefusedRecipient::NoReader { .. } => cx.refuse_outright(ChannelKind::Email),
        }
        MailError::Refused(refused.into())
    })?;

    if let (Some(Mailbox { address, .. }), None) = (wanted_sender, permit.sender()) {
        cx.note(&format_args!(
            "email: <{address}> may not read a bounce, so the envelope has the null sender; \
             see sender in the policy's [email]"
        ));
    }
    let dropped = headers::clean(&mut message, is_private.then(|| policy.email()));
    if !dropped.is_empty() {
        cx.note(&format_args!(
            "email: dropped {} from a private message; see headers in the policy's [email]",
            dropped.join(", ")
        ));
    }

    match &cx.monitor().mailer {
        Mailer::Outbox(outbox) => cx.attempt(outbox.send(permit, message)).await?,
        Mailer::Relay(relay) => {
            let accepted = cx.attempt(relay.send(permit, &message)).await?;
            accepted.close(cx.timeout()).await;
        }
    }
    Ok(())
}

async fn find_readers(
    cx: &Context,
    envelope: Envelope,
    label: &Label,
) -> Result<(Option<Mailbox>, Vec<Mailbox>), DatabaseError> {
    let mut recipients = Vec::new();
    for address in envelope.recipients {
        let recipient = find_reader(cx, address, label).await?;
        if !recipients.contains(&recipient) {
            recipients.push(recipient);
        }
    }
    let sender = match envelope.sender {
        Some(address) => Some(find_reader(cx, address, label).await?),
        None => None,
    };
    Ok((sender, recipients))
}

/// Finds who reads an address. A user's mailbox has the spelling that was registered: a relay may tell `Bob@`
/// from `bob@`.
async fn find_reader(
    cx: &Context,
    MailAddress(address): MailAddress,
    label: &Label,
) -> Result<Mailbox, DatabaseError> {
    let users = Users(cx.database().clone());
    if !cx.policy().is_private(label) || !is_plain_address(&address) {
        return Ok(Mailbox::of_nobody(address));
    }
    if cx.policy().edition() > Edition::First {
        let known = users.mailboxes_at(cx.policy(), &address).await?;
        return Ok(cx.policy().choose_mailbox(label, address, known));
    }
    if let Some(user) = users.find_by_email(&address).await? {
        match user
            .email
            .and_then(|address| cx.policy().mailbox(address, &user.label))
        {
            Some(mailbox) => return Ok(mailbox),
            None => cx.note(&format_args!(
                "email: <{address}> counts as public, because the policy lacks its user's label"
            )),
        }
    }
    Ok(Mailbox::of_nobody(address))
}
