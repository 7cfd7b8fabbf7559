//! The supervisor process: one thread, one tree at a time.

mod child;
mod identity;
mod namespaces;
mod paused;
mod run;
mod session;
mod statuses;
pub(crate) mod template;
pub(crate) mod tracer;
mod tree;
pub(crate) mod usage;

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::process::ExitCode;

use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::setsid;

use crate::error::During;
use crate::files::Files;
use crate::protocol::{Report, Request};
use crate::setting::Setting;
use crate::wire::{Wait, Wire};
use crate::{Config, ContainerMemory, Error, filter, guard, kernel, scratch, sys};
pub use identity::sandbox_user;

/// Becomes the supervisor for the [`Sandbox`](crate::Sandbox) that started this process.
/// Call it before any thread is started.
pub fn supervise() -> ExitCode {
    let Ok(socket) = io::stdin().as_fd().try_clone_to_owned() else {
        return ExitCode::FAILURE;
    };
    let wire = Wire::from(socket);
    match serve(&wire) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if wire
                .send(&Report::Failed(error.clone()), &[], Wait::Yes)
                .is_err()
            {
                eprintln!("trapeze: {error}");
            }
            ExitCode::FAILURE
        }
    }
}

fn serve(wire: &Wire) -> Result<(), Error> {
    // SAFETY: this process has opened nothing else; the rest was inherited by accident.
    unsafe { sys::close_all_but(&mut [wire.as_fd().as_raw_fd()]) }
        .during("close inherited descriptors")?;
    let (Request::Configure(config), _) = wire.receive(Wait::Yes).during("read the settings")?
    else {
        return Err("they must come first").during("read the settings");
    };
    let setting = set_up(*config, wire)?;
    scratch::purge(&setting.files.scratch)?;
    wire.send(&Report::Configured, &[], Wait::Yes)
        .during("report readiness")?;
    session::Session::new(&setting, wire).serve()
}

fn set_up(config: Config, wire: &Wire) -> Result<Setting, Error> {
    kernel::require_kernel()?;
    // An interrupt from the terminal is for the caller; the supervisor must live to clean up.
    setsid().during("leave the caller's session")?;
    let user = identity::sandbox_user();
    identity::give_scratch(&config.scratch, user)?;

    // A private root has no cgroups in it.
    let largest_template_bytes = guard::largest_template_bytes();
    let (mut readable, mut scratch) = (config.readable.clone(), config.scratch.clone());
    let mut host_root = None;
    if let Some(root) = &config.private_root {
        let entered = namespaces::enter(&config, root, wire);
        host_root = Some(entered.map_err(|error| Error::Namespaces(error.to_string()))?);
        readable.extend(root.relocated.iter().map(|(_, at)| at.clone()));
        scratch.clone_from(&root.scratch_at);
    }
    identity::become_unprivileged(user)?;

    // Orphans come here, so "no children" means that the whole tree is gone.
    prctl::set_child_subreaper(true).during("adopt orphaned processes")?;
    // Huge pages let memory grow faster than it is sampled.
    prctl::set_thp_disable(true).during("switch off huge pages")?;
    sys::reset_signal_actions();
    let child_signal = SigSet::from(Signal::SIGCHLD);
    (child_signal | Signal::SIGPIPE)
        .thread_set_mask()
        .during("block SIGCHLD")?;
    let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;

    let files = Files::new(&scratch, readable)?;
    let ruleset = files.ruleset()?;
    files.confine_supervisor()?;
    Ok(Setting {
        ruleset,
        watches_includes: config.watches_includes,
        files,
        limits: config.limits,
        ports: config.ports,
        diverted: config.diverted,
        name_server: config.name_server,
        substitutes: config.substitutes,
        host_root,
        container: ContainerMemory::find(),
        largest_template_bytes,
        filter: filter::compile().during("compile the seccomp filter")?,
        child_signals: SignalFd::with_flags(&child_signal, flags).during("watch for SIGCHLD")?,
    })
}
