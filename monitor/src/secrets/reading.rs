//! Opens a secret for an activation: for its code, or for the headers of its requests.

use std::sync::Arc;

use tokio::time::timeout;
use trapeze_policy::{Forbidden, Label, SECRET_NAME_RULE, SecretPermit, is_secret_name};

use super::table::{self, SecretValue, Secrets};
use crate::context::{ChannelKind, Context, Fault};
use crate::database::DatabaseError;

/// A `SecretFailure` says why there is no secret to use. It depends only on labels that the permit covers.
#[derive(Debug, thiserror::Error)]
pub enum SecretFailure {
    #[error("the secret {0:?} is not set; set it with `trapeze secret set {0}`")]
    Unset(String),
    #[error(transparent)]
    Ambiguous(#[from] Forbidden),
    #[error("no key opens the secret {0:?}; add its key to TRAPEZE_OLD_KEYS, or set it again")]
    Locked(String),
    #[error("the secret {0:?} cannot be sent: {rule}", rule = SecretValue::HEADER_RULE)]
    NoHeader(String),
    #[error("the store did not answer in time")]
    Slow,
    #[error("{}", Fault::Unavailable)]
    Database(#[from] DatabaseError),
}

impl Context {
    /// Gives the code a secret, if the policy names its action.
    pub async fn secret(self: &Arc<Self>, name: String) -> Result<String, Fault> {
        let work = |cx: Arc<Context>, label: Label| async move {
            if !is_secret_name(&name) {
                return Err(Fault::Invalid(SECRET_NAME_RULE.into()));
            }
            let permit = cx
                .policy()
                .read_secret(&cx.provenance().action, &label, &name);
            let permit = permit.map_err(|why| cx.forbid(ChannelKind::Secret, why))?;
            let opened = timeout(cx.timeout(), cx.open_secret(&permit)).await;
            match opened.unwrap_or(Err(SecretFailure::Slow)) {
                Ok(value) => Ok(value.0),
                Err(SecretFailure::Ambiguous(why)) => Err(cx.forbid(ChannelKind::Secret, why)),
                Err(SecretFailure::Database(cause)) => Err(cx.unavailable(&cause)),
                Err(unset @ SecretFailure::Unset(_)) => Err(Fault::Invalid(unset.to_string())),
                Err(other) => Err(cx.unavailable(&other)),
            }
        };
        self.at_a_fixed_label(work).await
    }

    pub(crate) async fn open_secret(
        &self,
        permit: &SecretPermit,
    ) -> Result<SecretValue, SecretFailure> {
        let (secrets, name) = (Secrets(self.database().clone()), permit.name());
        let owners = secrets.owners(permit).await?;
        let owner = self.policy().choose_secret(permit, &owners)?;
        let owner = owner.cloned().unwrap_or_default();
        let sealed = secrets.sealed(name, &owner).await?;
        let sealed = sealed.ok_or_else(|| SecretFailure::Unset(name.into()))?;
        let key = self.monitor().sealing_key.as_ref();
        let value = key.and_then(|key| table::open(key, name, &owner, &sealed));
        value.ok_or_else(|| SecretFailure::Locked(name.into()))
    }
}
