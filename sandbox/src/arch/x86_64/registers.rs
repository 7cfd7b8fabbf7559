//! Reads and changes the registers of a traced thread.

use std::ops::Range;

use nix::errno::Errno;
use nix::sys::ptrace;
use nix::unistd::Pid;
use syscalls::Sysno;

/// This is the machine code of the `syscall` instruction.
pub(crate) const CALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];

/// `Registers` holds the registers of a thread that is stopped in a system call.
#[derive(Clone, Copy)]
pub(crate) struct Registers(libc::user_regs_struct);

impl Registers {
    pub fn read(tid: i32) -> nix::Result<Self> {
        ptrace::getregs(Pid::from_raw(tid)).map(Self)
    }

    pub fn write(self, tid: i32) -> nix::Result<()> {
        ptrace::setregs(Pid::from_raw(tid), self.0)
    }

    pub fn number(&self) -> i32 {
        self.0.orig_rax as i32
    }

    pub fn arguments(&self) -> [u64; 6] {
        let all = &self.0;
        [all.rdi, all.rsi, all.rdx, all.r10, all.r8, all.r9]
    }

    /// Returns the addresses of the instruction that made this call.
    pub fn call_instruction(&self) -> Range<u64> {
        self.0.rip.wrapping_sub(CALL_INSTRUCTION.len() as u64)..self.0.rip
    }

    /// Rewinds a thread that has finished a call, so that the same instruction makes `call` next.
    pub fn about_to_call(mut self, call: Sysno) -> Self {
        self.0.rip = self.call_instruction().start;
        self.0.orig_rax = u64::MAX;
        self.with_result(call.id().into())
    }

    /// Rewinds a thread that has finished this call, so that it makes it again.
    pub fn about_to_call_again(self) -> Self {
        self.call().map_or(self, |call| self.about_to_call(call))
    }

    pub fn call(&self) -> Option<Sysno> {
        Sysno::new(usize::try_from(self.number()).ok()?)
    }

    /// Makes a thread that is entering a call make another one instead.
    pub fn calling<const N: usize>(mut self, call: Sysno, first_arguments: [u64; N]) -> Self {
        self.0.orig_rax = call.id() as u64;
        let mut arguments = self.arguments();
        arguments[..N].copy_from_slice(&first_arguments);
        self.with_arguments(arguments)
    }

    /// Returns the address of `bytes` that the thread is not using, where a signal's frame would go.
    pub fn below_the_stack(&self, bytes: u64) -> u64 {
        const RED_ZONE_BYTES: u64 = 128;
        self.0.rsp.wrapping_sub(RED_ZONE_BYTES + bytes) & !7
    }

    /// Replaces one argument, counted from 0.
    pub fn with_argument(self, index: usize, value: u64) -> Self {
        let mut arguments = self.arguments();
        arguments[index] = value;
        self.with_arguments(arguments)
    }

    pub fn with_arguments(mut self, arguments: [u64; 6]) -> Self {
        let all = &mut self.0;
        [all.rdi, all.rsi, all.rdx, all.r10, all.r8, all.r9] = arguments;
        self
    }

    pub fn stack_pointer(&self) -> u64 {
        self.0.rsp
    }

    /// Returns the call's return value. An error is its negated number.
    pub fn result(&self) -> i64 {
        self.0.rax.cast_signed()
    }

    pub fn with_result(mut self, result: i64) -> Self {
        self.0.rax = result.cast_unsigned();
        self
    }

    /// Makes a thread that is entering a call skip it, and get `outcome` as its result.
    pub fn skipped(mut self, outcome: Result<(), Errno>) -> Self {
        self.0.orig_rax = u64::MAX;
        self.with_result(outcome.map_or_else(|errno| -(errno as i64), |()| 0))
    }
}
