//! Closes connections that keep a server waiting, and bounds what they hold meanwhile.
//!
//! Time is counted in ticks of a running process. So a container that is frozen for minutes has lost one.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, spawn_local, yield_now};
use tokio::time::sleep;

const TICK: Duration = Duration::from_secs(1);
/// A client has this many ticks for its first request's head, and for each body.
const TICKS_TO_SEND: usize = 10;
/// This much of a body earns another tick.
const BYTES_PER_TICK: usize = 16 * 1024;
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);

/// `ConnectionLimits` bounds what clients can make a server hold. Past `waiting` or `bytes`, the
/// connection that has been silent for longest is closed.
#[derive(Debug, Clone, Copy)]
pub struct ConnectionLimits {
    /// This many seconds may pass between an answer and the next request's head.
    pub idle_seconds: usize,
    /// This many connections may have no request being worked on.
    pub waiting: usize,
    /// All the bodies that are on their way may hold this much together.
    pub bytes: usize,
}

/// A `Connection` is the handle by which the server reports how far each request has come.
#[derive(Debug, Clone)]
pub struct Connection {
    id: u64,
    all: Rc<RefCell<Table>>,
}

/// The `Table` holds all the open connections of one listener.
#[derive(Debug)]
struct Table {
    limits: ConnectionLimits,
    open: BTreeMap<u64, Open>,
    bytes: usize,
    /// This counter orders events, and gives ids.
    clock: u64,
}

#[derive(Debug)]
struct Open {
    task: AbortHandle,
    /// This counts the ticks that the client has left before its connection is closed. It is `None` while it
    /// is the server's turn.
    ticks_left: Option<usize>,
    bytes: usize,
    heard: u64,
}

/// A `CloseOnDrop` removes its connection from the table when its task ends.
struct CloseOnDrop(Connection);

impl ConnectionLimits {
    /// Accepts connections for ever. `serve` gives the work of one connection, which is dropped to close it.
    pub async fn accept<F: Future + 'static>(
        self,
        listener: TcpListener,
        mut serve: impl FnMut(TcpStream, Connection) -> F,
    ) -> Infallible {
        let all = Rc::new(RefCell::new(Table {
            limits: self,
            open: BTreeMap::new(),
            bytes: 0,
            clock: 0,
        }));
        let accepting = async {
            loop {
                let Ok((stream, _)) = listener.accept().await else {
                    // The process is most likely out of descriptors.
                    all.borrow_mut().close_stalest(|_| true);
                    sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                    continue;
                };
                // Without it the connection is only slower.
                let _ = stream.set_nodelay(true);
                let (id, shared) = (all.borrow_mut().now(), all.clone());
                let closing = CloseOnDrop(Connection { id, all: shared });
                let work = serve(stream, closing.0.clone());
                let task = spawn_local(async move {
                    let _closing = closing;
                    work.await;
                });
                let is_crowded = all.borrow_mut().add(id, task.abort_handle());
                if is_crowded {
                    // A newcomer is heard before later ones can push it out.
                    yield_now().await;
                }
            }
        };
        let ticking = async {
            loop {
                sleep(TICK).await;
                all.borrow_mut().tick();
            }
        };
        tokio::select! {
            never = accepting => never,
            never = ticking => never,
        }
    }
}

impl Table {
    fn now(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    /// Adds a connection, and says whether another had to make room.
    fn add(&mut self, id: u64, task: AbortHandle) -> bool {
        let most = self.limits.waiting;
        let waiting = self.open.values().filter(|it| it.ticks_left.is_some());
        let is_crowded = self.open.len() >= most && waiting.count() >= most;
        if is_crowded {
            self.close_stalest(|_| true);
        }
        let open = Open {
            task,
            ticks_left: Some(TICKS_TO_SEND),
            bytes: 0,
            heard: id,
        };
        self.open.insert(id, open);
        is_crowded
    }

    fn tick(&mut self) {
        let mut late = Vec::new();
        for (id, open) in &mut self.open {
            match &mut open.ticks_left {
                Some(0) => late.push(*id),
                Some(left) => *left -= 1,
                None => {}
            }
        }
        late.into_iter().for_each(|id| self.close(id));
    }

    /// Closes the wanted connection that has been silent for longest, and says whether there was one.
    fn close_stalest(&mut self, is_wanted: impl Fn(&Open) -> bool) -> bool {
        let waiting = (self.open.iter()).filter(|(_, it)| it.ticks_left.is_some() && is_wanted(it));
        let stalest = waiting.min_by_key(|(_, it)| it.heard).map(|(id, _)| *id);
        stalest.map(|id| self.close(id)).is_some()
    }

    fn close(&mut self, id: u64) {
        if let Some(open) = self.open.remove(&id) {
            self.bytes -= open.bytes;
            open.task.abort();
        }
    }
}

impl Connection {
    /// Reports that a request's head has come.
    pub fn begin(&self) {
        self.change(|open| (open.ticks_left, open.bytes) = (Some(TICKS_TO_SEND), 0));
    }

    /// Reports that more of its body has come, and is kept.
    pub fn receive(&self, bytes: usize) {
        self.change(|open| {
            let earned = (open.bytes % BYTES_PER_TICK + bytes) / BYTES_PER_TICK;
            open.ticks_left = (open.ticks_left).map(|left| TICKS_TO_SEND.min(left + earned));
            open.bytes += bytes;
        });
    }

    /// Reports that the request is whole, so its answer may take any time.
    pub fn work(&self) {
        self.change(|open| (open.ticks_left, open.bytes) = (None, 0));
    }

    /// Reports that the answer is ready. `unsent` bytes of it are kept until the client has read them.
    pub fn answer(&self, unsent: usize) {
        let idle = self.all.borrow().limits.idle_seconds;
        self.change(|open| (open.ticks_left, open.bytes) = (Some(idle), unsent));
    }

    /// Reports that the client has read the answer.
    pub fn sent(&self) {
        self.change(|open| open.bytes = 0);
    }

    fn change(&self, change: impl FnOnce(&mut Open)) {
        let all = &mut *self.all.borrow_mut();
        let now = all.now();
        let Some(open) = all.open.get_mut(&self.id) else {
            return;
        };
        all.bytes -= open.bytes;
        change(open);
        (all.bytes, open.heard) = (all.bytes + open.bytes, now);
        while all.bytes > all.limits.bytes
            && all.close_stalest(|it| it.bytes > 0 && it.heard != now)
        {}
    }
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.all.borrow_mut().close(self.0.id);
    }
}
