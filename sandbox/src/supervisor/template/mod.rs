//! A loaded process that never runs again, and is forked for each tree.
//!
//! The template is the child of a `fork` that sandboxed code made, kept at its first stop while the
//! rest of its tree is killed. From then on it executes one instruction, that of the same system call, on
//! registers of our choosing. So every copy starts from the same memory, whatever came before.

mod huge_pages;
mod inspect;
pub(crate) mod mapping;
mod newborn;
mod pagemap;
mod parked;
mod snapshot;
mod spare;
mod working_set;

use std::fs;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;

use nix::errno::Errno;
use syscalls::Sysno;

use super::child::Ends;
use super::run::Background;
use super::statuses::SetAside;
use super::tracer::christen;
use super::usage;
use crate::arch::Registers;
use crate::setting::Setting;
use crate::{ids, sys};
use parked::{Parked, Stop};
use snapshot::Snapshot;
use spare::Spare;
use working_set::{Touch, WorkingSet};

/// This flag is kept from the original `fork`. It is the C library's own, and touches only the child's memory.
const KEPT_FLAGS: i32 = libc::CLONE_CHILD_CLEARTID;
/// These flags are added to each `clone`. They make the supervisor the copy's parent, so the template hears
/// nothing of it.
const ADDED_FLAGS: i32 = libc::CLONE_PARENT | libc::SIGCHLD;
/// A `clone` is tried up to this many times, as pausing the container interrupts one.
const CLONE_ATTEMPTS: usize = 3;

pub struct Template {
    process: Parked,
    /// The registers had these values on return from the original `fork`.
    registers: Registers,
    /// This is the template's seccomp listener. Copies inherit its filter, and with it this listener.
    listener: Rc<OwnedFd>,
    files: Snapshot,
    /// This grows with each copy that is surveyed. It is `None` once a copy has run that was not, so that
    /// nothing about a real request can ever reach a later copy.
    working_set: Option<WorkingSet>,
    /// Each copy makes these calls to map the working set.
    touches: Vec<Touch>,
    cloning: bool,
    /// This copy waits for the next tree.
    spare: Option<Spare>,
    /// This is why the next copy could not be made.
    failure: Option<Errno>,
}

impl Template {
    /// Makes a template of the process `pid`, whose tree must have been reaped. The error completes
    /// "the action …".
    pub fn adopt(
        pid: i32,
        listener: Rc<OwnedFd>,
        setting: &Setting,
        aside: &mut SetAside,
    ) -> Result<Self, String> {
        let failed = |errno| format!("could not be made a template: {errno}");
        let process = Parked::at_birth(pid, aside).map_err(failed)?;
        let alone = aside.sweep_all_but(&[pid]);
        alone.map_err(|error| {
            format!("runs on a kernel that does not list a process's children: {error}")
        })?;
        // Every copy has the same virtual id, so it is written once, here.
        let registers = christen(pid, process.registers().map_err(failed)?, ids::OF_A_COPY);
        inspect::shares_nothing(pid, &registers, &setting.files)?;
        huge_pages::collapse(&process, registers, aside).map_err(failed)?;
        if let Some(largest) = setting.largest_template_bytes
            && usage::weight(pid).is_none_or(|bytes| bytes >= largest)
        {
            return Err(format!(
                "holds {} MB or more once loaded, so the kernel could kill it before its copies",
                largest >> 20
            ));
        }
        let template = Self {
            process,
            registers,
            listener,
            files: Snapshot::take(&setting.files.scratch)?,
            working_set: Some(WorkingSet::default()),
            touches: Vec::new(),
            cloning: false,
            spare: None,
            failure: None,
        };
        // An activation that exhausts the container must not be able to cause a reload, which the
        // next one could notice.
        let spared = fs::read("/proc/self/oom_score_adj")
            .and_then(|ours| fs::write(format!("/proc/{pid}/oom_score_adj"), ours));
        spared.map_err(|error| format!("could not be made a template: {error}"))?;
        template.return_to_clone(aside).map_err(failed)?;
        Ok(template)
    }

    fn pid(&self) -> i32 {
        self.process.pid()
    }

    pub fn listener(&self) -> Rc<OwnedFd> {
        self.listener.clone()
    }

    pub fn is_working(&self) -> bool {
        self.failure.is_none()
    }

