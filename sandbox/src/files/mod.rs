//! Which files the sandbox may use, and where a path lies among them.

mod ruleset;

use std::ffi::OsStr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;

use crate::Error;
use crate::error::During;

pub(crate) use ruleset::enforce;

/// These devices hold no state. Each comes with whether it may be written.
pub(crate) const DEVICES: [(&str, bool); 5] = [
    ("/dev/full", true),
    ("/dev/null", true),
    ("/dev/random", false),
    ("/dev/urandom", false),
    ("/dev/zero", true),
];

/// A `Zone` says where a file lies, once every link in its path is resolved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Zone {
    /// The file lies under the scratch directory.
    Scratch,
    /// The file is the scratch directory itself, which outlives each tree.
    ScratchRoot,
    Readable,
    Device,
    /// The file is a pipe or socket of the tree, and has no path.
    Anonymous,
    /// The broker has made the file, to stand for one in `/proc`.
    Proc,
    /// The file is a folder on the way to one of the above.
    Ancestor,
    Hidden,
}

#[derive(Debug)]
pub(crate) struct Files {
    pub scratch: PathBuf,
    /// This lists the readable files and folders, each both as given and with its links resolved.
    readable: Vec<PathBuf>,
    /// Most paths lie under these folders, which are listed innermost first. The last is the root.
    folders: Vec<Folder>,
}

#[derive(Debug)]
struct Folder {
    path: PathBuf,
    handle: OwnedFd,
    /// This says whether all that lies under it is in [`Zone::Readable`].
    is_readable: bool,
}

impl Files {
    pub fn new(scratch: &Path, given: Vec<PathBuf>) -> Result<Self, Error> {
        let resolve = |path: &Path| path.canonicalize().during(format_args!("reach {path:?}"));
        let mut readable = given
            .iter()
            .map(|path| resolve(path))
            .collect::<Result<Vec<_>, _>>()?;
        readable.extend(given.iter().map(|path| path.components().collect()));
        readable.sort();
        readable.dedup();
        let scratch = resolve(scratch)?;
        let known = readable
            .iter()
            .cloned()
            .chain([scratch.clone(), "/".into()]);
        let flags = OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
        let opened = known.filter_map(|path| {
            Some(Folder {
                handle: open(&path, flags, Mode::empty()).ok()?,
                is_readable: readable.contains(&path) && !scratch.starts_with(&path),
                path,
            })
        });
        let mut folders = Vec::from_iter(opened);
        folders.sort_by_key(|it| std::cmp::Reverse(it.path.as_os_str().len()));
        Ok(Self {
            scratch,
            readable,
            folders,
        })
    }

    /// Splits an absolute path into a handle on a folder that it begins with, and the rest.
    pub fn nearest_folder<'p>(&self, path: &'p Path) -> Option<(BorrowedFd<'_>, &'p Path)> {
        let (folder, rest) = self.split(path)?;
        Some((folder.handle.as_fd(), rest))
    }

    /// Looks for a path within the readable file or folder that it begins with, and says whether it is there. There
    /// is no answer if it begins with none, or leads out of it.
    pub fn has_readable(&self, path: &Path, follow: bool) -> Option<bool> {
        if (self.readable.iter()).any(|root| root.as_os_str() == path.as_os_str()) {
            return Some(true);
        }
        let (folder, rest) = self.split(path).filter(|(it, _)| it.is_readable)?;
        let mut flags = OFlag::O_PATH | OFlag::O_CLOEXEC;
        flags.set(OFlag::O_NOFOLLOW, !follow);
        let within = ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_XDEV;
        let how = OpenHow::new().flags(flags).resolve(within);
        match openat2(&folder.handle, rest, how) {
            Ok(_) => Some(true),
            Err(Errno::ENOENT) => Some(false),
            Err(_) => None,
        }
    }

    fn split<'p>(&self, path: &'p Path) -> Option<(&Folder, &'p Path)> {
        let bytes = path.as_os_str().as_bytes();
        let mut folders = self.folders.iter().filter(|_| path.is_absolute());
        folders.find_map(|folder| {
            let rest = bytes.strip_prefix(folder.path.as_os_str().as_bytes())?;
            let is_root = folder.path.as_os_str() == "/";
            let rest = match rest.iter().position(|&byte| byte != b'/') {
                Some(start) if start > 0 || is_root => &rest[start..],
                None if is_root => b".",
                _ => return None,
            };
            Some((folder, Path::new(OsStr::from_bytes(rest))))
        })
    }

    /// Returns the zone of a resolved path. One that the kernel would spell otherwise, such as
    /// `//usr`, may count as hidden.
    pub fn zone(&self, path: &Path) -> Zone {
        let devices = || DEVICES.iter().map(|(device, _)| Path::new(device));
        let roots = || self.readable.iter().map(PathBuf::as_path);
        if !path.is_absolute() {
            Zone::Anonymous
        } else if path == self.scratch {
            Zone::ScratchRoot
        } else if is_within(path, &self.scratch) {
            Zone::Scratch
        } else if roots().any(|root| is_within(path, root)) {
            Zone::Readable
        } else if devices().any(|device| path == device) {
            Zone::Device
        } else if roots()
            .chain(devices())
            .chain([self.scratch.as_path()])
            .any(|root| is_within(root, path))
        {
            Zone::Ancestor
        } else {
            Zone::Hidden
        }
    }
}

/// Says whether `path` is `folder` or lies under it. It compares bytes, as `Path::starts_with`
/// would parse both again for each root and each call served.
fn is_within(path: &Path, folder: &Path) -> bool {
    let [path, folder] = [path, folder].map(|it| it.as_os_str().as_bytes());
    let rest = path.strip_prefix(folder.strip_suffix(b"/").unwrap_or(folder));
    matches!(rest, Some([] | [b'/', ..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_path_that_stays_in_its_readable_folder_has_a_quick_answer() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        for name in ["scratch", "code", "code/lib", "code2"] {
            std::fs::create_dir(top.join(name)).unwrap();
        }
        for (link, target) in [("in", "lib"), ("up", ".."), ("proc", "/proc")] {
            std::os::unix::fs::symlink(target, top.join("code").join(link)).unwrap();
        }
        let files = Files::new(&top.join("scratch"), vec![top.join("code")]).unwrap();
        for (name, answer) in [
            ("code", Some(true)),
            ("code//in/", Some(true)),
            ("code/lib/../in", Some(true)),
            ("code/in/absent", Some(false)),
            ("code/up/code", None),
            ("code/../code2", None),
            ("code/proc/1", None),
            ("code/proc/0", None),
            ("code2", None),
            ("scratch/absent", None),
        ] {
            assert_eq!(files.has_readable(&top.join(name), true), answer, "{name}");
        }
    }

    #[test]
    fn a_path_is_in_a_zone_by_whole_names() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        for name in ["scratch", "code"] {
            std::fs::create_dir(top.join(name)).unwrap();
        }
        let files = Files::new(&top.join("scratch"), vec![top.join("./code/")]).unwrap();
        for (name, zone) in [
            ("scratch", Zone::ScratchRoot),
            ("scratch/a", Zone::Scratch),
            ("scratch-2/a", Zone::Hidden),
            ("scrat", Zone::Hidden),
            ("code", Zone::Readable),
            ("code/a/b", Zone::Readable),
            ("code.key", Zone::Hidden),
        ] {
            assert_eq!(files.zone(&top.join(name)), zone, "{name}");
        }
        for ancestor in top.ancestors() {
            assert_eq!(files.zone(ancestor), Zone::Ancestor, "{ancestor:?}");
        }
    }
}
