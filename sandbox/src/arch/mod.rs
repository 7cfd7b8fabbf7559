//! Everything that differs between processors: the rules, argument order, structure layouts and
//! registers. A port is one more folder here.

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
compile_error!("the Trapeze sandbox supports Linux on x86-64 only");

mod x86_64;

pub(crate) use x86_64::*;
