//! What code may know of the user who started its request, and how a granter changes grants for them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use trapeze_common::random::random_id;
use trapeze_policy::{
    Edition, Forbidden, GrantPermit, GranterCall, Granting, Grants, Label, Login, Logins,
    RemovedUser,
};

use crate::audit::{Audit, Event, GRANTED};
use crate::context::{ChannelKind, Context, Fault};
use crate::users::{GrantChange, Holder, Users};

/// A `Caller` holds what the policy lets code see of its user. With no user, all of it is empty.
#[derive(Debug, Default, Serialize)]
pub struct Caller {
    id: Option<String>,
    email: Option<String>,
    claims: Map<String, Value>,
}

/// A `Recipient` names the user whose grant is to change.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Recipient {
    /// This user logs in the way the caller does: at the same issuer, or under a name of the operator's.
    Id(String),
    /// This is whoever logs in with the verified address, now or later.
    Email(String),
}

/// A `GrantRequest` holds what a granter asks for.
#[derive(Debug)]
pub enum GrantRequest {
    List,
    /// The user is to have a new member of this family.
    Create(String),
    Give(String, Recipient),
    Revoke(String, Recipient),
}

impl Context {
    pub fn caller(&self) -> Result<Caller, Fault> {
        self.check_running()?;
        if self.policy().edition() == Edition::First && self.policy().logins() != Logins::None {
            let why = "in edition 1 a login has only a label; begin the policy with edition = 2 to learn who is calling";
            return Err(Fault::Invalid(why.into()));
        }
        let Login {
            id, email, claims, ..
        } = self.provenance().login().cloned().unwrap_or_default();
        Ok(Caller { id, email, claims })
    }

    /// Does what a granter asks in its user's name. Returns the user's own grants for a list, and otherwise
    /// the label in question. Nothing shows whether a recipient exists, or had the grant before.
    pub async fn use_grants(self: &Arc<Self>, request: GrantRequest) -> Result<Vec<String>, Fault> {
        let work = |cx: Arc<Context>, label: Label| async move {
            // A grant that has been revoked since the activation began must not be passed on.
            let grants = cx.read_grants_again().await?.map_err(|RemovedUser| {
                let why = Forbidden {
                    rule: "a granter does not act for a user who has been removed".into(),
                    fix: "ask the operator to let them in again".into(),
                };
                cx.forbid(ChannelKind::Grant, why)
            })?;
            let provenance = cx.provenance();
            let call = GranterCall {
                action: &provenance.action,
                digest: provenance.digest.as_deref(),
                is_direct: provenance.is_direct,
                login: provenance.login(),
                grants: &grants,
                label: &label,
            };
            let granting = cx.policy().granting(call);
            let granting = granting.map_err(|why| cx.forbid(ChannelKind::Grant, why))?;
            let Some((permit, holder, change)) = cx.decide(&granting, request)? else {
                return Ok(grants.labels().iter().map(Label::to_string).collect());
            };
            cx.change_grant(&label, &permit, &holder, change).await?;
            let _ = cx.read_grants_again().await?;
            Ok(vec![permit.label().to_string()])
        };
        self.at_a_fixed_label(work).await
    }

    async fn read_grants_again(&self) -> Result<Result<Arc<Grants>, RemovedUser>, Fault> {
        if let Some(login) = self.provenance().login() {
            let users = Users(self.database().clone());
            let grants = self.attempt(users.grants_of(self.policy(), login)).await?;
            self.set_grants(grants.clone().unwrap_or_default());
            return Ok(grants.map(Arc::new));
        }
        Ok(Ok(self.grants()))
    }

    /// Returns the change that a request may make, or `None` if it only reads.
    fn decide(
        &self,
        granting: &Granting<'_>,
        request: GrantRequest,
    ) -> Result<Option<(GrantPermit, Holder, GrantChange)>, Fault> {
        let login = self.provenance().login().cloned().unwrap_or_default();
        let holder = |recipient| {
            let holder = match recipient {
                Recipient::Id(id) => Holder::user(login.issuer.as_deref(), &id),
                Recipient::Email(address) => Holder::address(&address),
            };
            holder.map_err(|why| Fault::Invalid(why.to_string()))
        };
        let (permit, holder, change) = match request {
            GrantRequest::List => return Ok(None),
            GrantRequest::Create(family) => {
                let id = random_id().map_err(|error| self.unavailable(&error))?;
                let own = Recipient::Id(login.id.clone().unwrap_or_default());
                (
                    granting.create(&family, &id),
                    holder(own)?,
                    GrantChange::Give,
                )
            }
            GrantRequest::Give(label, to) => (
                granting.give(self.label_named(&label)?),
                holder(to)?,
                GrantChange::Give,
            ),
            GrantRequest::Revoke(label, from) => {
                let from = holder(from)?;
                (
                    granting.revoke(self.label_named(&label)?, from.as_str()),
                    from,
                    GrantChange::Revoke,
                )
            }
        };
        let permit = permit.map_err(|why| self.forbid(ChannelKind::Grant, why))?;
        Ok(Some((permit, holder, change)))
    }

    /// Makes a change, once it is in the audit.
    async fn change_grant(
        &self,
        at: &Label,
        permit: &GrantPermit,
        holder: &Holder,
        change: GrantChange,
    ) -> Result<(), Fault> {
        let (users, provenance) = (Users(self.database().clone()), self.provenance());
        if !self.attempt(users.has_room(permit, holder)).await? {
            let why = Forbidden {
                rule: format!(
                    "this user has made {} grants and revocations, which is the limit",
                    permit.limit()
                ),
                fix: format!("raise limit under [granters.{}]", provenance.action),
            };
            return Err(self.forbid(ChannelKind::Grant, why));
        }
        let event = Event {
            kind: GRANTED.into(),
            action: provenance.action.clone(),
            activation: provenance.activation.clone(),
            user: provenance.user_name(),
            from: at.to_string(),
            to: permit.label().to_string(),
            channel: match change {
                GrantChange::Give => format!("given by {} to {holder}", permit.giver()),
                GrantChange::Revoke => format!("revoked by {} from {holder}", permit.giver()),
            },
            ..Event::default()
        };
        let (audit, kept) = (
            Audit(self.database().clone()),
            self.policy().retention().audit_events,
        );
        let changing = async {
            audit.record(&event).await?;
            users.change_by(permit, holder, change).await
        };
        self.attempt(changing).await?;
        // The change is made, and the next one trims again.
        let _ = self
            .attempt(audit.trim(&[event.action, event.kind, event.user], kept))
            .await;
        Ok(())
    }
}
