//! The fuzz targets of the tracer's decisions. They trace nothing and send no signal, and the only memory that they
//! give the tracer is a [`Buffer`](crate::broker::fuzz::buffer::Buffer).
#![allow(clippy::unwrap_used, reason = "a panic is how a target fails")]

pub(crate) mod messages;
pub(crate) mod structures;

use crate::arch::Registers;

/// Makes registers that all hold this value.
pub(crate) fn registers(value: u64) -> Registers {
    // SAFETY: the registers are integers, and the compiler checks that the sizes are equal.
    unsafe { std::mem::transmute([value; size_of::<Registers>() / 8]) }
}
