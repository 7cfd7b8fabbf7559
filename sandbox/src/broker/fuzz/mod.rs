//! The fuzz targets of the broker, whose [`Caller`] is this thread. Those here open no path that an input names.
#![allow(clippy::unwrap_used, reason = "a panic is how a target fails")]

pub(crate) mod buffer;
pub(crate) mod structures;
pub(crate) mod walk;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use nix::errno::Errno;
use nix::sys::signal::SigSet;
use nix::sys::signalfd::SignalFd;
use nix::unistd::gettid;

use super::paths::Named;
use super::procfs::Entry;
use super::procfs::texts::{self, Text};
use super::{Caller, PathArgument, State, TimeFormat, kernel_paths, process, routine, stand_ins};
use crate::files::{Files, Zone};
use crate::ids::{Ids, OF_A_NEW_PROCESS};
use crate::reporter::Reporter;
use crate::setting::Setting;
use crate::wire::Wire;
use crate::{Limits, NameServer};

const READABLE: &str = "/usr";
/// Nothing is written here. It only has to exist.
const SCRATCH: &str = "/tmp";

pub(crate) fn setting() -> Setting {
    let files = Files::new(Path::new(SCRATCH), vec![READABLE.into()]).unwrap();
    let address = ([127, 0, 0, 1], 53).into();
    Setting {
        ruleset: files.ruleset().unwrap(),
        files,
        limits: Limits {
            memory_bytes: 0,
            tasks: 0,
            scratch_bytes: 0,
        },
        watches_includes: true,
        ports: Vec::new(),
        diverted: Vec::new(),
        name_server: NameServer {
            address,
            reported_as: address,
        },
        substitutes: vec![("/etc/resolv.conf".into(), "/usr/resolv.conf".into())],
        host_root: None,
        container: None,
        largest_template_bytes: None,
        filter: Vec::new(),
        child_signals: SignalFd::new(&SigSet::empty()).unwrap(),
    }
}

fn as_caller(work: impl FnOnce(&mut Caller<'_, '_>) -> bool) -> bool {
    thread_local! {
        static PARTS: (Setting, Wire) = (setting(), Wire::pair().unwrap().0);
    }
    let tid = gettid().as_raw();
    PARTS.with(|(setting, wire)| {
        work(&mut Caller {
            is_alone: false,
            tid,
            setting,
            ids: &Ids::new(tid, OF_A_NEW_PROCESS),
            state: &mut State::new(OF_A_NEW_PROCESS),
            reporter: &mut Reporter::new(wire),
        })
    })
}

/// Copies a path and times out of memory. The first byte says where in a page they begin. A path is read
/// exactly, or refused as the kernel would refuse it.
pub fn call_memory(input: &[u8]) -> bool {
    const PAGE: usize = 4096;
    let Some((place, bytes)) = input.split_first() else {
        return false;
    };
    let mut memory = vec![0; bytes.len() + 3 * PAGE];
    let start = memory.as_ptr().align_offset(PAGE) + usize::from(*place) * 17 % PAGE;
    memory[start..][..bytes.len()].copy_from_slice(bytes);
    let address = memory[start..].as_ptr() as u64;
    as_caller(|caller| {
        use TimeFormat::{Microseconds, Nanoseconds, Seconds};
        for format in [Seconds, Microseconds, Nanoseconds] {
            let [accessed, _] = caller.read_times(address, format).unwrap();
            assert_eq!(accessed.tv_sec().to_ne_bytes(), memory[start..][..8]);
        }
        let expected = match bytes.split(|&byte| byte == 0).next().unwrap() {
            [] => Err(Errno::ENOENT),
            path if path.len() >= libc::PATH_MAX as usize => Err(Errno::ENAMETOOLONG),
            path => Ok(OsStr::from_bytes(path).to_owned()),
        };
        let named = caller.name(PathArgument::new(libc::AT_FDCWD, address));
        assert_eq!(named.map(|it| it.path.into_os_string()), expected);
        expected.is_ok()
    })
}

