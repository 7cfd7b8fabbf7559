//! From a whole message to a backend, by way of the policy.

use std::sync::Arc;

use trapeze_policy::{Label, Mailbox, is_plain_address};

use super::content::Content;
use super::reply::Reply;
use super::{Backend, headers};
use crate::audit::Channel;
use crate::database::DatabaseError;
use crate::shim::Session;

/// As the code gave it.
pub(super) struct Envelope {
    pub sender: Option<String>,
    pub recipients: Vec<String>,
}

pub(super) async fn dispatch(
    session: &Arc<Session>,
    envelope: Envelope,
    Content { bytes, mut slot }: Content,
) -> Result<(), Reply> {
    // This also bounds the connections to the relay.
    if slot.is_none() {
        slot = session.request_slot().await;
    }
    let sending = session.at_a_fixed_label(|session, label| async move {
        let _slot = slot;
        send(&session, &label, envelope, bytes).await
    });
    sending.await
}

async fn send(
    session: &Session,
    label: &Label,
    envelope: Envelope,
    mut message: Vec<u8>,
) -> Result<(), Reply> {
    let policy = session.policy();
    let is_private = policy.send(label, &Label::public()).is_err();
    let readers = find_readers(session, envelope, is_private);
    let (sender, recipients) = session.attempt(readers).await?;
    let wanted_sender = policy.email().sender.clone().or(sender.clone());
    let permit = policy.mail(label, sender, recipients).map_err(|refused| {
        session.refuse(Channel::Email, refused.denied.clone());
        Reply::new(550, format!("5.7.1 {refused}; so nothing was sent"))
    })?;

    if let (Some(Mailbox { address, .. }), None) = (wanted_sender, permit.sender()) {
        session.note(&format_args!(
            "email: <{address}> may not read a bounce, so the envelope has the null sender; \
             see sender in the policy's [email]"
        ));
    }
    let dropped = headers::clean(&mut message, is_private.then(|| policy.email()));
    if !dropped.is_empty() {
        session.note(&format_args!(
            "email: dropped {} from a private message; see headers in the policy's [email]",
            dropped.join(", ")
        ));
    }

    match &session.services().email.backend {
        Backend::Outbox(outbox) => session.attempt(outbox.send(permit, message)).await?,
        Backend::Relay(relay) => {
            let accepted = session.attempt(relay.send(permit, &message)).await?;
            accepted.close(session.patience()).await;
        }
    }
    Ok(())
}

async fn find_readers(
    session: &Session,
    envelope: Envelope,
    is_private: bool,
) -> Result<(Option<Mailbox>, Vec<Mailbox>), DatabaseError> {
    let mut recipients = Vec::new();
    for address in envelope.recipients {
        let recipient = find_reader(session, address, is_private).await?;
        if !recipients.contains(&recipient) {
            recipients.push(recipient);
        }
    }
    let sender = match envelope.sender {
        Some(address) => Some(find_reader(session, address, is_private).await?),
        None => None,
    };
    Ok((sender, recipients))
}

/// A user's mailbox has the spelling that was registered: a relay may tell `Bob@` from `bob@`.
async fn find_reader(
    session: &Session,
    address: String,
    is_private: bool,
) -> Result<Mailbox, DatabaseError> {
    let users = &session.services().email.users;
    if is_private
        && is_plain_address(&address)
        && let Some(user) = users.find_by_email(&address).await?
    {
        match (user.email, session.policy().label(&user.label)) {
            (Some(address), Ok(label)) => return Ok(Mailbox { address, label }),
            _ => session.note(&format_args!(
                "email: <{address}> counts as public, because the policy lacks its user's label"
            )),
        }
    }
    Ok(Mailbox {
        address,
        label: Label::public(),
    })
}
