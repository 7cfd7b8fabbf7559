//! Gives a sandbox on a plain host what a container would: its own root, processes and network.

use std::fs::{self, File};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::socket::{Shutdown, shutdown};
use nix::sys::stat::{Mode, umask};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, chdir, chroot, fork, getegid, geteuid};

use crate::error::During;
use crate::files::DEVICES;
use crate::wire::Wire;
use crate::{Config, Error, PrivateRoot, sys};

const DEVICE_LINKS: [(&str, &str); 4] = [
    ("/dev/fd", "/proc/self/fd"),
    ("/dev/stdin", "/proc/self/fd/0"),
    ("/dev/stdout", "/proc/self/fd/1"),
    ("/dev/stderr", "/proc/self/fd/2"),
];

/// Enters new namespaces and the private root. Returns in a new process, the first of its
/// namespace, with a handle on the host's root.
pub fn enter(config: &Config, root: &PrivateRoot, wire: &Wire) -> Result<OwnedFd, Error> {
    unshare_all()?;
    continue_as_first_process(wire)?;
    let host_root = File::open("/").during("open the host's root")?;
    umask(Mode::from_bits_truncate(0o022));
    let links = build(config, root)?;
    chroot(&root.mount_point)
        .and_then(|()| chdir("/"))
        .during("enter the private root")?;
    // Only now, so that a link among the parents cannot lead back to the host.
    for (link, target) in links {
        if link.symlink_metadata().is_err() {
            create_parents(&link)?;
            symlink(target, &link).during(format_args!("create {link:?}"))?;
        }
    }
    Ok(host_root.into())
}

fn unshare_all() -> Result<(), Error> {
    let namespaces = CloneFlags::CLONE_NEWNS
        | CloneFlags::CLONE_NEWPID
        | CloneFlags::CLONE_NEWIPC
        | CloneFlags::CLONE_NEWNET;
    let (user, group) = (geteuid(), getegid());
    if user.is_root() {
        return unshare(namespaces).during("create namespaces");
    }
    unshare(namespaces | CloneFlags::CLONE_NEWUSER).during("create a user namespace")?;
    fs::write("/proc/self/setgroups", "deny")
        .and_then(|()| fs::write("/proc/self/uid_map", format!("{user} {user} 1")))
        .and_then(|()| fs::write("/proc/self/gid_map", format!("{group} {group} 1")))
        .during("map this user into its namespace")
}

fn continue_as_first_process(wire: &Wire) -> Result<(), Error> {
    // SAFETY: the supervisor has one thread, so the child may do anything.
    match unsafe { fork() }.during("enter the process namespace")? {
        ForkResult::Child => Ok(()),
        ForkResult::Parent { child } => {
            // However the child ends, the caller sees end of file and then this exit.
            let _ = sys::retry(|| waitpid(child, None));
            let _ = shutdown(wire.as_fd().as_raw_fd(), Shutdown::Both);
            sys::exit_now(0)
        }
    }
}

/// Mounts everything, and returns the symbolic links that are still to be made.
fn build(config: &Config, root: &PrivateRoot) -> Result<Vec<(PathBuf, PathBuf)>, Error> {
    let inside = |path: &Path| {
        root.mount_point
            .join(path.strip_prefix("/").unwrap_or(path))
    };
    let private = MsFlags::MS_REC | MsFlags::MS_PRIVATE;
    mount(None::<&str>, "/", None::<&str>, private, None::<&str>).during("detach the mounts")?;
    mount_new("tmpfs", &root.mount_point, "mode=755")?;

    let mut links = Vec::from(DEVICE_LINKS.map(|(link, target)| (link.into(), target.into())));
    let mut resolved = Vec::new();
    for path in &config.readable {
        let real = path.canonicalize().during(format_args!("reach {path:?}"))?;
        links.push((path.clone(), real.clone()));
        resolved.push(real);
    }
    resolved.sort();
    resolved.dedup_by(|inner, outer| inner.starts_with(outer));

    let devices = DEVICES.iter().map(|(device, _)| Path::new(device));
    let in_place = resolved
        .iter()
        .map(PathBuf::as_path)
        .chain(devices)
        .map(|path| (path, path));
    let relocated = root
        .relocated
        .iter()
        .map(|(source, at)| (source.as_path(), at.as_path()));
    for (source, at) in in_place.chain(relocated) {
        bind(source, &inside(at))?;
        sys::make_read_only(&inside(at)).during(format_args!("make {at:?} read-only"))?;
    }
    bind(&config.scratch, &inside(&root.scratch_at))?;

    let proc = inside(Path::new("/proc"));
    fs::create_dir(&proc).during("create /proc")?;
    mount_new("proc", &proc, "")?;
    Ok(links)
}

fn mount_new(kind: &str, at: &Path, options: &str) -> Result<(), Error> {
    let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV;
    mount(Some(kind), at, Some(kind), flags, Some(options)).during(format_args!("mount {kind}"))
}

fn bind(source: &Path, at: &Path) -> Result<(), Error> {
    create_parents(at)?;
    let placeholder = if source.is_dir() {
        fs::create_dir_all(at)
    } else {
        File::create(at).map(drop)
    };
    placeholder.during(format_args!("create {at:?}"))?;
    let flags = MsFlags::MS_BIND | MsFlags::MS_REC;
    mount(Some(source), at, None::<&str>, flags, None::<&str>)
        .during(format_args!("mount {source:?}"))
}

fn create_parents(path: &Path) -> Result<(), Error> {
    let parent = path.parent().unwrap_or(path);
    fs::create_dir_all(parent).during(format_args!("create {parent:?}"))
}
