//! Decides which calls are throttled, and when the others may have a proxy.
//!
//! Calls from outside, and those that nobody waits for, queue for a quarter of the proxies. The rest are
//! kept for blocking calls between actions. Those do not queue behind their like, as their callers hold
//! proxies: with none left they get 429, so no chain of calls can deadlock.
//!
//! No user gets the whole of anything. Raised calls are not counted when it is decided whether one that
//! is not raised gets 429. They can only make it wait.

use std::rc::Rc;

use anyhow::Result;
use tokio::sync::oneshot;

use super::accounts::{Account, User};
use super::semaphore::{FairSemaphore, Load, Permit};

/// A queue holds this many pieces of `PIECE_BYTES`. Each call takes at least one.
const QUEUE_PIECES: usize = 16 * 1024;
const PIECE_BYTES: usize = 16 * 1024;
/// A user's limit on nested calls is never below this. So with the fewest proxies, one user may
/// have all that are kept for such calls.
const LEAST_NESTED: usize = 3;

pub(super) struct Turns {
    /// These count the room in the two queues: one for calls that are not raised, and one for those that are.
    queues: [FairSemaphore; 2],
    for_queued: FairSemaphore,
    for_nested: FairSemaphore,
    /// This counts the nested calls that are not raised, whether they run or wait.
    plain_nested: FairSemaphore,
}

/// A `Ticket` gives the right to wait for a [`Turn`].
pub(super) enum Ticket {
    Queued(Permit, oneshot::Receiver<Permit>),
    Nested(Permit, oneshot::Receiver<Permit>),
    Ready(Permit),
}

/// A `Turn` gives the right to use one proxy at a time.
pub(super) type Turn = Rc<(Permit, Option<Permit>)>;

impl Turns {
    /// Shares out `proxies` proxies. `are_many` says whether there can be a second user.
    pub fn new(proxies: usize, are_many: impl Fn() -> bool + Clone + 'static) -> Self {
        let semaphore = |size: usize, is_fair: fn(Load, usize) -> bool| {
            let are_many = are_many.clone();
            FairSemaphore::new(move |load| load.all <= size && (!are_many() || is_fair(load, size)))
        };
        // The last quarter is for those who have nothing queued.
        let queue = || {
            semaphore(QUEUE_PIECES, |load, size| {
                load.own <= size / 4 && (load.all <= size / 4 * 3 || load.last.is_none())
            })
        };
        let nested = || {
            semaphore(proxies - proxies / 4, |load, size| {
                load.own <= LEAST_NESTED.max(size * 2 / 3)
            })
        };
        Self {
            queues: [queue(), queue()],
            for_queued: semaphore(proxies / 4, leaves_turns),
            for_nested: nested(),
            plain_nested: nested(),
        }
    }

    /// Admits a call, or returns `None` if it must be throttled. A call is nested if an activation
    /// waits for it.
    pub fn admit(&self, account: &Account, is_nested: bool, bytes: usize) -> Option<Ticket> {
        let user = &account.user;
        Some(match (is_nested, account.is_raised) {
            (false, is_raised) => {
                let queue = &self.queues[usize::from(is_raised)];
                let room = queue.try_acquire(user, 1 + bytes / PIECE_BYTES)?;
                Ticket::Queued(room, self.for_queued.acquire(account))
            }
            // It can only have to wait for raised calls, and those never wait here.
            (true, false) => {
                let room = self.plain_nested.try_acquire(user, 1)?;
                Ticket::Nested(room, self.for_nested.acquire(account))
            }
            (true, true) => Ticket::Ready(self.for_nested.try_acquire(user, 1)?),
        })
    }

    pub fn has_several(&self, user: &User) -> bool {
        self.for_queued.held_by(user) > 1
    }
}

/// Says whether a user may take a turn and still leave enough for others. The more a user holds,
/// the more must be left, so that a few who flood still leave some. The last turn is for a
/// logged-in user who has none. Anybody can also call anonymously, so those calls leave two.
fn leaves_turns(load: Load, size: usize) -> bool {
    let left = size - load.all;
    match (load.own, load.is_anonymous) {
        (1, is_anonymous) => !is_anonymous || left > 0 || size == 1,
        (own, true) if own + 2 > size => false,
        (own, _) => left > 0 && own - 1 <= 2 * (left + 1),
    }
}

impl Ticket {
    pub async fn turn(self) -> Result<Turn> {
        Ok(Rc::new(match self {
            Self::Queued(_room, turn) => (turn.await?, None),
            Self::Nested(room, turn) => (turn.await?, Some(room)),
            Self::Ready(turn) => (turn, None),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::super::accounts::ANONYMOUS;
    use super::*;

    fn fill(turns: &Turns, account: &Account, is_nested: bool) -> Vec<Ticket> {
        std::iter::from_fn(|| turns.admit(account, is_nested, 1 << 20)).collect()
    }

    fn take(ticket: &mut Ticket) -> Option<Permit> {
        match ticket {
            Ticket::Queued(_, turn) | Ticket::Nested(_, turn) => turn.try_recv().ok(),
            Ticket::Ready(_) => None,
        }
    }

    #[test]
    fn no_raised_call_changes_how_many_plain_ones_are_admitted() {
        for is_nested in [false, true] {
            let admitted = |raisers: &[&str]| {
                let turns = Turns::new(16, || true);
                let raised = raisers.iter().map(|user| Account {
                    is_raised: true,
                    ..Account::of_user(user)
                });
                let _held = Vec::from_iter(raised.map(|it| fill(&turns, &it, is_nested)));
                fill(&turns, &Account::of_user("a"), is_nested).len()
            };
            assert_ne!(admitted(&[]), 0);
            assert_eq!(admitted(&["a", "b", "c", "d", "e"]), admitted(&[]));
        }
    }

    #[test]
    fn a_user_who_also_calls_anonymously_leaves_a_turn() {
        for proxies in [12, 16, 20, 64, 512] {
            for flooders in [["a", ANONYMOUS], [ANONYMOUS, "a"]] {
                let turns = Turns::new(proxies, || true);
                let many = |user| {
                    let admit = |_| turns.admit(&Account::of_user(user), false, 0);
                    Vec::from_iter((0..proxies).map(admit))
                };
                let _held = flooders.map(many);
                let mut quiet = turns.admit(&Account::of_user("b"), false, 0).unwrap();
                assert!(take(&mut quiet).is_some(), "{proxies} {flooders:?}");
            }
        }
    }

    #[test]
    fn a_freed_turn_goes_to_whoever_holds_least_however_late_she_came() {
        let turns = Turns::new(16, || true);
        let mut queued = ["a", "b", "c"].map(|it| fill(&turns, &Account::of_user(it), false));
        let mut running =
            (queued.each_mut()).map(|it| Vec::from_iter(it.iter_mut().map_while(take)));
        assert_eq!(running.each_ref().map(Vec::len), [3, 1, 0]);
        running[0].pop();
        assert!(take(&mut queued[2][0]).is_some());
    }
}
