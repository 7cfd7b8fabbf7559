//! The first process of a tree, from `fork` to `execve`.

use std::convert::Infallible;
use std::ffi::CString;
use std::fs::{self, File};
use std::io::Read;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::ptrace::{self, Options};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::SigSet;
use nix::sys::socket::SockType;
use nix::sys::stat::{Mode, umask};
use nix::unistd::{ForkResult, Pid, execve, fchdir, fork, pipe2, setsid};

use super::statuses::kill_and_wait;
use crate::error::During;
use crate::setting::Setting;
use crate::wire::{Wait, Wire, unix_pair};
use crate::{Command, Error, files, sys};

const CHANNEL_FD: i32 = 3;
const OPEN_FILES: u64 = 1024;
/// The tree gets this `oom_score_adj`. If the container runs out of memory between two samples, the kernel
/// kills the tree first.
pub const KILL_FIRST: &str = "1000";

const TRACING: Options = Options::PTRACE_O_EXITKILL
    .union(Options::PTRACE_O_TRACECLONE)
    .union(Options::PTRACE_O_TRACEEXEC)
    .union(Options::PTRACE_O_TRACEFORK)
    .union(Options::PTRACE_O_TRACESECCOMP)
    .union(Options::PTRACE_O_TRACESYSGOOD)
    .union(Options::PTRACE_O_TRACEVFORK);

/// A `Child` is a confined and traced process that waits for its command.
pub struct Child {
    pub pid: i32,
    pub listener: OwnedFd,
    /// The child sends an error on this socket if the command could not be executed.
    pub status: Wire,
    /// This is the caller's end of the pipe on which the child waits for its command.
    pub command: OwnedFd,
}

/// `Ends` holds one side's ends of the streams that are the process's descriptors 0 to 3.
pub type Ends = [OwnedFd; 4];

/// Forks a confined child, and returns it with the caller's ends of its descriptors.
pub fn spawn(setting: &Setting) -> Result<(Child, Ends), Error> {
    let (ours, theirs) = connect_streams().during("create the process's streams")?;
    let (awaited, command) = pipe2(OFlag::O_CLOEXEC).during("create the command's pipe")?;
    let (status, child_status) = Wire::pair().during("create the process's status socket")?;
    // SAFETY: the supervisor has one thread, so the child may do anything.
    let pid = match unsafe { fork() }.during("start a process")? {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            let Err(error) = become_command(setting, awaited, theirs, &child_status);
            // If the supervisor is gone there is nobody to tell.
            let _ = child_status.send(&Err::<(), _>(error), &[], Wait::Yes);
            sys::exit_now(127)
        }
    };
    drop(child_status);
    let listener = adopt(pid, &status).inspect_err(|_| {
        kill_and_wait(pid.as_raw());
    })?;
    let child = Child {
        pid: pid.as_raw(),
        listener,
        status,
        command,
    };
    Ok((child, ours))
}

pub fn connect_streams() -> nix::Result<(Ends, Ends)> {
    let pipe = || pipe2(OFlag::O_CLOEXEC);
    let (stdin, stdout, stderr) = (pipe()?, pipe()?, pipe()?);
    let channel = unix_pair(SockType::Stream)?;
    Ok((
        [stdin.1, stdout.0, stderr.0, channel.0],
        [stdin.0, stdout.1, stderr.1, channel.1],
    ))
}

/// Starts tracing the child, and returns its seccomp listener. No command can reach the child
/// before this returns, so none runs untraced.
fn adopt(pid: Pid, status: &Wire) -> Result<OwnedFd, Error> {
    ptrace::seize(pid, TRACING).during("trace the new process with ptrace")?;
    // If the child has failed already, its message says why.
    let _ = status.send(&(), &[], Wait::Yes);
    // Seccomp stops it as it sends the listener. Before that it may stop because the container is paused.
    let mut event = 0;
    while event != libc::PTRACE_EVENT_SECCOMP {
        let stop = sys::wait_for_status(pid.as_raw()).during("wait for the new process")?;
        if !libc::WIFSTOPPED(stop) {
            break;
        }
        ptrace::cont(pid, None).during("resume the new process")?;
        event = stop >> 16;
    }
    let (confined, mut descriptors): (Result<(), Error>, _) = status
        .receive(Wait::Yes)
        .during("hear from the new process")?;
    confined?;
    descriptors
        .pop()
        .ok_or(Errno::EBADMSG)
        .during("receive the seccomp listener")
}

