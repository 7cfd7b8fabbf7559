//! Checks that copies of a process would share nothing that one of them could change.
//!
//! The process has one thread, which is stopped, and no living relative. So what is found holds.

use std::fs;

use super::mapping::Mapping;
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
    if limit(&limits, "Max cpu time") != Some("unlimited") {
        return Err("has a limit on its processor time".into());
    }

    let listing = fs::read(own("maps")).map_err(unreadable)?;
    let mappings = Mapping::parse_all(&listing);
    let mappings = mappings.ok_or("has a mapping that cannot be examined")?;
    if let Some(mapping) = mappings.iter().find(|mapping| !is_harmless(mapping, files)) {
        let kind = if mapping.is_shared { "shared " } else { "" };
        return Err(format!("keeps a {kind}mapping of {:?}", mapping.path));
    }

    // The supervisor writes to the template's stack, which must not be over this instruction.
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

/// Says whether copies can inherit a mapping without sharing anything writable. A readable file was opened
/// read-only, so no mapping of it can be made to write.
fn is_harmless(mapping: &Mapping<'_>, files: &Files) -> bool {
    match mapping.is_file.then(|| files.zone(mapping.path)) {
        Some(Zone::Readable) => true,
        None | Some(Zone::Device) => !mapping.is_shared,
        Some(_) => false,
    }
}

/// Finds a soft limit in the text of a process's `limits` file.
fn limit<'a>(limits: &'a str, name: &str) -> Option<&'a str> {
    let values = limits.lines().find_map(|line| line.strip_prefix(name))?;
    values.split_whitespace().next()
}
