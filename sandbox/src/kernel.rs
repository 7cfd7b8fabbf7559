//! What the kernel must offer. Without any of it, no sandbox starts.

use std::fs;

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::uio::{process_vm_readv, process_vm_writev};
use nix::unistd::getpid;

use crate::error::During;
use crate::{Error, sys};

/// This is the oldest usable Landlock ABI: that of Linux 6.2, the first that can refuse `truncate`.
pub(crate) const MINIMUM_LANDLOCK_ABI: i32 = 3;

#[derive(Debug)]
pub struct Requirement {
    pub name: &'static str,
    /// This says what was found, or what is missing and how to get it.
    pub finding: Result<String, String>,
}

pub fn check_kernel() -> Vec<Requirement> {
    [
        ("Landlock", landlock()),
        ("seccomp", seccomp()),
        ("ptrace", ptrace()),
    ]
    .into_iter()
    .map(|(name, finding)| Requirement { name, finding })
    .collect()
}

pub(crate) fn require_kernel() -> Result<(), Error> {
    check_kernel()
        .into_iter()
        .try_for_each(|requirement| requirement.finding.map(drop).map_err(Error::Unsupported))
}

/// Closes this process's memory, environment and descriptors to other processes of its user.
pub fn hide_own_memory() -> Result<(), Error> {
    prctl::set_dumpable(false).during("hide this process's memory")
}

fn landlock() -> Result<String, String> {
    match sys::landlock_abi() {
        Ok(abi) if abi >= MINIMUM_LANDLOCK_ABI => Ok(format!("ABI {abi}")),
        Ok(abi) => Err(format!(
            "Landlock ABI {abi} cannot stop an action from truncating files; use Linux 6.2 or later"
        )),
        Err(Errno::EOPNOTSUPP) => Err(
            "Landlock is switched off; add `landlock` to the kernel's `lsm=` boot parameter".into(),
        ),
        Err(errno) => Err(format!(
            "Landlock is not available ({errno}); use Linux 6.2 or later, and a container runtime \
             that allows the landlock_* calls (Docker 20.10.18 or later; not gVisor)"
        )),
    }
}

fn seccomp() -> Result<String, String> {
    match sys::seccomp_can_notify() {
        Ok(()) => Ok("filters with user notification".into()),
        Err(errno) => Err(format!(
            "seccomp user notification is not available ({errno}); use a kernel with \
             CONFIG_SECCOMP_FILTER, and a container profile that allows the seccomp call"
        )),
    }
}

fn ptrace() -> Result<String, String> {
    let scope = fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    if matches!(scope.trim(), "2" | "3") {
        return Err(
            "Yama forbids ptrace; set the sysctl kernel.yama.ptrace_scope to 0 or 1".into(),
        );
    }
    // Some profiles allow ptrace but not these, which copy the arguments of a call.
    let copied =
        process_vm_readv(getpid(), &mut [], &[]).and(process_vm_writev(getpid(), &[], &[]));
    if let Err(errno) = copied {
        return Err(format!(
            "a child's memory cannot be copied ({errno}); use a container profile that allows \
             process_vm_readv and process_vm_writev"
        ));
    }
    // No process has this id, so a kernel that serves the call says just that.
    match sys::ptrace(libc::PTRACE_CONT, i32::MAX, 0) {
        Ok(()) | Err(Errno::ESRCH) => Ok("allowed on child processes".into()),
        Err(errno) => Err(format!(
            "ptrace is not available ({errno}); use a container profile that allows the ptrace \
             call (Docker 19.03 or later)"
        )),
    }
}