fn become_command(
    setting: &Setting,
    command: OwnedFd,
    ends: Ends,
    status: &Wire,
) -> Result<Infallible, Error> {
    let [stdin, stdout, stderr, channel] = ends;
    let ruleset = setting
        .ruleset
        .try_clone()
        .during("copy the Landlock rules")?;
    status
        .receive::<()>(Wait::Yes)
        .during("wait to be traced")?;
    umask(Mode::from_bits_truncate(0o022));
    // With its own session, no process group that it can join or signal holds an outsider.
    setsid().during("start a session")?;
    SigSet::empty()
        .thread_set_mask()
        .during("unblock signals")?;
    set_limits(setting).during("set resource limits")?;
    fs::write("/proc/self/oom_score_adj", KILL_FIRST).during("volunteer for the OOM killer")?;

    // Before seccomp, which does not allow the call.
    files::enforce(ruleset)?;

    for (number, stream) in (0..).zip([&stdin, &stdout, &stderr, &channel]) {
        // SAFETY: what 0 to 3 were belongs to the supervisor, whose code never runs here again.
        Errno::result(unsafe { libc::dup2(stream.as_raw_fd(), number) })
            .during("set up the standard streams")?;
    }
    let mut keep = [CHANNEL_FD, command.as_raw_fd(), status.as_fd().as_raw_fd()];
    std::mem::forget((stdin, stdout, stderr, channel));
    // SAFETY: this function never returns to the owners; its caller uses only `status`.
    unsafe { sys::close_all_but(&mut keep) }.during("close the supervisor's descriptors")?;

    // Last, because from here on some calls need a supervisor that is already answering.
    let listener = sys::install_filter(&setting.filter).during("install the seccomp filter")?;
    status
        .send(&Ok::<(), Error>(()), &[listener.as_fd()], Wait::Yes)
        .during("hand over the seccomp listener")?;
    drop(listener);

    execute(read_command(command)?)
}

fn set_limits(setting: &Setting) -> nix::Result<()> {
    let limits = [
        // One byte is too small for a core file, and is the value that stops a piped dump too.
        (Resource::RLIMIT_CORE, 1),
        (Resource::RLIMIT_FSIZE, setting.limits.scratch_bytes),
        (Resource::RLIMIT_NOFILE, OPEN_FILES),
    ];
    for (resource, wanted) in limits {
        let limit = getrlimit(resource)?.1.min(wanted);
        setrlimit(resource, limit, limit)?;
    }
    Ok(())
}

fn read_command(pipe: OwnedFd) -> Result<Command, Error> {
    let mut bytes = Vec::new();
    // `take` keeps the standard library from asking the broker for the pipe's size.
    let read = File::from(pipe).take(u64::MAX).read_to_end(&mut bytes);
    read.during("read the command")?;
    serde_json::from_slice(&bytes).during("read the command")
}

fn execute(command: Command) -> Result<Infallible, Error> {
    let c_strings = |texts: Vec<String>| {
        let converted: Result<Vec<_>, _> = texts.into_iter().map(CString::new).collect();
        converted
            .map_err(|_| "one holds a NUL character")
            .during("pass the arguments")
    };
    let variables = command
        .environment
        .iter()
        .map(|(name, value)| format!("{name}={value}"));
    let environment = c_strings(variables.collect())?;
    let arguments = c_strings([vec![command.program.clone()], command.arguments].concat())?;

    let first_closed = CHANNEL_FD.cast_unsigned() + u32::from(command.keep_channel);
    sys::close_on_exec_from(first_closed).during("close the remaining descriptors")?;
    // The broker serves this sooner than the tracer would `chdir`.
    let flags = OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    (open(command.directory.as_str(), flags, Mode::empty()).and_then(fchdir))
        .during(format_args!("enter {:?}", command.directory))?;
    execve(&arguments[0], &arguments, &environment)
        .map_err(|errno| explain_failure(errno, &command.program))
        .during(format_args!("execute {:?}", command.program))
}

/// Says why a program could not be executed. The kernel gives the same error for a missing program
/// and for its missing interpreter.
fn explain_failure(errno: Errno, program: &str) -> String {
    let mut head = Vec::new();
    let read = File::open(program).and_then(|file| file.take(256).read_to_end(&mut head));
    if read.is_err() || !matches!(errno, Errno::ENOENT | Errno::EACCES) {
        return errno.desc().into();
    }
    let head = String::from_utf8_lossy(&head);
    let named = head
        .strip_prefix("#!")
        .and_then(|line| line.split_whitespace().next());
    let named = named.map_or_else(|| "(the dynamic loader)".into(), |path| format!("{path:?}"));
    format!("its interpreter {named} is missing or out of reach")
}
