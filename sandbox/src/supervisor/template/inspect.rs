//! Checks that copies of a process would share nothing that one of them could change.
//!
//! The process has one thread, which is stopped, and no living relative. So what is found holds.

use std::ffi::OsStr;
use std::fs;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::arch::{self, Registers};
use crate::broker::Memory;
use crate::files::{Files, Zone};

/// Checks that the process `pid` is fit to be a template. The error completes "the action …".
pub fn shares_nothing(pid: i32, registers: &Registers, files: &Files) -> Result<(), String> {
    let unreadable = |error| format!("could not be examined: {error}");
    let own = |name: &str| format!("/proc/{pid}/{name}");

    // Copies would share its offset, its flags, and whatever is queued in it.
    if let Some(descriptor) = fs::read_dir(own("fd")).map_err(unreadable)?.next() {
        let file = descriptor.and_then(|link| fs::read_link(link.path()));
        return Err(format!("keeps {:?} open", file.map_err(unreadable)?));
    }
    // A file that is held outlives the purge, and so would its mode and times.
    for link in ["cwd", "exe"] {
        let path = fs::read_link(own(link)).map_err(unreadable)?;
        if files.zone(&path) == Zone::Scratch {
            return Err(format!("holds on to {path:?} in the scratch directory"));
        }
    }

    // Each fork uses up some of it, so the template's end would count the activations.
    let limits = fs::read_to_string(own("limits")).map_err(unreadable)?;
    let processor_time = limits
        .lines()
        .find_map(|line| line.strip_prefix("Max cpu time"));
    if !processor_time.is_some_and(|limit| limit.trim_start().starts_with("unlimited")) {
        return Err("has a limit on its processor time".into());
    }

    let listing = fs::read(own("maps")).map_err(unreadable)?;
    let lines = listing
        .split(|&byte| byte == b'\n')
        .filter(|line| !line.is_empty());
    let mappings: Option<Vec<_>> = lines.map(Mapping::parse).collect();
    let mappings = mappings.ok_or("has a mapping that cannot be examined")?;
    if let Some(mapping) = mappings.iter().find(|mapping| !mapping.is_harmless(files)) {
        let kind = if mapping.is_shared { "shared " } else { "" };
        return Err(format!("keeps a {kind}mapping of {:?}", mapping.path));
    }

    // The kernel writes each copy's id where the code asked, which must not be over this instruction.
    let call = registers.call_instruction();
    let is_fixed = |mapping: &Mapping<'_>| {
        mapping.range.start <= call.start && call.end <= mapping.range.end && !mapping.is_writable
    };
    let mut instruction = [0; arch::CALL_INSTRUCTION.len()];
    let is_call = Memory(pid).read_bytes(call.start, &mut instruction).is_ok()
        && instruction == arch::CALL_INSTRUCTION;
    if !(is_call && mappings.iter().any(is_fixed)) {
        return Err("forked from code that could change".into());
    }
    Ok(())
}

struct Mapping<'a> {
    range: Range<u64>,
    is_writable: bool,
    is_shared: bool,
    is_file: bool,
    path: &'a Path,
}

impl<'a> Mapping<'a> {
    /// Parses a line of `/proc/PID/maps`, which is `start-end rwxp offset device inode path`.
    fn parse(line: &'a [u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = line.splitn(6, |&byte| byte == b' ').collect();
        let (&[range, rights, _, device, inode], path) = fields.split_first_chunk()?;
        let (start, end) = str::from_utf8(range).ok()?.split_once('-')?;
        let address = |hex| u64::from_str_radix(hex, 16).ok();
        let path = path.first().map_or(&[][..], |path| path.trim_ascii_start());
        Some(Self {
            range: address(start)?..address(end)?,
            is_writable: *rights.get(1)? != b'-',
            is_shared: *rights.get(3)? != b'p',
            is_file: device != b"00:00" || inode != b"0",
            path: Path::new(OsStr::from_bytes(path)),
        })
    }

    /// Says whether copies can inherit this mapping without sharing anything writable. A readable
    /// file was opened read-only, so no mapping of it can be made to write.
    fn is_harmless(&self, files: &Files) -> bool {
        match self.is_file.then(|| files.zone(self.path)) {
            Some(Zone::Readable) => true,
            None | Some(Zone::Device) => !self.is_shared,
            Some(_) => false,
        }
    }
}
