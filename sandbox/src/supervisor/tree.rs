//! The threads and processes of the running tree.

use std::collections::{HashMap, HashSet};
use std::ffi::c_int;
use std::fs;

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpgid};

use crate::End;

pub struct Tree {
    first: i32,
    /// Thread id to process id. A traced thread keeps its id until the tracer has seen it exit.
    threads: HashMap<i32, i32>,
    /// Processes that borrow a thread's memory until they execute a program, each with its lender.
    borrowers: HashMap<i32, i32>,
    /// Exited processes, which occupy an id until their parent waits for them.
    exited: HashSet<i32>,
    /// Set once the tree is being killed.
    pub end: Option<End>,
}

/// The process that thread `tid` belongs to.
pub(crate) fn process_of(tid: i32) -> Option<i32> {
    status_field(tid, "Tgid:")?.parse().ok()
}

/// A thread chooses its name, which need not be UTF-8.
pub fn lossy_status(tid: i32) -> std::io::Result<String> {
    fs::read(format!("/proc/{tid}/status")).map(|bytes| String::from_utf8_lossy(&bytes).into())
}

impl Tree {
    pub fn new(first: i32) -> Self {
        Self {
            first,
            threads: HashMap::from([(first, first)]),
            borrowers: HashMap::new(),
            exited: HashSet::new(),
            end: None,
        }
    }

    /// Records a thread. Its own first stop and its creator's report come in either order.
    pub fn add(&mut self, tid: i32) {
        if self.threads.contains_key(&tid) || !is_traced_by_us(tid) {
            return;
        }
        self.exited.remove(&tid);
        self.threads.insert(tid, process_of(tid).unwrap_or(tid));
        if self.end.is_some() {
            kill_thread(tid);
        }
    }

    pub fn mark_borrower(&mut self, pid: i32, lender: i32) {
        if self.has_thread(pid) {
            self.borrowers.insert(pid, lender);
        }
    }

    /// A thread that executes a program takes over its process's id.
    pub fn executed(&mut self, pid: i32, former_tid: i32) {
        self.end_loans(pid);
        self.end_loans(former_tid);
        if former_tid != pid {
            self.threads.remove(&former_tid);
        }
    }

    /// The tree ends with its first process.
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

    pub fn has_exited(&self, pid: i32) -> bool {
        self.exited.contains(&pid)
    }

    pub fn has_group(&self, group: i32) -> bool {
        let group = Ok(Pid::from_raw(group));
        self.threads
            .values()
            .any(|&pid| getpgid(Some(Pid::from_raw(pid))) == group)
    }

    /// The other threads of `tid`'s process.
    pub fn siblings(&self, tid: i32) -> Vec<i32> {
        let process = self.threads.get(&tid);
        let threads = self.threads.iter();
        let siblings = threads.filter(|&(&other, pid)| other != tid && Some(pid) == process);
        siblings.map(|(&other, _)| other).collect()
    }

    /// The threads of each process that has memory of its own.
    pub fn processes(&self) -> Vec<Vec<i32>> {
        let mut processes: HashMap<i32, Vec<i32>> = HashMap::new();
        for (&tid, pid) in &self.threads {
            processes.entry(*pid).or_default().push(tid);
        }
        processes.retain(|pid, _| !self.borrowers.contains_key(pid));
        processes.into_values().collect()
    }

    fn end_loans(&mut self, tid: i32) {
        self.borrowers
            .retain(|&borrower, &mut lender| borrower != tid && lender != tid);
    }

    /// The first reason given stands. Threads that appear later are killed as they are added.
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

/// False for a thread whose exit was seen before its creator's report.
fn is_traced_by_us(tid: i32) -> bool {
    crate::sys::peek_status(tid).is_ok()
}

pub fn is_zombie(tid: i32) -> bool {
    status_field(tid, "State:").is_some_and(|state| state.starts_with('Z'))
}

fn status_field(tid: i32, name: &str) -> Option<String> {
    let status = lossy_status(tid).ok()?;
    status
        .lines()
        .find_map(|line| Some(line.strip_prefix(name)?.trim().to_owned()))
}

fn ending(status: c_int) -> End {
    if libc::WIFEXITED(status) {
        return End::Exited(libc::WEXITSTATUS(status));
    }
    let number = libc::WTERMSIG(status);
    let name = Signal::try_from(number).map(|signal| signal.to_string());
    End::Signalled(name.unwrap_or_else(|_| format!("signal {number}")))
}
