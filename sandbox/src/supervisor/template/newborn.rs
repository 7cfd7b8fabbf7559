//! Makes a fresh copy of the template into the first process of a tree, before it has run.

use std::fs;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use syscalls::Sysno;

use super::parked::{Parked, Stop};
use crate::arch::{self, Registers};
use crate::supervisor::child::{self, Ends};
use crate::supervisor::statuses::SetAside;
use crate::sys;

/// The supervisor checks this often that a copy which has not made its call is still alive.
const CHECK_EVERY_MILLISECONDS: u8 = 10;

/// Lets a copy run, and returns its id and the caller's ends of its streams. The copy is made to
/// call `setsid`, so that no signal to its group can reach the template. While that call waits for
/// the supervisor, the copy is given its streams.
pub fn release(
    copy: Parked,
    registers: Registers,
    listener: BorrowedFd<'_>,
    aside: &mut SetAside,
) -> nix::Result<(i32, Ends)> {
    let (ours, theirs) = child::connect_streams()?;
    let score = format!("/proc/{}/oom_score_adj", copy.pid());
    fs::write(score, child::KILL_FIRST).map_err(|_| Errno::ESRCH)?;

    let call = registers.about_to_call(Sysno::setsid);
    (call.with_argument(0, arch::OF_A_NEW_COPY as u64)).write(copy.pid())?;
    copy.step(Stop::AtCall, aside)?;
    sys::ptrace(libc::PTRACE_SYSCALL, copy.pid(), 0)?;
    let id = call_of(&copy, listener)?;
    for (newfd, stream) in (0..).zip(&theirs) {
        let request = libc::seccomp_notif_addfd {
            id,
            flags: libc::SECCOMP_ADDFD_FLAG_SETFD as u32,
            srcfd: stream.as_raw_fd().cast_unsigned(),
            newfd,
            newfd_flags: 0,
        };
        sys::add_descriptor(listener, request)?;
    }
    let proceed = libc::seccomp_notif_resp {
        id,
        val: 0,
        error: 0,
        flags: libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
    };
    sys::answer_call(listener, proceed)?;
    copy.expect(Stop::AtCall, aside)?;
    if copy.registers()?.result() != i64::from(copy.pid()) {
        return Err(Errno::EPROTO);
    }
    Ok((copy.release(registers)?, ours))
}

fn call_of(copy: &Parked, listener: BorrowedFd<'_>) -> nix::Result<u64> {
    let mut polled = [PollFd::new(listener, PollFlags::POLLIN)];
    loop {
        sys::retry(|| poll(&mut polled, CHECK_EVERY_MILLISECONDS))?;
        if polled[0].revents() == Some(PollFlags::POLLIN) {
            let call = sys::receive_call(listener)?;
            let is_ours = call.pid.cast_signed() == copy.pid();
            return is_ours.then_some(call.id).ok_or(Errno::EPROTO);
        }
        if sys::peek_status(copy.pid())?.is_some() {
            return Err(Errno::ESRCH);
        }
    }
}
