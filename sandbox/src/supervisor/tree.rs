//! The threads and processes of the running tree.

use std::collections::{HashMap, HashSet};
use std::ffi::c_int;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpgid, getsid};

use super::statuses::{SetAside, comes_to_rest};
use crate::error::During;
use crate::ids::Ids;
use crate::thread_status::{process_of, stat_fields};
use crate::{End, Error, sys};

pub struct Tree {
    first: i32,
    pub ids: Ids,
    /// These threads have not had their first stop answered. Each comes with whether its creator has reported it.
    unborn: HashMap<i32, bool>,
    /// These processes borrow a thread's memory until they execute a program. Each maps to its lender.
    borrowers: HashMap<i32, i32>,
    /// These processes have exited, and occupy an id until their parent waits for them.
    exited: HashSet<i32>,
    /// This holds every process that the tree has ever had, and so the id of every session in it.
    founders: HashSet<i32>,
    has_executed: bool,
    /// These living processes have executed a program.
    with_own_program: HashSet<i32>,
    /// A closed tree takes in no new processes.
    pub is_closed: bool,
    /// This new process has never run, and is spared when the tree is killed.
    pub offered_template: Option<i32>,
    /// This says why the tree ends. It is set once the tree is being killed.
    pub end: Option<End>,
}

/// A `Zombie` holds the real ids of the group and the session of a process that has exited.
pub struct Zombie {
    pub group: i32,
    pub session: i32,
}

impl Tree {
    pub fn new(first: i32, known_as: i32) -> Self {
        Self {
            first,
            ids: Ids::new(first, known_as),
            unborn: HashMap::new(),
            borrowers: HashMap::new(),
            exited: HashSet::new(),
            founders: HashSet::from([first]),
            has_executed: false,
            with_own_program: HashSet::new(),
            is_closed: false,
            offered_template: None,
            end: None,
        }
    }

    /// Says whether a status is that of one of the tree's threads, and adds the thread if it is
    /// new. The template's next copy is told apart by its session.
    pub fn claims(&mut self, tid: i32, status: c_int) -> bool {
        let is_in_our_session = || {
            getsid(Some(Pid::from_raw(tid))).is_ok_and(|id| self.founders.contains(&id.as_raw()))
        };
        if !self.has_thread(tid)
            && !self.is_closed
            && libc::WIFSTOPPED(status)
            && is_in_our_session()
        {
            self.add(tid);
        }
        self.has_thread(tid)
    }

    /// Kills the tree, but spares `created` to become a template if it is a new process.
    pub fn offer_template(&mut self, created: i32, is_process: bool) {
        if is_process && !self.has_thread(created) {
            self.offered_template = Some(created);
        }
        self.kill(End::NotFrozen(
            "was still starting threads or processes".into(),
        ));
    }

    /// Interrupts every thread, and takes the statuses that come in time. Also says whether all the threads
    /// have stopped, and none to report a change in the tree, which then has no thread that is not known here.
    pub fn halt(&self, within: Duration) -> (Vec<(i32, c_int)>, bool) {
        const QUIET: [c_int; 3] = [0, libc::PTRACE_EVENT_SECCOMP, libc::PTRACE_EVENT_STOP];
        let (deadline, mut threads) = (Instant::now() + within, self.threads());
        threads.retain(|&tid| sys::ptrace(libc::PTRACE_INTERRUPT, tid, 0).is_ok());
        let rested = threads
            .into_iter()
            .filter(|&it| comes_to_rest(it, deadline));
        let stops: Vec<_> = rested
            .filter_map(|tid| sys::take_status(tid).ok()?)
            .collect();
        let is_quiet = |status: c_int| libc::WIFSTOPPED(status) && QUIET.contains(&(status >> 16));
        let is_still = stops.iter().filter(|it| is_quiet(it.1)).count() == self.ids.threads.len();
        (stops, is_still)
    }

    /// Kills the tree, waits until it is gone, and says why it ended.
    pub fn reap(mut self, aside: &mut SetAside) -> Result<End, Error> {
        self.kill(End::Stopped);
        // A thread that was killed in `execve` vanishes without a status.
        while self.ids.threads.keys().any(|&tid| is_traced_by_us(tid)) {
            let (tid, status) = sys::wait_for_any_status().during("end the sandbox's processes")?;
            if !self.claims(tid, status) {
                aside.push(tid, status);
            } else if !libc::WIFSTOPPED(status) {
                self.exited(tid, status);
            }
        }
        Ok(self.end.unwrap_or(End::Stopped))
    }

    /// Records a thread. Its own first stop and its creator's report come in either order.
    pub fn add(&mut self, tid: i32) {
        if self.ids.threads.contains_key(&tid) || !is_traced_by_us(tid) {
            return;
        }
        self.exited.remove(&tid);
        let pid = process_of(tid).unwrap_or(tid);
        self.ids.threads.insert(tid, pid);
        self.ids.assign(tid);
        self.unborn.insert(tid, false);
        self.founders.insert(pid);
        if self.end.is_some() {
            kill_thread(tid);
        }
    }

    /// Notes that a thread's creator has reported it, and says whether the thread has yet to run.
    pub fn report_unborn(&mut self, tid: i32) -> bool {
        let is_reported = self.unborn.get_mut(&tid);
        is_reported.map(|it| *it = true).is_some()
    }