/// Sorts and splits a path, and says whether the supervisor would open another file for it. In `/proc`, that must
/// be one of the caller's own.
pub fn path(input: &[u8]) -> bool {
    let path = Path::new(OsStr::from_bytes(input));
    routine::is_routine(path);
    let named = Named::from_path(path);
    let (folder, name) = named.split();
    assert!(Path::new(name).is_relative() && Path::new(name).components().count() == 1);
    let from_root = |path: &Path| Path::new("/").join(path);
    assert_eq!(from_root(&folder.path.join(name)), from_root(path));
    as_caller(|caller| {
        let (setting, files) = (caller.setting, &caller.setting.files);
        match files.zone(path) {
            Zone::Scratch | Zone::ScratchRoot => assert!(path.starts_with(&files.scratch)),
            Zone::Readable => assert!(path.starts_with(READABLE)),
            _ => {}
        }
        if let Some((_, rest)) = files.nearest_folder(path) {
            assert!(rest.is_relative() && !rest.as_os_str().is_empty());
        }
        let shared = stand_ins::for_shared_memory(setting, path);
        assert!(shared.iter().all(|file| files.zone(file) == Zone::Scratch));
        let substitute = stand_ins::substitute(setting, path);
        assert_eq!(substitute.is_some(), path == setting.substitutes[0].0);
        let entry = input
            .starts_with(b"/proc/")
            .then(|| caller.entry(path).ok());
        let real = match entry.as_ref().and_then(Option::as_ref) {
            None => return shared.is_some() || substitute.is_some(),
            Some(Entry::File(Text::Processors | Text::IdleMachine, _)) => return true,
            Some(Entry::Descriptors(real) | Entry::Link(real) | Entry::File(_, real)) => {
                Path::new(real)
            }
            Some(_) => return true,
        };
        assert!(real.starts_with(format!("/proc/{}", caller.tid)));
        assert!(!real.components().any(|part| part == Component::ParentDir));
        true
    })
}

/// Reads the start of a program, and says whether the kernel may execute it. An interpreter that is found is a path
/// that the file holds, whole.
pub fn program_head(input: &[u8]) -> bool {
    let read = |offset: u64, bytes: &mut [u8]| {
        let mut rest = input.get(offset as usize..).unwrap_or_default();
        std::io::Read::read(&mut rest, bytes).unwrap()
    };
    let found = kernel_paths::interpreter_of(&read);
    if let Ok(Some(path)) = &found {
        let path = path.as_os_str().as_bytes();
        assert!(!path.is_empty() && !path.contains(&0));
        let is_whole = |it: &[u8]| it.starts_with(path) && b" \t\n\0".contains(&it[path.len()]);
        assert!(
            [input, b"\0"]
                .concat()
                .windows(path.len() + 1)
                .any(is_whole)
        );
    }
    assert!(found.is_err() || input.starts_with(b"#!") || input.starts_with(b"\x7fELF"));
    found.is_ok()
}

/// Asserts that the texts about this thread have its virtual id and all their fields, whatever its name is.
pub(crate) fn assert_texts_are_whole() {
    as_caller(|caller| {
        let folder = format!("/proc/{}", caller.tid);
        let make = |text: Text| {
            text.make(
                &folder,
                caller.ids,
                &caller.setting.files,
                &caller.state.peaks,
            )
            .unwrap()
        };
        let [stat, status] =
            [Text::Stat, Text::Status].map(|it| String::from_utf8(make(it)).unwrap());
        assert!(stat.starts_with(&format!("{OF_A_NEW_PROCESS} (")));
        let fields = Vec::from_iter(stat.rsplit_once(") ").unwrap().1.split(' '));
        assert_eq!((fields.len(), fields[0], fields[1]), (50, "R", "1"));
        let ids = Vec::from_iter(status.split('\n').filter(|line| line.starts_with("Pid:")));
        assert_eq!(ids, [format!("Pid:\t{OF_A_NEW_PROCESS}")]);
        process::times(&folder).unwrap();
        true
    });
}

/// Returns the `maps` that a tree would be shown.
pub(crate) fn shown_maps(real: &[u8], files: &Files) -> Vec<u8> {
    texts::maps(real, files)
}
