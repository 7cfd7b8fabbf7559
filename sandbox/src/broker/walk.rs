//! Follows a caller's path, and opens the file at its end.
//!
//! The kernel is never given a path that leads into the real `/proc`. Whether `/proc/1234` exists, or
//! `/proc/1234/../../dev/null`, would tell which ids are in use.

use std::ffi::{OsStr, OsString};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, open, openat, openat2, readlinkat};
use nix::sys::stat::Mode;
use nix::sys::statfs::{PROC_SUPER_MAGIC, fstatfs};

use super::Caller;
use super::paths::{Found, Named};
use super::procfs::Entry;
use crate::files::Zone;
use crate::sys::{file_type, own_link};

const HANDLE: OFlag = OFlag::O_PATH.union(OFlag::O_CLOEXEC);
/// The kernel gives up after this many symbolic links too.
const MAX_LINKS: usize = 40;

/// A `Place` is where a walk has got to.
enum Place {
    Real(OwnedFd),
    /// The path has the tree's virtual ids in it.
    InProc(PathBuf),
}

/// A `Step` says what one name in a path leads to.
enum Step {
    To(Place),
    Link(OsString),
}

impl Caller<'_, '_> {
    /// Opens a path as the caller would. Nothing can change a name meanwhile, as the tree's calls for that
    /// wait for this same thread. A file in `/proc` is made up for the occasion.
    pub(super) fn walk(&self, named: &Named, flags: OFlag, mode: Mode) -> nix::Result<OwnedFd> {
        let mut flags = flags | OFlag::O_CLOEXEC;
        if !named.follow || flags.contains(OFlag::O_CREAT | OFlag::O_EXCL) {
            flags |= OFlag::O_NOFOLLOW;
        }
        if named.is_descriptor() {
            return self.directory(named.directory);
        }
        self.beginning(named, |start, rest| {
            match on_one_mount(start, rest, flags, mode) {
                Err(Errno::EXDEV | Errno::ENOTDIR | Errno::EAGAIN) => {
                    let start = start.try_clone_to_owned().map_err(|_| Errno::EMFILE)?;
                    self.walk_by_names(self.place_of(start, named)?, rest, named, flags, mode)
                }
                opened => opened,
            }
        })
    }

    /// Finds a file by a way that the kernel may take too. It fails with `ENOENT` only if the file is absent.
    pub(super) fn find_on_one_mount(&self, named: &Named) -> nix::Result<Found> {
        let mut flags = HANDLE;
        flags.set(OFlag::O_NOFOLLOW, !named.follow);
        let open =
            |start: BorrowedFd<'_>, rest: &Path| on_one_mount(start, rest, flags, Mode::empty());
        self.identify(self.beginning(named, open)?)
    }

