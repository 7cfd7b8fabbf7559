//! Finds out whom a call is charged to. This gives no rights: the proxy checks every login itself.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::time::{Instant, timeout};
use trapeze_monitor::State;
use trapeze_monitor::calls::message::FIELD;
use trapeze_monitor::keys::envelope::{Destination, Keys};
use trapeze_monitor::login::{Authenticator, Identity};
use trapeze_monitor::users::Users;
use trapeze_policy::Logins;
use trapeze_policy::StoredContext;

use super::records::Fields;
use crate::App;

const TIME_TO_IDENTIFY: Duration = Duration::from_secs(5);
/// Room is kept for a user's next call for this long after a call.
const ACTIVE_FOR: Duration = Duration::from_secs(30);

/// A `User` names the login that started a request. Raised code can choose its own label's id, but
/// not this.
pub(super) type User = Rc<str>;

/// This user is charged for all calls with no login, or with a login or an envelope that is refused.
pub(super) const ANONYMOUS: &str = "public";

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Account {
    pub user: User,
    /// A raised call comes from above its user's label, so the user may not learn of it.
    pub is_raised: bool,
}

pub(super) struct Accounts {
    state: State,
    /// This holds what is needed to identify callers. It is `None` without logins, where all calls are one
    /// user's.
    known: RefCell<Option<Rc<Known>>>,
    last_calls: RefCell<HashMap<User, Instant>>,
}

struct Known {
    application: String,
    keys: Keys,
    logins: Authenticator,
}

impl Account {
    pub fn of_user(label: &str) -> Self {
        Self {
            user: label.into(),
            is_raised: false,
        }
    }
}

impl Accounts {
    pub fn new(state: &State) -> Self {
        Self {
            state: state.clone(),
            known: RefCell::default(),
            last_calls: RefCell::default(),
        }
    }

    pub fn follow(&self, app: &App) -> Result<()> {
        let (key, users) = (self.state.key()?, Users(self.state.database.clone()));
        let known = Known {
            application: app.outline.name.clone(),
            keys: self.state.envelope_keys()?,
            logins: Authenticator::new(app.policy.clone(), &key, users),
        };
        let has_logins = app.policy.logins() != Logins::None;
        self.known.replace(has_logins.then(|| Rc::new(known)));
        Ok(())
    }

    /// Says whether there can be a second user, for whom room must be kept.
    pub fn are_many(&self) -> bool {
        self.known.borrow().is_some()
    }

    /// Returns the number of users who have called lately, less one.
    pub fn others(&self) -> usize {
        self.last_calls.borrow().len().saturating_sub(1)
    }

    pub fn forget_idle(&self) {
        (self.last_calls.borrow_mut()).retain(|_, at| at.elapsed() < ACTIVE_FOR);
    }

    /// Finds the account to charge for a call, from its envelope or its login. `before_hash` is as
    /// for [`Authenticator::identify_after`].
    pub async fn of_call(
        &self,
        action: &str,
        fields: &Fields,
        before_hash: impl Future,
    ) -> Account {
        let Some(known) = self.known.borrow().clone() else {
            return Account::of_user(ANONYMOUS);
        };
        let found = match fields.get(FIELD) {
            Some(envelope) => known.sender(action, envelope),
            None => known.login(fields, before_hash).await,
        };
        let account = found.unwrap_or_else(|| Account::of_user(ANONYMOUS));
        (self.last_calls.borrow_mut()).insert(account.user.clone(), Instant::now());
        account
    }
}

impl Known {
    fn sender(&self, action: &str, envelope: &RawValue) -> Option<Account> {
        #[derive(Deserialize)]
        struct Call {
            from: StoredContext,
        }
        let envelope: String = serde_json::from_str(envelope.get()).ok()?;
        let destination = Destination::Action(&self.application, action);
        let Call { from } = self.keys.open(destination, &envelope).ok()?;
        Some(Account {
            is_raised: from.is_raised(),
            ..Account::of_user(
                &from
                    .login
                    .map_or_else(|| from.user.to_string(), |it| it.name()),
            )
        })
    }

    async fn login(&self, fields: &Fields, before_hash: impl Future) -> Option<Account> {
        let headers = fields.get("__ow_headers").map_or("null", |it| it.get());
        let headers: Option<Fields> = serde_json::from_str(headers).ok()?;
        let mut headers = headers.iter().flatten();
        let header = headers.find(|(name, _)| name.eq_ignore_ascii_case("authorization"));
        let header = header.map(|(_, value)| serde_json::from_str::<String>(value.get()));
        let header = header.transpose().ok()?;
        let identifying = self.logins.identify_after(header.as_deref(), before_hash);
        match timeout(TIME_TO_IDENTIFY, identifying).await.ok()?.ok()? {
            Identity::Labelled(label) => Some(Account::of_user(&label.to_string())),
            Identity::LoggedIn(login, _) => Some(Account::of_user(&login.name())),
            Identity::Anonymous => None,
        }
    }
}
