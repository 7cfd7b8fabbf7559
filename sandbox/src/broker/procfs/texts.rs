//! The texts of the files in `/proc`, without the numbers that another activation could have moved.
//!
//! Besides ids and inodes, those are the counts of page faults and of context switches, and the resident pages
//! of files. They show what others have left in the page cache, and how busy they are.

use std::ffi::{OsStr, OsString};
use std::fmt::Write as _;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use nix::errno::Errno;
use nix::unistd::{SysconfVar, sysconf};

use super::resident::{Peaks, Resident};
use crate::broker::inodes::hash;
use crate::files::{Files, Zone};
use crate::ids::Ids;
use crate::kernel_file;

const PAGE_KILOBYTES: u64 = 4;
/// A text is made in the supervisor's memory, and a process can make its `maps` hundreds of times this long.
const MAX_BYTES: u64 = 2 << 20;

/// These lines of `status` are given as they are. Any line that is not named here or rewritten is left out.
#[rustfmt::skip]
const PLAIN_LINES: &[&str] = &[
    "CapAmb", "CapBnd", "CapEff", "CapInh", "CapPrm", "Cpus_allowed", "Cpus_allowed_list", "Gid", "Groups",
    "Mems_allowed", "Mems_allowed_list", "Name", "NoNewPrivs", "Seccomp", "ShdPnd",
    "SigBlk", "SigCgt", "SigIgn", "SigPnd", "State", "THP_enabled", "Threads", "Uid", "Umask", "VmData",
    "VmExe", "VmLck", "VmLib", "VmPeak", "VmSize", "VmStk",
];

/// A `Text` is one kind of file.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Text {
    Processors,
    IdleMachine,
    /// The file of this name holds only what the process has set itself.
    Plain(&'static str),
    Maps,
    Stat,
    Statm,
    Status,
    SystemCall,
}

impl Text {
    pub fn of_a_process(name: &str) -> Option<Self> {
        Some(match name {
            "cmdline" => Self::Plain("cmdline"),
            "comm" => Self::Plain("comm"),
            "limits" => Self::Plain("limits"),
            "maps" => Self::Maps,
            "stat" => Self::Stat,
            "statm" => Self::Statm,
            "status" => Self::Status,
            "syscall" => Self::SystemCall,
            _ => return None,
        })
    }

    /// Makes the text from the real files in `folder`.
    pub fn make(
        self,
        folder: &str,
        ids: &Ids,
        files: &Files,
        peaks: &Peaks,
    ) -> nix::Result<Vec<u8>> {
        let bytes = |name| read(&format!("{folder}/{name}"));
        let text = |name| bytes(name).map(|it| String::from_utf8_lossy(&it).into_owned());
        let resident = || text("status").map(|status| peaks.read(&status));
        let made = match self {
            Self::Plain(name) => return bytes(name),
            Self::Maps => return Ok(maps(&bytes("maps")?, files)),
            Self::Processors => Some(processors(&text("cpuinfo")?)),
            Self::IdleMachine => idle_machine(),
            Self::Stat => stat(&text("stat")?, resident()?, ids),
            Self::Statm => statm(&text("statm")?, resident()?),
            Self::Status => {
                let real = text("status")?;
                Some(status(&real, peaks.read(&real), ids))
            }
            Self::SystemCall => Some(system_call(&text("syscall")?)),
        };
        made.map(String::into_bytes).ok_or(Errno::EIO)
    }
}

fn read(path: &str) -> nix::Result<Vec<u8>> {
    let bytes = kernel_file::head(path, MAX_BYTES).map_err(|_| Errno::ESRCH)?;
    match bytes.len() as u64 {
        MAX_BYTES => Err(Errno::ENOMEM),
        _ => Ok(bytes),
    }
}

pub(crate) fn status(real: &str, resident: Resident, ids: &Ids) -> String {
    let line = |line: &str| {
        let (name, value) = line.split_once(':')?;
        let kilobytes = |count: u64| Some(format!("{name}:\t{count:8} kB\n"));
        match name {
            "Tgid" | "Pid" | "PPid" | "TracerPid" | "NStgid" | "NSpid" | "NSpgid" | "NSsid" => {
                let id = value.split_whitespace().next()?.parse().ok()?;
                Some(format!("{name}:\t{}\n", ids.shown(id)))
            }
            "VmRSS" | "RssAnon" => kilobytes(resident.now),
            "VmHWM" => kilobytes(resident.peak),
            "RssFile" | "RssShmem" | "VmPTE" | "VmSwap" => kilobytes(0),
            "voluntary_ctxt_switches" | "nonvoluntary_ctxt_switches" => {
                Some(format!("{name}:\t0\n"))
            }
            _ => PLAIN_LINES.contains(&name).then(|| format!("{line}\n")),
        }
    };
    real.split('\n').filter_map(line).collect()
}

