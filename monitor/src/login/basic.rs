//! HTTP Basic logins against the user database.
//!
//! The user is read at every login, so a removal or a new password counts at once. Only the hash is
//! spared, for a login whose keyed tag shows that it matched the same stored hash before.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::users::{User, Users};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac::{self, HMAC_SHA256, Tag};
use aws_lc_rs::rand::SystemRandom;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use tokio::sync::Semaphore;

use super::throttle::{Attempt, Throttle};
use super::{Rejection, password};

const MAX_CACHED: usize = 4096;

pub(super) struct Verifier {
    users: Users,
    /// The cache is made by the first login, so it costs nothing where there are only tokens.
    cache: Mutex<Option<Arc<Mutex<LoginCache>>>>,
    /// This allows one hash at a time, as each takes 19 MB.
    hashing: Arc<Semaphore>,
}

/// A `LoginCache` remembers the logins that were right before, and counts the wrong ones.
struct LoginCache {
    /// The tags are made with this key, which is random and known only to this process.
    key: hmac::Key,
    /// This holds the tag of each right login, by the tag of its name.
    right: HashMap<u64, Tag>,
    throttle: Throttle,
}

impl Verifier {
    pub fn new(users: Users) -> Self {
        Self {
            users,
            cache: Mutex::default(),
            hashing: Arc::new(Semaphore::new(1)),
        }
    }

    /// Checks a login, and gives its user.
    pub async fn verify(
        &self,
        credentials: &str,
        before_hash: impl Future,
    ) -> Result<User, Rejection> {
        let decoded = BASE64_STANDARD.decode(credentials).ok();
        let text = decoded.and_then(|bytes| String::from_utf8(bytes).ok());
        let (name, password) = text
            .as_deref()
            .and_then(|text| text.split_once(':'))
            .ok_or(Rejection::Malformed)?;
        let user = self.users.find(name).await.map_err(unavailable)?;
        let stored = user.as_ref().map(|it| it.password_hash.clone());
        let cache = self.cache()?;
        let salted = stored.as_deref().unwrap_or_default();
        let (attempt, tag) = lock(&cache).tags([name, salted, password]);
        let cached = lock(&cache).look_up(attempt, &tag);
        if cached == Some(true) {
            return user.ok_or(Rejection::Password);
        }
        let turn = self.hashing.clone().acquire_owned().await;
        // It may have been learnt meanwhile. A guess is counted only once.
        let passes = match cached {
            Some(_) => lock(&cache).knows(attempt, &tag),
            None => lock(&cache).look_up(attempt, &tag) == Some(true),
        };
        if passes {
            return user.ok_or(Rejection::Password);
        }
        if !lock(&cache).throttle.admits(attempt, Instant::now()) {
            return Err(Rejection::Throttled);
        }
        let (password, _kept) = (password.to_owned(), before_hash.await);
        // It keeps its turn, and is counted, even if the caller goes away.
        let check = move || {
            let is_known = lock(&cache).knows(attempt, &tag);
            let is_right = is_known || password::matches(&password, stored.as_deref());
            lock(&cache).learn(attempt, is_right.then_some(tag));
            drop(turn);
            user.filter(|_| is_right)
        };
        let user = tokio::task::spawn_blocking(check).await;
        user.map_err(unavailable)?.ok_or(Rejection::Password)
    }

    fn cache(&self) -> Result<Arc<Mutex<LoginCache>>, Rejection> {
        let mut made = lock(&self.cache);
        if let Some(cache) = &*made {
            return Ok(cache.clone());
        }
        let cache = LoginCache {
            key: hmac::Key::generate(HMAC_SHA256, &SystemRandom::new()).map_err(unavailable)?,
            right: HashMap::new(),
            throttle: Throttle::new(),
        };
        Ok(made.insert(Arc::new(cache.into())).clone())
    }
}

impl LoginCache {
    /// Gives the keyed tags of a login's parts, of which the name comes first.
    fn tags(&self, parts: [&str; 3]) -> (Attempt, Tag) {
        let [name, whole] = [&parts[..1], &parts].map(|parts| {
            let mut tag = hmac::Context::with_key(&self.key);
            for part in parts {
                tag.update(&part.len().to_le_bytes());
                tag.update(part.as_bytes());
            }
            tag.sign()
        });
        let short = |tag: &Tag| {
            tag.as_ref()
                .first_chunk()
                .map_or(0, |it| u64::from_le_bytes(*it))
        };
        let attempt = Attempt {
            name: short(&name),
            whole: short(&whole),
        };
        (attempt, whole)
    }

    /// Says whether the login is known, or gives `None` while the cache is not trusted. A miss is counted
    /// at once, as the wait that follows gives it away.
    fn look_up(&mut self, attempt: Attempt, tag: &Tag) -> Option<bool> {
        let is_known = self.knows(attempt, tag);
        (self.throttle).consult_cache(attempt, is_known, Instant::now())
    }

    fn knows(&self, attempt: Attempt, tag: &Tag) -> bool {
        let known = self.right.get(&attempt.name);
        known.is_some_and(|known| verify_slices_are_equal(known.as_ref(), tag.as_ref()).is_ok())
    }

    fn learn(&mut self, attempt: Attempt, right: Option<Tag>) {
        let Some(tag) = right else {
            return self.throttle.was_wrong(attempt, Instant::now());
        };
        if self.right.len() >= MAX_CACHED
            && let Some(&any) = self.right.keys().next()
        {
            self.right.remove(&any);
        }
        self.right.insert(attempt.name, tag);
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn unavailable(cause: impl Into<anyhow::Error>) -> Rejection {
    Rejection::Unavailable(cause.into())
}