    /// Calls `open` with a folder that a path begins with, and the rest of the path.
    fn beginning(
        &self,
        named: &Named,
        open: impl FnOnce(BorrowedFd<'_>, &Path) -> nix::Result<OwnedFd>,
    ) -> nix::Result<OwnedFd> {
        match self.setting.files.nearest_folder(named.target()) {
            Some((start, rest)) => open(start, rest),
            None => open(self.directory(named.directory)?.as_fd(), named.target()),
        }
    }

    fn walk_by_names(
        &self,
        mut place: Place,
        path: &Path,
        named: &Named,
        flags: OFlag,
        mode: Mode,
    ) -> nix::Result<OwnedFd> {
        let mut names = reversed_names(path.as_os_str());
        let mut links = 0;
        while let Some(name) = names.pop() {
            let follow = !(names.is_empty() && flags.contains(OFlag::O_NOFOLLOW));
            let step = match &place {
                Place::InProc(folder) => self.step_in_proc(folder, &name, follow, named, flags)?,
                Place::Real(folder) => match step_to(folder, &name, follow) {
                    Err(Errno::ENOENT) if names.is_empty() && flags.contains(OFlag::O_CREAT) => {
                        return openat(folder, name.as_os_str(), flags | OFlag::O_EXCL, mode);
                    }
                    step => step?,
                },
            };
            match step {
                Step::To(next) => place = next,
                Step::Link(_) if links == MAX_LINKS => return Err(Errno::ELOOP),
                Step::Link(target) => {
                    links += 1;
                    names.extend(reversed_names(&target));
                    if target.as_bytes().starts_with(b"/") {
                        place = root()?;
                    }
                }
            }
        }
        match place {
            Place::InProc(path) => self.open_in_proc(&path, flags),
            Place::Real(file) => open(&own_link(file.as_fd()), flags - OFlag::O_NOFOLLOW, mode),
        }
    }

    fn step_in_proc(
        &self,
        folder: &Path,
        name: &OsStr,
        follow: bool,
        named: &Named,
        flags: OFlag,
    ) -> nix::Result<Step> {
        if !self.entry(folder).is_ok_and(|entry| entry.is_folder()) {
            return Err(Errno::ENOTDIR);
        }
        let is_an_id = name.as_bytes().iter().all(u8::is_ascii_digit) && !folder.ends_with("fd");
        let path = match (name.as_bytes(), folder.parent()) {
            (b".", _) => folder.into(),
            (b"..", Some(parent)) if parent.starts_with("/proc") => parent.into(),
            (b"..", _) => return root().map(Step::To),
            _ if is_an_id && named.is_for_kernel => return Err(Errno::ENOENT),
            _ => folder.join(name),
        };
        Ok(Step::To(match self.entry(&path) {
            Ok(Entry::Alias(target)) if follow => Place::InProc(Path::new("/proc").join(target)),
            Ok(Entry::Link(real)) if follow => {
                self.place_of(open(real.as_str(), HANDLE, Mode::empty())?, named)?
            }
            Ok(_) => Place::InProc(path),
            // To all but `open`, a hidden file looks absent.
            Err(_) if flags.contains(OFlag::O_PATH) => return Err(Errno::ENOENT),
            Err(errno) => return Err(errno),
        }))
    }

    fn place_of(&self, handle: OwnedFd, named: &Named) -> nix::Result<Place> {
        Ok(match self.zone_of(&handle)? {
            // To the kernel it is only a file in memory.
            Some(Zone::Proc) if named.is_for_kernel => return Err(Errno::EACCES),
            Some(Zone::Proc) => Place::InProc(self.identify(handle)?.real),
            _ => Place::Real(handle),
        })
    }

    /// Opens the file behind one of the caller's descriptors, or its working directory. Neither is ever in the
    /// real `/proc`.
    pub(super) fn directory(&self, descriptor: i32) -> nix::Result<OwnedFd> {
        let link = match descriptor {
            libc::AT_FDCWD => format!("/proc/{}/cwd", self.tid),
            _ => format!("/proc/{}/fd/{descriptor}", self.tid),
        };
        open(link.as_str(), HANDLE, Mode::empty()).map_err(|_| Errno::EBADF)
    }
}

/// Opens a path unless it leaves its mount. Most do not, and then they cannot reach `/proc`.
fn on_one_mount(
    start: BorrowedFd<'_>,
    path: &Path,
    flags: OFlag,
    mode: Mode,
) -> nix::Result<OwnedFd> {
    let how = OpenHow::new().flags(flags).mode(mode);
    openat2(start, path, how.resolve(ResolveFlag::RESOLVE_NO_XDEV))
}

fn step_to(folder: &OwnedFd, name: &OsStr, follow: bool) -> nix::Result<Step> {
    let next = openat(folder, name, HANDLE | OFlag::O_NOFOLLOW, Mode::empty())?;
    if fstatfs(&next)?.filesystem_type() == PROC_SUPER_MAGIC {
        return Ok(Step::To(Place::InProc("/proc".into())));
    }
    if follow && file_type(&next)? == libc::S_IFLNK {
        return readlinkat(&next, "").map(Step::Link);
    }
    Ok(Step::To(Place::Real(next)))
}

fn root() -> nix::Result<Place> {
    open("/", HANDLE, Mode::empty()).map(Place::Real)
}

/// Returns the names in a path, last first. A slash at the end demands a folder, as `/.` does.
fn reversed_names(path: &OsStr) -> Vec<OsString> {
    let bytes = path.as_bytes();
    let names = bytes
        .rsplit(|&byte| byte == b'/')
        .filter(|it| !it.is_empty());
    let last = bytes.ends_with(b"/").then_some(&b"."[..]);
    let names = last.into_iter().chain(names);
    names.map(|name| OsStr::from_bytes(name).into()).collect()
}
