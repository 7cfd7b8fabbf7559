//! Gives each activation a proxy to itself, warm if it can.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use nix::unistd::{SysconfVar, sysconf};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::accounts::{Account, Accounts, User};
use super::catalog::Entry;
use super::container::{Container, Launch};
use super::processors::cores;
use super::semaphore::{FairSemaphore, Permit};
use super::turns::Turn;
use crate::manifest::DEFAULT_MEMORY;

const MEMORY_PER_PROXY: i64 = 128 << 20;
/// A proxy is paused once it has been idle for this long. This and `LONGEST_IDLE` are as on OpenWhisk.
const FROZEN_AFTER: Duration = Duration::from_secs(10);
const LONGEST_IDLE: Duration = Duration::from_secs(600);

pub(super) struct Pool {
    pub launch: Launch,
    capacity: usize,
    accounts: Rc<Accounts>,
    /// This limits the cold starts under way, since having more than there are cores only makes each one
    /// slower.
    starts: FairSemaphore,
    /// The idle proxies wait here, with the longest idle first.
    idle: RefCell<Vec<Idle>>,
    freed: Notify,
    has_killed: Cell<bool>,
    is_closed: Cell<bool>,
}

struct Idle {
    action: Rc<Entry>,
    container: Container,
    last_user: User,
    since: Instant,
}

pub(super) enum Taken {
    Warm(Container),
    /// The proxy is new. Keep the permit until it has been initialised.
    Cold(Container, Permit),
}

impl Pool {
    pub fn new(launch: Launch, capacity: usize, accounts: &Rc<Accounts>) -> Self {
        let (most, users) = (cores().max(2), accounts.clone());
        Self {
            launch,
            capacity,
            accounts: accounts.clone(),
            // A start runs the action's code, which may hang, so nobody's first waits for another's.
            starts: FairSemaphore::new(move |load| {
                load.own == 1 || load.all <= most - users.others().min(1)
            }),
            idle: RefCell::default(),
            freed: Notify::new(),
            has_killed: Cell::new(false),
            is_closed: Cell::new(false),
        }
    }

    pub async fn try_one(&self) -> Result<()> {
        self.launch.start(DEFAULT_MEMORY).await?.stop().await;
        Ok(())
    }

    /// Takes a warm proxy for an action, or starts a new one. A user who `has_several` requests
    /// under way leaves some warm proxies for the others.
    pub async fn take(
        &self,
        _: &Turn,
        action: &Rc<Entry>,
        account: &Account,
        has_several: bool,
    ) -> Result<Taken> {
        let spare = match has_several && self.accounts.are_many() {
            true => (self.accounts.others().min(self.capacity / 16)).max(1),
            false => 0,
        };
        let mut start = None;
        let permit = loop {
            let freed = self.freed.notified();
            if let Some(container) = self.take_warm(action, &account.user, spare) {
                return Ok(Taken::Warm(container));
            }
            tokio::select! {
                biased;
                () = freed => {}
                permit = start.get_or_insert_with(|| self.starts.acquire(account)) => break permit?,
            }
        };
        while self.launch.running() >= self.capacity && self.remove_one() {}
        Ok(Taken::Cold(self.launch.start(action.memory).await?, permit))
    }

    /// Takes an idle proxy of the action, if there are more than `spare`. One that this user had
    /// last is preferred, which leaves the other users' ready for them.
    fn take_warm(&self, action: &Rc<Entry>, user: &User, spare: usize) -> Option<Container> {
        self.remove(|idle| !idle.container.is_alive());
        let mut idle = self.idle.borrow_mut();
        let fitting = (idle.iter().enumerate()).filter(|(_, it)| Rc::ptr_eq(&it.action, action));
        fitting.clone().nth(spare)?;
        let (best, _) = fitting.max_by_key(|(_, it)| it.last_user == *user)?;
        let mut container = idle.remove(best).container;
        container.set_frozen(false);
        Some(container)
    }

    /// Kills the longest idle proxy of the user who has left most idle, and says whether there was one.
    fn remove_one(&self) -> bool {
        let mut idle = self.idle.borrow_mut();
        let mut counts = HashMap::<&User, usize>::new();
        (idle.iter()).for_each(|it| *counts.entry(&it.last_user).or_default() += 1);
        let chosen = (0..idle.len()).rev();
        let chosen = chosen.max_by_key(|index| counts.get(&idle[*index].last_user));
        let removed = chosen.map(|index| idle.remove(index).container);
        removed.map(|mut it| self.kill(&mut it)).is_some()
    }

    pub fn give_back(&self, action: Rc<Entry>, container: Container, last_user: User) {
        if !self.is_closed.get() {
            self.idle.borrow_mut().push(Idle {
                action,
                container,
                last_user,
                since: Instant::now(),
            });
            self.freed.notify_waiters();
        }
    }

    pub fn kill(&self, container: &mut Container) {
        self.has_killed.set(true);
        container.kill();
    }

    /// Removes the idle proxies of an action that has changed or gone.
    pub fn forget(&self, name: &str) {
        self.remove(|idle| idle.action.name == name);
    }

    pub fn age(&self) {
        self.remove(|idle| idle.since.elapsed() > LONGEST_IDLE);
        for idle in self.idle.borrow_mut().iter_mut() {
            (idle.container).set_frozen(idle.since.elapsed() > FROZEN_AFTER);
        }
    }

    fn remove(&self, is_spent: impl Fn(&Idle) -> bool) {
        for mut idle in self.idle.borrow_mut().extract_if(.., |it| is_spent(it)) {
            self.kill(&mut idle.container);
        }
    }

    /// Stops the idle proxies. Those that are busy end with this process.
    pub async fn close(&self) {
        self.is_closed.set(true);
        let mut stopping = JoinSet::new();
        for idle in self.idle.take() {
            stopping.spawn_local(idle.container.stop());
        }
        stopping.join_all().await;
        if self.has_killed.get() {
            // A proxy that starts deletes the files of those that were killed.
            let _ = self.try_one().await;
        }
    }
}

pub(super) fn usual_capacity() -> usize {
    let value = |name| sysconf(name).ok().flatten().unwrap_or_default();
    let memory = value(SysconfVar::_PHYS_PAGES).saturating_mul(value(SysconfVar::PAGE_SIZE));
    (memory / MEMORY_PER_PROXY).clamp(16, 512) as usize
}
