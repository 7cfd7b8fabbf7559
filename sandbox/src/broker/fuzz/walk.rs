//! The fuzz target of the walk along a path. It looks up only names from a fixed list, and only with `O_PATH`, so it
//! neither reads nor changes a file of the machine.

use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::fcntl::{OFlag, open};
use nix::sys::stat::{Mode, fstat};
use nix::sys::statfs::{PROC_SUPER_MAGIC, fstatfs};

use super::as_caller;
use crate::broker::paths::Named;
use crate::ids::NO_SUCH_ID;

const PLAIN: [&str; 11] = [
    "", ".", "..", "folder", "file", "absent", "up", "home", "loop", "dangling", "to-file",
];
/// `REAL` stands for the caller's real id.
const NEAR_PROC: [&str; 13] = [
    "to-proc",
    "to-self",
    "proc",
    "self",
    "thread-self",
    "1",
    "2",
    "REAL",
    "task",
    "fd",
    "cwd",
    "root",
    "status",
];
/// This many names are enough to pass the limit on links.
const MOST_NAMES: usize = 100;

/// Fills an empty folder with the files and links that [`path_walk`] names.
pub fn lay_out_walk(home: &Path) {
    fs::create_dir(home.join("folder")).unwrap();
    fs::write(home.join("file"), "").unwrap();
    symlink(home, home.join("home")).unwrap();
    for (link, target) in [
        ("folder/up", ".."),
        ("loop", "loop"),
        ("dangling", "absent"),
        ("to-file", "folder/up/file"),
        ("to-proc", "/proc/"),
        ("to-self", "/proc/self/task/.."),
    ] {
        symlink(target, home.join(link)).unwrap();
    }
}

/// Follows a path from `home`. A name that is not listed stands for one that is, and an input that begins with `!`
/// does not follow a last link. The walk never ends in the real `/proc`, and cannot tell a real id from an unused one.
/// Away from `/proc`, it ends where the kernel's does.
pub fn path_walk(input: &[u8], home: &Path) -> bool {
    let (follow, input) = input
        .strip_prefix(b"!")
        .map_or((true, input), |rest| (false, rest));
    let listed = [&PLAIN[..], &NEAR_PROC].concat();
    let name = |given: &[u8]| {
        let other = given.iter().map(|&byte| usize::from(byte)).sum::<usize>() % listed.len();
        *listed
            .iter()
            .find(|it| it.as_bytes() == given)
            .unwrap_or(&listed[other])
    };
    let names = Vec::from_iter(input.split(|&byte| byte == b'/').take(MOST_NAMES).map(name));
    let path = |real: i32| {
        format!(
            "{}/{}",
            home.display(),
            names.join("/").replace("REAL", &real.to_string())
        )
    };
    let identity = |file: OwnedFd| fstat(&file).map(|it| (it.st_dev, it.st_ino));
    as_caller(|caller| {
        let walk = |real| {
            let mut named = Named::from_path(Path::new(&path(real)));
            named.follow = follow;
            caller.walk(&named, OFlag::O_PATH, Mode::empty())
        };
        let found = walk(caller.tid);
        let is_in_proc = |file| fstatfs(file).unwrap().filesystem_type() == PROC_SUPER_MAGIC;
        assert!(!found.as_ref().is_ok_and(is_in_proc));
        let (found, is_plain) = (
            found.and_then(identity),
            names.iter().all(|it| PLAIN.contains(it)),
        );
        assert_eq!(found.err(), walk(NO_SUCH_ID).err());
        if is_plain {
            let last = if follow {
                OFlag::empty()
            } else {
                OFlag::O_NOFOLLOW
            };
            let by_the_kernel = open(
                &*path(0),
                OFlag::O_PATH | OFlag::O_CLOEXEC | last,
                Mode::empty(),
            );
            assert_eq!(found, by_the_kernel.and_then(identity));
        }
        found.is_ok()
    })
}
