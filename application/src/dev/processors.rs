//! Shares the processors, by holding back the activations of a user whose others are computing.
//!
//! An activation counts from its start until it is seen to wait, so those that wait hold up none.

use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;
use std::fs;
use std::num::NonZero;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::accounts::{ANONYMOUS, Account, Accounts, User};
use super::semaphore::{FairSemaphore, Permit};

const FIRST_LOOK: Duration = Duration::from_millis(20);
const RAREST_LOOK: Duration = Duration::from_millis(500);
/// A lone user's activations start at this interval while the processors are busy. They are delayed and never
/// blocked, as one may be waiting in a busy loop for the next.
const PACE_ALONE: Duration = Duration::from_millis(100);
/// This interval replaces `PACE_ALONE` when there are other users. It is multiplied by how many of the user's
/// activations are computing.
const PACE: Duration = Duration::from_secs(1);
/// A user with several requests under way lets those with one finish first, for up to this long.
const LONGEST_YIELD: Duration = Duration::from_millis(20);
/// `/proc` gives times in this unit.
const CLOCK_TICK: Duration = Duration::from_millis(10);

pub(super) struct Processors {
    semaphore: FairSemaphore,
    accounts: Rc<Accounts>,
    /// This many activations may compute while some cores stay free.
    room: usize,
    /// This holds the permit of each computing activation, by id, and whether the activation is its user's
    /// only request and has not waited yet.
    computing: RefCell<HashMap<String, (Permit, bool)>>,
    rested: Notify,
}

/// A `Running` stands for an activation that has been allowed to run.
pub(super) struct Running<'a> {
    processors: &'a Processors,
    id: String,
    user: User,
}

pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

impl Processors {
    pub fn new(accounts: &Rc<Accounts>) -> Self {
        let (cores, users) = (cores(), accounts.clone());
        let room = cores * 3 / 4;
        let semaphore =
            FairSemaphore::new(move |load| match load.last.filter(|_| users.are_many()) {
                None => true,
                Some(last) if users.others() == 0 => {
                    load.all <= 2 * cores || last.elapsed() >= PACE_ALONE
                }
                Some(last) => load.all <= room || last.elapsed() >= PACE * (load.own - 1) as u32,
            });
        Self {
            semaphore,
            accounts: accounts.clone(),
            room,
            computing: RefCell::default(),
            rested: Notify::new(),
        }
    }

    pub async fn enter(
        &self,
        account: &Account,
        has_several: bool,
        id: &str,
    ) -> Result<Running<'_>> {
        let mut waiting = self.semaphore.acquire(account);
        let permit = loop {
            match timeout(PACE_ALONE, &mut waiting).await {
                Ok(permit) => break permit?,
                Err(_) => self.semaphore.grant_waiting(),
            }
        };
        let yielding = async {
            while has_several && self.crowds_out_another(&account.user) {
                self.rested.notified().await;
            }
        };
        let _ = timeout(LONGEST_YIELD, yielding).await;
        self.computing
            .borrow_mut()
            .insert(id.into(), (permit, !has_several));
        Ok(Running {
            processors: self,
            id: id.into(),
            user: account.user.clone(),
        })
    }

    /// Waits for a turn to hash a password. The password may be wrong, so the hash takes turns with
    /// the calls of those who were refused.
    pub async fn enter_to_hash(&self) -> Result<Running<'_>> {
        // As a raised call it has a queue of its own, and does not wait behind all of those.
        let account = Account {
            is_raised: true,
            ..Account::of_user(ANONYMOUS)
        };
        self.enter(&account, true, "hash").await
    }

    fn crowds_out_another(&self, user: &User) -> bool {
        let computing = self.computing.borrow();
        let mut brief = computing.values().filter(|(_, is_brief)| *is_brief);
        self.semaphore.held() > self.room && brief.any(|(permit, _)| permit.user != *user)
    }

    /// Records that an activation has begun to wait, so that it no longer counts as computing.
    pub fn rest(&self, id: &str) {
        self.computing.borrow_mut().remove(id);
        self.rested.notify_waiters();
    }
}

impl Running<'_> {
    /// Samples the process `proxy` and its descendants, and counts the activation only while they compute.
    pub async fn watch(&self, proxy: Option<u32>) -> Infallible {
        let processors = self.processors;
        let Some(proxy) = proxy.filter(|_| processors.accounts.are_many()) else {
            return std::future::pending().await;
        };
        let (mut pause, mut before) = (FIRST_LOOK, None::<(Instant, u32)>);
        loop {
            sleep(pause).await;
            let (is_runnable, ticks) = usage(proxy);
            let has_computed = before.is_some_and(|(at, earlier)| {
                CLOCK_TICK * ticks.saturating_sub(earlier) > at.elapsed() / 2
            });
            if is_runnable || has_computed {
                let mut computing = processors.computing.borrow_mut();
                let place = computing.entry(self.id.clone());
                place.or_insert_with(|| (processors.semaphore.force(&self.user, 1), false));
                pause = FIRST_LOOK;
            } else {
                processors.rest(&self.id);
                pause = RAREST_LOOK.min(pause * 4);
            }
            before = Some((Instant::now(), ticks));
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.processors.rest(&self.id);
    }
}

/// Returns whether any process of the tree wants a processor, and the clock ticks that they have used.
fn usage(root: u32) -> (bool, u32) {
    const MOST_PROCESSES: usize = 32;
    let (mut is_runnable, mut ticks, mut left) = (false, 0_u32, vec![root.to_string()]);
    for _ in 0..MOST_PROCESSES {
        let Some(pid) = left.pop() else {
            return (is_runnable, ticks);
        };
        let read = |file: &str| fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default();
        let (status, children) = (read("stat"), read(&format!("task/{pid}/children")));
        let (status, children) = (
            String::from_utf8_lossy(&status),
            String::from_utf8_lossy(&children),
        );
        // The program's name comes before them, and may hold anything.
        let fields = status.rsplit_once(") ").unwrap_or_default().1;
        is_runnable |= fields.starts_with('R');
        let times = fields.split(' ').skip(11).take(4).flat_map(str::parse);
        ticks = times.fold(ticks, u32::saturating_add);
        left.extend(children.split_whitespace().map(String::from));
    }
    // A tree too large to look through must not pass for idle.
    (true, ticks)
}
