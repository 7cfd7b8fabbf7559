//! The parts of the sandbox that are specific to x86-64.

mod decode;
mod layout;
mod registers;
mod rules;

pub(crate) use decode::decode;
pub(crate) use layout::{stat_from, sysinfo_with};
pub(crate) use registers::{CALL_INSTRUCTION, Registers};
pub(crate) use rules::{OF_A_NEW_COPY, PER_USER, RULES};

pub(crate) const ELF_MACHINE: u16 = libc::EM_X86_64;
pub(crate) const AUDIT_ARCH: u32 = 0xC000_003E;
