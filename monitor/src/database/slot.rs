//! The slot in which a process keeps its only connection, and how that is opened and given up.

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};

use super::address::Address;
use super::error::{ErrorClass, OpenError};
use super::keep_alive::{self, KeepAlive};
use super::link::{ConnectHistory, Kind, Link, since};
use super::migrations::MigrationStarted;
use super::{Shared, mysql, postgres, sqlite};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Slot {
    pub link: Option<Link>,
    /// This work runs on SQLite's own thread, and goes on when its caller is cancelled.
    unfinished: Option<JoinHandle<Result<Link, OpenError>>>,
    known: ConnectHistory,
}

impl Slot {
    /// Waits for what a cancelled user has left behind. Its failure concerns nobody now.
    pub async fn settle(&mut self) {
        let _ = self.finish().await;
    }

    async fn finish(&mut self) -> Result<(), OpenError> {
        if let Some(work) = &mut self.unfinished {
            let ended = work.await;
            self.unfinished = None;
            self.link =
                Some(ended.map_err(|error| OpenError::new(ErrorClass::Unreachable, error))??);
        }
        Ok(())
    }

    /// Undoes what was left in the middle. A server does that itself once the socket is closed.
    pub fn abandon(&mut self) {
        let Some(link) = self.link.take() else { return };
        if let (Kind::File(interrupt), Ok(runtime)) =
            (&link.kind, tokio::runtime::Handle::try_current())
        {
            interrupt.set(true);
            self.unfinished = Some(runtime.spawn(sqlite::recover(link)));
        }
    }

    pub fn is_pooled(&self) -> bool {
        self.known.is_pooled
    }

    pub fn has_had_its_turn(&self) -> bool {
        let is_over = |link: &Link| Some(link.keep_alive()?.is_over(since(link.opened)));
        self.link.as_ref().and_then(is_over) == Some(true)
    }

    pub async fn yield_connection(&mut self) {
        let Some(link) = self.link.take() else { return };
        let do_others_wait = link.keep_alive() == Some(KeepAlive::Contested)
            && since(link.returned) < KeepAlive::Contested.idle_limit();
        link.close().await;
        if do_others_wait {
            sleep(keep_alive::BACK_OFF.wait(u32::MAX)).await;
        }
    }

    /// Makes sure that the slot has a link that has just answered, by a ping or by connecting again.
    pub async fn renew(&mut self, shared: &Arc<Shared>) -> Result<(), OpenError> {
        if let Some(mut link) = self.link.take() {
            link.asked = SystemTime::now();
            if link.connection.ping().await.is_ok() {
                self.link = Some(link);
                return Ok(());
            }
        }
        self.connect_in_turn(&shared.address).await?;
        self.known.is_migrated = true;
        if let Some(link) = &self.link {
            self.known.is_pooled = link.is_pooled();
            if let Some(keep_alive) = link.keep_alive() {
                let shared = Arc::downgrade(shared);
                tokio::spawn(close_when_idle(
                    shared,
                    link.opened,
                    keep_alive.idle_limit(),
                ));
            }
        }
        Ok(())
    }

    /// Connects, and waits for a server that is full or a file that is locked.
    async fn connect_in_turn(&mut self, address: &Address) -> Result<(), OpenError> {
        let (give_up, mut refusals) = (Instant::now() + CONNECT_TIMEOUT, 0);
        loop {
            self.known.was_turned_away = refusals > 0;
            let failure = match self.connect_by(give_up, address).await {
                Ok(()) => return Ok(()),
                Err(failure) => failure,
            };
            let pause = match failure.class {
                ErrorClass::Full => keep_alive::BACK_OFF.wait(refusals),
                ErrorClass::Locked => keep_alive::BACK_OFF.wait(0) / 10,
                // A server that has stopped takes its socket along.
                ErrorClass::NoFile if address.is_socket() => {
                    return Err(OpenError::new(ErrorClass::Unreachable, failure.cause));
                }
                _ => return Err(failure),
            };
            // The last attempt needs time to end, or its cause would be lost.
            if Instant::now() + pause + CONNECT_TIMEOUT / 30 > give_up {
                return Err(failure);
            }
            sleep(pause).await;
            refusals += 1;
        }
    }

    /// Makes one attempt to connect by `give_up`. A migration is not timed: it takes as long as the store is
    /// large.
    async fn connect_by(&mut self, give_up: Instant, address: &Address) -> Result<(), OpenError> {
        let migration = MigrationStarted::default();
        let mut connecting = pin!(self.connect(address, &migration));
        match timeout_at(give_up, &mut connecting).await {
            Ok(outcome) => outcome,
            Err(_) if migration.has_begun() => connecting.await,
            Err(_) => Err(OpenError::new(
                ErrorClass::Unreachable,
                "it did not answer in time",
            )),
        }
    }

    async fn connect(
        &mut self,
        address: &Address,
        migration: &MigrationStarted,
    ) -> Result<(), OpenError> {
        self.link = Some(match address {
            Address::Sqlite(path) => {
                // Opening a file waits for nobody, so only its migration can take long.
                migration.begin();
                self.unfinished = Some(tokio::spawn(sqlite::open(path.clone(), self.known)));
                return self.finish().await;
            }
            Address::Postgres(options) => postgres::open(options, self.known, migration).await?,
            Address::MySql(options) => mysql::open(options, self.known, migration).await?,
        });
        Ok(())
    }
}

/// Closes the link that was `opened` at that time once it has been idle for `limit`, and ends when that link
/// does.
async fn close_when_idle(shared: Weak<Shared>, opened: SystemTime, limit: Duration) {
    let mut left = limit;
    let link = loop {
        sleep(left).await;
        let Some(shared) = shared.upgrade() else {
            return;
        };
        let mut slot = shared.slot.lock().await;
        let Some(link) = slot.link.as_ref().filter(|link| link.opened == opened) else {
            return;
        };
        left = limit.saturating_sub(since(link.returned));
        if let Some(link) = slot.link.take_if(|_| left.is_zero()) {
            break link;
        }
    };
    link.close().await;
}
