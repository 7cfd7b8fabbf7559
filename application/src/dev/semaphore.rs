//! Shares a resource fairly between users. Of those who wait, the one who holds least goes first.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::rc::Rc;

use indexmap::IndexMap;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::accounts::{ANONYMOUS, Account, User};

#[derive(Clone)]
pub(super) struct FairSemaphore(Rc<Shared>);

/// A `Load` gives the amounts that would be held if a user were granted a permit.
pub(super) struct Load {
    pub own: usize,
    pub all: usize,
    /// The user was last granted a permit at this time. It is `None` unless she still holds one.
    pub last: Option<Instant>,
    pub is_anonymous: bool,
}

/// A `Permit` holds a user's share of the resource, and gives it back when it is dropped.
pub(super) struct Permit {
    semaphore: FairSemaphore,
    pub user: User,
    amount: usize,
}

struct Shared {
    allows: Box<dyn Fn(Load) -> bool>,
    held: RefCell<Held>,
    /// Each account that waits has a queue here. The account that was served longest ago comes first.
    waiting: RefCell<IndexMap<Account, VecDeque<oneshot::Sender<Permit>>>>,
}

#[derive(Default)]
struct Held {
    by_user: HashMap<User, (usize, Instant)>,
    all: usize,
}

impl FairSemaphore {
    pub fn new(allows: impl Fn(Load) -> bool + 'static) -> Self {
        Self(Rc::new(Shared {
            allows: Box::new(allows),
            held: RefCell::default(),
            waiting: RefCell::default(),
        }))
    }

    pub fn held_by(&self, user: &User) -> usize {
        self.0.held.borrow().by_user.get(user).map_or(0, |it| it.0)
    }

    pub fn held(&self) -> usize {
        self.0.held.borrow().all
    }

    fn allows(&self, user: &User, amount: usize) -> bool {
        let last = self.0.held.borrow().by_user.get(user).map(|it| it.1);
        (self.0.allows)(Load {
            own: self.held_by(user) + amount,
            all: self.held() + amount,
            last,
            is_anonymous: **user == *ANONYMOUS,
        })
    }

    pub fn try_acquire(&self, user: &User, amount: usize) -> Option<Permit> {
        self.allows(user, amount).then(|| self.grant(user, amount))
    }

    fn grant(&self, user: &User, amount: usize) -> Permit {
        if let Some((_, last)) = self.0.held.borrow_mut().by_user.get_mut(user) {
            *last = Instant::now();
        }
        self.force(user, amount)
    }

    /// Grants a permit without asking the rule, for something that is in use already. This does not
    /// count as the user's last grant.
    pub fn force(&self, user: &User, amount: usize) -> Permit {
        let mut held = self.0.held.borrow_mut();
        let holding = held.by_user.entry(user.clone());
        holding.or_insert_with(|| (0, Instant::now())).0 += amount;
        held.all += amount;
        Permit {
            semaphore: self.clone(),
            user: user.clone(),
            amount,
        }
    }

    /// Joins the queue at once, and returns a receiver for the permit.
    pub fn acquire(&self, account: &Account) -> oneshot::Receiver<Permit> {
        let (sender, permit) = oneshot::channel();
        let mut waiting = self.0.waiting.borrow_mut();
        (waiting.entry(account.clone()).or_default()).push_back(sender);
        drop(waiting);
        self.grant_waiting();
        permit
    }

    /// Gives permits to the waiting users whom the rule now allows. If the rule depends on more than
    /// the load, call this now and then.
    pub fn grant_waiting(&self) {
        while let Some((user, sender)) = self.next() {
            if !sender.is_closed() {
                drop(sender.send(self.grant(&user, 1)));
            }
        }
    }

    fn next(&self) -> Option<(User, oneshot::Sender<Permit>)> {
        let mut waiting = self.0.waiting.borrow_mut();
        let allowed = (waiting.keys().enumerate()).filter(|(_, it)| self.allows(&it.user, 1));
        let (index, _) = allowed.min_by_key(|(_, it)| self.held_by(&it.user))?;
        let (account, mut senders) = waiting.shift_remove_index(index)?;
        let first = (account.user.clone(), senders.pop_front()?);
        if !senders.is_empty() {
            waiting.insert(account, senders);
        }
        Some(first)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut held = self.semaphore.0.held.borrow_mut();
        held.all -= self.amount;
        if let Some((own, _)) = held.by_user.get_mut(&self.user) {
            *own -= self.amount;
            if *own == 0 {
                held.by_user.remove(&self.user);
            }
        }
        drop(held);
        self.semaphore.grant_waiting();
    }
}
