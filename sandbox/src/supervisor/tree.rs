//! The threads and processes of the running tree.

use std::collections::{HashMap, HashSet};
use std::ffi::c_int;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpgid, getsid};

use super::statuses::{SetAside, comes_to_rest};
use crate::error::During;
use crate::thread_status::{is_zombie, process_of};
use crate::{End, Error, sys};

pub struct Tree {
    first: i32,
    /// This maps each thread id to its process id. A traced thread keeps its id until the tracer has seen it
    /// exit.
    threads: HashMap<i32, i32>,
    /// These processes borrow a thread's memory until they execute a program. Each maps to its lender.
    borrowers: HashMap<i32, i32>,
    /// These processes have exited, and occupy an id until their parent waits for them.
    exited: HashSet<i32>,
    /// This holds every process that the tree has ever had, and so the id of every session in it.
    founders: HashSet<i32>,
    has_executed: bool,
    /// A closed tree takes in no new processes.
    pub is_closed: bool,
    /// This new process has never run, and is spared when the tree is killed.
    pub offered_template: Option<i32>,
    /// This says why the tree ends. It is set once the tree is being killed.
    pub end: Option<End>,
}

impl Tree {
    pub fn new(first: i32) -> Self {
        Self {
            first,
            threads: HashMap::from([(first, first)]),
            borrowers: HashMap::new(),
            exited: HashSet::new(),
            founders: HashSet::from([first]),
            has_executed: false,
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
    /// have stopped for that reason alone, in which case the tree has no thread that is not known here.
    pub fn halt(&self, within: Duration) -> (Vec<(i32, c_int)>, bool) {
        const INTERRUPTED: c_int = libc::PTRACE_EVENT_STOP << 16 | libc::W_STOPCODE(libc::SIGTRAP);
        let (deadline, mut threads) = (Instant::now() + within, self.threads());
        threads.retain(|&tid| sys::ptrace(libc::PTRACE_INTERRUPT, tid, 0).is_ok());
        let rested = threads
            .into_iter()
            .filter(|&it| comes_to_rest(it, deadline));
        let stops: Vec<_> = rested
            .filter_map(|tid| sys::take_status(tid).ok()?)
            .collect();
        let interrupted = stops.iter().filter(|(_, status)| *status == INTERRUPTED);
        let is_still = interrupted.count() == self.threads.len();
        (stops, is_still)
    }

    /// Kills the tree, waits until it is gone, and says why it ended.
    pub fn reap(mut self, aside: &mut SetAside) -> Result<End, Error> {
        self.kill(End::Stopped);
        // A thread that was killed in `execve` vanishes without a status.
        while self.threads.keys().any(|&tid| is_traced_by_us(tid)) {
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
        if self.threads.contains_key(&tid) || !is_traced_by_us(tid) {
            return;
        }
        self.exited.remove(&tid);
        let pid = process_of(tid).unwrap_or(tid);
        self.threads.insert(tid, pid);
        self.founders.insert(pid);
        if self.end.is_some() {
            kill_thread(tid);
        }
    }

    pub fn mark_borrower(&mut self, pid: i32, lender: i32) {
        if self.has_thread(pid) {
            self.borrowers.insert(pid, lender);
        }
    }

    /// Records an `execve`. A thread that executes a program takes over its process's id.
    pub fn executed(&mut self, pid: i32, former_tid: i32) {
        self.has_executed = true;
        self.end_loans(pid);
        self.end_loans(former_tid);
        if former_tid != pid {
            self.threads.remove(&former_tid);
        }
    }

    /// Records that a thread has exited. The tree ends with its first process.
    pub fn exited(&mut self, tid: i32, status: c_int) {
        self.end_loans(tid);
        if self.threads.remove(&tid) == Some(tid) {
            self.exited.insert(tid);
        }
        if tid == self.first {
            self.kill(ending(status));
        }
    }

    pub fn exceeds(&mut self, tasks: usize) -> bool {
        if self.threads.len() + self.exited.len() > tasks {
            self.exited.retain(|&pid| is_zombie(pid));
        }
        self.threads.len() + self.exited.len() > tasks
    }

    pub fn has_thread(&self, tid: i32) -> bool {
        self.threads.contains_key(&tid)
    }

    /// Returns all the threads. Each process's first comes after its others, as it is the last to exit.
    pub fn threads(&self) -> Vec<i32> {
        let mut all = Vec::from_iter(self.threads.keys().copied());
        all.sort_by_key(|tid| self.threads[tid] == *tid);
        all
    }

    /// Says whether the tree has only ever been one process, running one program. `execve` kills the other
    /// threads, and one of them may have started a process without living to report it.
    pub fn is_lone(&self) -> bool {
        self.founders.len() == 1 && !self.has_executed
    }

    pub fn has_exited(&self, pid: i32) -> bool {
        self.exited.contains(&pid)
    }

    pub fn has_group(&self, group: i32) -> bool {
        let group = Ok(Pid::from_raw(group));
        self.threads
            .values()
            .any(|&pid| getpgid(Some(Pid::from_raw(pid))) == group)
    }

    /// Returns the other threads of `tid`'s process.
    pub fn siblings(&self, tid: i32) -> Vec<i32> {
        let process = self.threads.get(&tid);
        let threads = self.threads.iter();
        let siblings = threads.filter(|&(&other, pid)| other != tid && Some(pid) == process);
        siblings.map(|(&other, _)| other).collect()
    }

    /// Returns the threads of each process that has memory of its own.
    pub fn processes(&self) -> Vec<Vec<i32>> {
        let mut processes: HashMap<i32, Vec<i32>> = HashMap::new();
        for (&tid, pid) in &self.threads {
            processes.entry(*pid).or_default().push(tid);
        }
        processes.retain(|pid, _| !self.borrowers.contains_key(pid));
        processes.into_values().collect()
    }

    /// Returns the id of each process, once for each of its threads.
    pub fn process_ids(&self) -> impl Iterator<Item = i32> {
        self.threads.values().copied()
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
            self.threads.keys().copied().for_each(kill_thread);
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