/// Rewrites a `stat` file, whose fields are numbered here as proc(5) numbers them. A copy's start time
/// would be that of the activation before it.
pub(crate) fn stat(real: &str, resident: Resident, ids: &Ids) -> Option<String> {
    let (id, rest) = real.split_once(' ')?;
    let (name, fields) = rest.rsplit_once(") ")?;
    let mut text = format!("{} {name})", ids.shown(id.parse().ok()?));
    for (number, field) in (3..=52).zip(fields.split_whitespace()) {
        match number {
            4..=6 => write!(text, " {}", ids.shown(field.parse().ok()?)),
            10..=13 | 22 | 39 | 42 => write!(text, " 0"),
            24 => write!(text, " {}", resident.now / PAGE_KILOBYTES),
            _ => write!(text, " {field}"),
        }
        .ok()?;
    }
    Some(text + "\n")
}

fn statm(real: &str, resident: Resident) -> Option<String> {
    let [size, _, _, rest] = Vec::from_iter(real.splitn(4, ' '))[..] else {
        return None;
    };
    Some(format!("{size} {} 0 {rest}", resident.now / PAGE_KILOBYTES))
}

/// Keeps only the number of the call. Its arguments may be real ids that the tracer has put there.
fn system_call(real: &str) -> String {
    match real.split_whitespace().next() {
        None | Some("running") => "running\n".into(),
        Some(number) => format!("{number}{}\n", " 0x0".repeat(8)),
    }
}

/// Rewrites the device and inode in each line, which is `start-end rwxp offset device inode path`.
pub(crate) fn maps(real: &[u8], files: &Files) -> Vec<u8> {
    let mut text = Vec::with_capacity(real.len());
    for line in real.split(|&byte| byte == b'\n') {
        let fields = Vec::from_iter(line.splitn(6, |&byte| byte == b' '));
        let Some((&[range, rights, offset, _, inode], path)) = fields.split_first_chunk() else {
            continue;
        };
        let path = without_inode(OsStr::from_bytes(path.concat().trim_ascii_start()));
        let numbers = match files.zone(Path::new(&path)) {
            _ if inode == b"0" => "00:00 0".into(),
            Zone::Readable => format!("00:01 {}", hash(Path::new(&path))),
            _ => format!("00:02 {}", hash(Path::new(&path))),
        };
        text.extend([range, rights, offset, numbers.as_bytes(), path.as_bytes()].join(&b' '));
        text.push(b'\n');
    }
    text
}

/// Takes the inode out of the path of a file that never had a name, which ends like `/#1234 (deleted)`.
pub(crate) fn without_inode(path: &OsStr) -> OsString {
    const DELETED: &[u8] = b" (deleted)";
    let unnamed = || {
        let rest = path.as_bytes().strip_suffix(DELETED)?;
        let folder = &rest[..=rest.iter().rposition(|byte| !byte.is_ascii_digit())?];
        let is_unnamed = folder.ends_with(b"/#") && folder.len() < rest.len();
        is_unnamed.then(|| OsString::from_vec([folder, b"0", DELETED].concat()))
    };
    unnamed().unwrap_or_else(|| path.into())
}

/// Gives each processor its nominal speed, as the present one follows the machine's load.
fn processors(real: &str) -> String {
    let value = real.lines().find_map(|line| line.strip_prefix("bogomips"));
    let bogomips = value.and_then(|it| it.trim_start_matches(['\t', ':', ' ']).parse().ok());
    let nominal = format!("cpu MHz\t\t: {:.3}\n", bogomips.unwrap_or(0_f64) / 2.0);
    let lines = real.split_inclusive('\n');
    let fixed = lines.map(|line| match line.starts_with("cpu MHz") {
        true => nominal.as_str(),
        false => line,
    });
    fixed.collect()
}

/// Makes a `/proc/stat` with idle processors. Node counts processors there, but the real file also
/// counts everybody's forks.
fn idle_machine() -> Option<String> {
    const TIMES: &str = "0 0 0 0 0 0 0 0 0 0";
    let mut text = format!("cpu  {TIMES}\n");
    for number in 0..sysconf(SysconfVar::_NPROCESSORS_ONLN).ok()?.unwrap_or(1) {
        writeln!(text, "cpu{number} {TIMES}").ok()?;
    }
    Some(text)
}
