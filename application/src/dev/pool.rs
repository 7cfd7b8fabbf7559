//! Decides when an activation may run, and gives it a proxy to itself.
//!
//! Calls from outside, and those that nobody waits for, queue for a quarter of the proxies. The rest are
//! kept for blocking calls between actions. Those never queue, as their callers hold proxies: with none
//! left they get 429, so no chain of calls can deadlock.

use std::cell::{Cell, RefCell};
use std::num::NonZero;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use nix::unistd::{SysconfVar, sysconf};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::{JoinSet, spawn_local};
use tokio::time::{Instant, sleep};

use super::catalog::Entry;
use super::container::{Container, Launch};
use crate::manifest::DEFAULT_MEMORY;

const MEMORY_PER_PROXY: i64 = 128 << 20;
/// What the queued calls may hold, counted in pieces of which each call takes at least one.
const QUEUE_PIECES: usize = 16 * 1024;
const PIECE_BYTES: usize = 16 * 1024;
const LONGEST_IDLE: Duration = Duration::from_secs(600);

pub(super) struct Pool {
    pub launch: Launch,
    capacity: usize,
    queue: Arc<Semaphore>,
    for_queued: Arc<Semaphore>,
    for_nested: Arc<Semaphore>,
    /// More cold starts than cores only make each one slower.
    starts: Arc<Semaphore>,
    /// Longest idle first.
    idle: RefCell<Vec<Idle>>,
    freed: Notify,
    is_closed: Cell<bool>,
}

struct Idle {
    action: Rc<Entry>,
    container: Container,
    since: Instant,
}

/// The right to wait for a [`Turn`].
pub(super) enum Ticket {
    Queued { _room: OwnedSemaphorePermit },
    Nested(Turn),
}

/// The right to use one proxy at a time.
pub(super) type Turn = Rc<OwnedSemaphorePermit>;

pub(super) enum Taken {
    Warm(Container),
    /// Keep the permit until it has been initialised.
    Cold(Container, OwnedSemaphorePermit),
}

impl Pool {
    pub fn new(launch: Launch, capacity: Option<usize>) -> Self {
        let capacity = capacity.unwrap_or_else(usual_capacity);
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let permits = |count| Arc::new(Semaphore::new(count));
        Self {
            launch,
            capacity,
            queue: permits(QUEUE_PIECES),
            for_queued: permits(capacity / 4),
            for_nested: permits(capacity - capacity / 4),
            starts: permits(cores.max(2)),
            idle: RefCell::default(),
            freed: Notify::new(),
            is_closed: Cell::new(false),
        }
    }

    pub async fn try_one(&self) -> Result<()> {
        self.launch.start(DEFAULT_MEMORY).await?.stop().await;
        Ok(())
    }

    /// `None` if the call must be throttled. It is nested if an activation waits for it.
    pub fn admit(&self, is_nested: bool, bytes: usize) -> Option<Ticket> {
        if is_nested {
            let permit = self.for_nested.clone().try_acquire_owned().ok()?;
            return Some(Ticket::Nested(Rc::new(permit)));
        }
        let pieces = (1 + bytes / PIECE_BYTES).try_into().ok()?;
        let room = self.queue.clone().try_acquire_many_owned(pieces).ok();
        room.map(|_room| Ticket::Queued { _room })
    }

    pub async fn turn(&self, ticket: Ticket) -> Result<Turn> {
        match ticket {
            Ticket::Nested(turn) => Ok(turn),
            Ticket::Queued { _room } => Ok(Rc::new(self.for_queued.clone().acquire_owned().await?)),
        }
    }

    pub async fn take(&self, _: &Turn, action: &Rc<Entry>) -> Result<Taken> {
        let start = self.starts.clone().acquire_owned();
        tokio::pin!(start);
        let permit = loop {
            let freed = self.freed.notified();
            if let Some(container) = self.take_warm(action) {
                return Ok(Taken::Warm(container));
            }
            tokio::select! {
                biased;
                () = freed => {}
                permit = &mut start => break permit?,
            }
        };
        let unused = self.for_queued.available_permits() + self.for_nested.available_permits();
        let too_many = self
            .idle
            .borrow()
            .len()
            .saturating_sub(unused.min(self.capacity));
        self.retire(|index, _| index < too_many);
        Ok(Taken::Cold(self.launch.start(action.memory).await?, permit))
    }

    fn take_warm(&self, action: &Rc<Entry>) -> Option<Container> {
        self.retire(|_, idle| !idle.container.is_alive());
        let mut idle = self.idle.borrow_mut();
        let newest = idle.iter().rposition(|it| Rc::ptr_eq(&it.action, action))?;
        Some(idle.remove(newest).container)
    }

    pub fn give_back(&self, action: Rc<Entry>, container: Container) {
        if !self.is_closed.get() {
            self.idle.borrow_mut().push(Idle {
                action,
                container,
                since: Instant::now(),
            });
            self.freed.notify_waiters();
        }
    }

    /// Stops the idle proxies of an action that has changed or gone.
    pub fn forget(&self, name: &str) {
        self.retire(|_, idle| idle.action.name == name);
    }

    /// It never returns.
    pub async fn retire_idle(&self) {
        loop {
            sleep(LONGEST_IDLE / 10).await;
            self.retire(|_, idle| idle.since.elapsed() > LONGEST_IDLE);
        }
    }

    fn retire(&self, is_spent: impl Fn(usize, &Idle) -> bool) {
        let mut index = 0..;
        let is_spent = |idle: &mut Idle| is_spent(index.next().unwrap_or_default(), idle);
        for idle in self.idle.borrow_mut().extract_if(.., is_spent) {
            spawn_local(idle.container.stop());
        }
    }

    /// Those that are busy end with this process.
    pub async fn close(&self) {
        self.is_closed.set(true);
        let mut stopping = JoinSet::new();
        for idle in self.idle.take() {
            stopping.spawn_local(idle.container.stop());
        }
        stopping.join_all().await;
    }
}

fn usual_capacity() -> usize {
    let value = |name| sysconf(name).ok().flatten().unwrap_or_default();
    let memory = value(SysconfVar::_PHYS_PAGES).saturating_mul(value(SysconfVar::PAGE_SIZE));
    (memory / MEMORY_PER_PROXY).clamp(16, 512) as usize
}