    /// If this is a thread's first stop, says whether its creator has reported it.
    pub fn take_unborn(&mut self, tid: i32) -> Option<bool> {
        self.unborn.remove(&tid)
    }

    /// Notes a `vfork`. The child may have executed a program before its creator's report is seen.
    pub fn mark_borrower(&mut self, pid: i32, lender: i32) {
        if self.has_thread(pid) && !self.with_own_program.contains(&pid) {
            self.borrowers.insert(pid, lender);
        }
    }

    /// Records an `execve`. A thread that executes a program takes over its process's id.
    pub fn executed(&mut self, pid: i32, former_tid: i32) {
        self.has_executed = true;
        self.with_own_program.insert(pid);
        self.end_loans(pid);
        self.end_loans(former_tid);
        if former_tid != pid {
            self.ids.threads.remove(&former_tid);
        }
    }

    /// Records that a thread has exited. The tree ends with its first process.
    pub fn exited(&mut self, tid: i32, status: c_int) {
        self.end_loans(tid);
        self.unborn.remove(&tid);
        self.with_own_program.remove(&tid);
        if self.ids.threads.remove(&tid) == Some(tid) {
            self.exited.insert(tid);
        }
        if tid == self.first {
            self.kill(ending(status));
        }
    }

    pub fn exceeds(&mut self, tasks: usize) -> bool {
        if self.ids.threads.len() + self.exited.len() > tasks {
            let all = self.exited.iter().copied();
            self.exited = all.filter(|&pid| self.zombie(pid).is_some()).collect();
        }
        self.ids.threads.len() + self.exited.len() > tasks
    }

    pub fn has_thread(&self, tid: i32) -> bool {
        self.ids.threads.contains_key(&tid)
    }

    /// Returns all the threads. Each process's first comes after its others, as it is the last to exit.
    pub fn threads(&self) -> Vec<i32> {
        let mut all = Vec::from_iter(self.ids.threads.keys().copied());
        all.sort_by_key(|tid| self.ids.threads[tid] == *tid);
        all
    }

    /// Says whether the tree has only ever been one process, running one program. `execve` kills the other
    /// threads, and one of them may have started a process without living to report it.
    pub fn is_lone(&self) -> bool {
        self.founders.len() == 1 && !self.has_executed
    }

    pub fn has_group(&self, group: i32) -> bool {
        let group = Ok(Pid::from_raw(group));
        self.ids
            .threads
            .values()
            .any(|&pid| getpgid(Some(Pid::from_raw(pid))) == group)
    }

    /// Finds a process that has exited, if its parent has yet to wait for it. An outsider that has been given the
    /// same id has no parent in the tree.
    pub fn zombie(&self, pid: i32) -> Option<Zombie> {
        let fields = stat_fields(&format!("/proc/{}", self.exited.get(&pid)?))?;
        let [parent, group, session] = [1, 2, 3].map(|at| fields.get(at)?.parse().ok());
        (fields.first()? == "Z" && self.has_thread(parent?)).then_some(Zombie {
            group: group?,
            session: session?,
        })
    }

    pub fn zombie_in(&self, group: i32) -> Option<Zombie> {
        let mut all = self.exited.iter().filter_map(|&pid| self.zombie(pid));
        all.find(|it| it.group == group)
    }

    /// Returns the other threads of `tid`'s process.
    pub fn siblings(&self, tid: i32) -> Vec<i32> {
        let process = self.ids.threads.get(&tid);
        let threads = self.ids.threads.iter();
        let siblings = threads.filter(|&(&other, pid)| other != tid && Some(pid) == process);
        siblings.map(|(&other, _)| other).collect()
    }

    /// Returns the threads of each process that has memory of its own.
    pub fn processes(&self) -> Vec<Vec<i32>> {
        let mut processes: HashMap<i32, Vec<i32>> = HashMap::new();
        for (&tid, pid) in &self.ids.threads {
            processes.entry(*pid).or_default().push(tid);
        }
        processes.retain(|pid, _| !self.borrowers.contains_key(pid));
        processes.into_values().collect()
    }

    /// Returns the id of each process, once for each of its threads.
    pub fn process_ids(&self) -> impl Iterator<Item = i32> {
        self.ids.threads.values().copied()
    }

    fn end_loans(&mut self, tid: i32) {
        self.borrowers
            .retain(|&borrower, &mut lender| borrower != tid && lender != tid);
    }

    /// Kills every thread of the tree. The first reason given stands. Threads that appear later are
    /// killed as they are added.
    pub fn kill(&mut self, reason: End) {
        if self.end.is_none() {
            self.end = Some(reason);
            self.ids.threads.keys().copied().for_each(kill_thread);
        }
    }
}

fn kill_thread(tid: i32) {
    // It fails only for a thread that is gone.
    let _ = kill(Pid::from_raw(tid), Signal::SIGKILL);
}

/// Says whether we still trace `tid`. We do not if its exit was seen before its creator's report.
fn is_traced_by_us(tid: i32) -> bool {
    sys::peek_status(tid).is_ok()
}

fn ending(status: c_int) -> End {
    if libc::WIFEXITED(status) {
        return End::Exited(libc::WEXITSTATUS(status));
    }
    let number = libc::WTERMSIG(status);
    let name = Signal::try_from(number).map(|signal| signal.to_string());
    End::Signalled(name.unwrap_or_else(|_| format!("signal {number}")))
}