    /// Starts a copy, in a scratch directory that has just been purged. Returns its id and the
    /// caller's ends of its streams. After an error the template is of no more use.
    pub fn spawn(&mut self, aside: &mut SetAside) -> nix::Result<(i32, Ends)> {
        self.files.restore()?;
        let copy = self.finish_spare(aside)?.process;
        // The next copy is made meanwhile.
        self.begin_clone();
        newborn::release(copy, self.registers, self.listener.as_fd(), aside)
    }

    /// Adds the pages that `copy` has used to those that later copies get ahead.
    pub fn learn_from(&mut self, copy: i32, setting: &Setting, aside: &mut SetAside) {
        // The spare was made without the new lists.
        self.failure = self.finish_spare(aside).err();
        let (pid, stack) = (self.pid(), self.registers.stack_pointer());
        // If either step fails, copies take their page faults as they come.
        if let Some(pages) = &mut self.working_set
            && pages.add(pid, copy, setting.limits.memory_bytes).is_ok()
        {
            self.touches = pages.install(pid, stack).unwrap_or_default();
        }
    }

    pub fn stop_learning(&mut self) {
        self.working_set = None;
    }

    /// Finishes the next copy, and kills every process but it and the template. Call it after a
    /// copy's tree has been reaped. After an error the template is of no more use.
    pub fn settle(&mut self, aside: &mut SetAside) -> std::io::Result<()> {
        let spare = self.finish_spare(aside)?;
        let spared = [self.pid(), self.spare.insert(spare).process.pid()];
        aside.sweep_all_but(&spared)
    }

    fn finish_spare(&mut self, aside: &mut SetAside) -> nix::Result<Spare> {
        loop {
            self.failure.map_or(Ok(()), Err)?;
            match self.spare.take_if(|spare| spare.is_ready()) {
                Some(spare) => return Ok(spare),
                None => self.advance(aside)?,
            }
        }
    }

    /// Waits for the next step in making the spare copy, and begins the one after it.
    fn advance(&mut self, aside: &mut SetAside) -> nix::Result<()> {
        let spare = match self.spare.take() {
            Some(spare) => spare,
            None => Spare::new(self.finish_clone(aside)?, &self.touches),
        };
        self.spare.insert(spare).advance(self.registers, aside)
    }

    /// Lets the kernel copy the template while the supervisor does something else.
    fn begin_clone(&mut self) {
        // If it has been killed, `finish_clone` finds out.
        self.cloning = self.cloning || sys::ptrace(libc::PTRACE_SYSCALL, self.pid(), 0).is_ok();
    }

    fn finish_clone(&mut self, aside: &mut SetAside) -> nix::Result<Parked> {
        for _ in 0..CLONE_ATTEMPTS {
            self.begin_clone();
            self.cloning = false;
            let copy = match self.process.next_stop(aside)? {
                Stop::Forked(pid) => Some(Parked::at_birth(pid, aside)?),
                Stop::AtCall => None,
                _ => return Err(Errno::EPROTO),
            };
            if copy.is_some() {
                self.process.step(Stop::AtCall, aside)?;
            }
            self.return_to_clone(aside)?;
            if let Some(copy) = copy {
                return Ok(copy);
            }
            // Threads count against a limit on tasks until they have been waited for.
            aside.await_dying();
        }
        Err(Errno::EAGAIN)
    }

    /// Moves the template back to the start of its `clone`, where seccomp stops any that has `CLONE_PARENT`.
    fn return_to_clone(&self, aside: &mut SetAside) -> nix::Result<()> {
        let flags = self.registers.arguments()[0] as i32 & KEPT_FLAGS | ADDED_FLAGS;
        let call = self.registers.about_to_call(Sysno::clone);
        let call = call.with_argument(0, flags as u64).with_argument(1, 0);
        self.process.begin_call(call, aside)
    }
}

impl Background for Template {
    fn tend(&mut self, aside: &mut SetAside) {
        let has_news = match &self.spare {
            Some(spare) => !spare.is_ready() && !spare.is_busy(aside),
            None => aside.has(self.pid()),
        };
        if has_news && self.is_working() {
            // The running tree may have used up the tasks. The copy is then made when it is needed.
            self.failure = (self.advance(aside).err()).filter(|&errno| errno != Errno::EAGAIN);
        } else if self.spare.is_some() && aside.has(self.pid()) {
            self.failure = Some(Errno::ESRCH);
        }
    }

    /// The spare is made again, in the same way, when it is needed.
    fn make_room(&mut self, aside: &mut SetAside) -> bool {
        let pid = self.spare.take().map(|spare| spare.process.pid());
        pid.inspect(|&pid| aside.forget(pid)).is_some()
    }
}
