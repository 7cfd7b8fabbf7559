//! The template's next copy. It is made ready while the current one runs, and executes none of the
//! action's code until that one can run no more.

use syscalls::Sysno;

use super::parked::{Parked, Stop};
use super::working_set::Touch;
use crate::arch::Registers;
use crate::supervisor::statuses::SetAside;
use crate::sys;

pub struct Spare {
    pub process: Parked,
    /// The copy is still to make these calls.
    touches: Vec<Touch>,
    is_in_a_call: bool,
}

impl Spare {
    pub fn new(process: Parked, touches: &[Touch]) -> Self {
        Self {
            process,
            touches: touches.to_vec(),
            is_in_a_call: false,
        }
    }

    pub fn is_ready(&self) -> bool {
        !self.is_in_a_call && self.touches.is_empty()
    }

    /// Says whether [`advance`](Self::advance) would have to wait for the kernel.
    pub fn is_busy(&self, aside: &SetAside) -> bool {
        self.is_in_a_call && !aside.has(self.process.pid())
    }

    /// Waits for the call that the copy is making, and begins its next one. Whether a call has succeeded
    /// does not matter, as it changes nothing.
    pub fn advance(&mut self, registers: Registers, aside: &mut SetAside) -> nix::Result<()> {
        if std::mem::take(&mut self.is_in_a_call) {
            self.process.expect(Stop::AtCall, aside)?;
        }
        let Some([from, from_count, to, to_count]) = self.touches.pop() else {
            return Ok(());
        };
        let pid = self.process.pid();
        let arguments = [pid as u64, from, from_count, to, to_count, 0];
        let call = registers.about_to_call(Sysno::process_vm_writev);
        self.process
            .begin_call(call.with_arguments(arguments), aside)?;
        self.is_in_a_call = true;
        sys::ptrace(libc::PTRACE_SYSCALL, pid, 0)
    }
}
