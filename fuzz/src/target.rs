//! What a target is, and how it is given one input.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::seeds;

/// A `Check` gives a parser one input. It panics if a property does not hold, and otherwise says whether the
/// parser accepted the input.
pub(crate) trait Check: FnMut(&[u8]) -> bool + 'static {}
impl<T: FnMut(&[u8]) -> bool + 'static> Check for T {}

#[derive(Debug)]
pub struct Target {
    pub name: &'static str,
    pub(crate) set_up: fn() -> Box<dyn Check>,
}

/// A `Running` is a target with all that it has set up, such as a database.
#[allow(missing_debug_implementations, reason = "it holds only a closure")]
pub struct Running(Box<dyn Check>);

/// Panics are counted, because Tokio hides those of its tasks.
static PANICS: AtomicUsize = AtomicUsize::new(0);

impl Target {
    pub fn start(&self) -> Running {
        static COUNTING: Once = Once::new();
        COUNTING.call_once(|| {
            let report = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                PANICS.fetch_add(1, Ordering::Relaxed);
                report(panic);
            }));
        });
        Running((self.set_up)())
    }
}

impl Running {
    /// Says whether the input is accepted. If anything panics meanwhile, this panics with the input.
    pub fn accepts(&mut self, input: &[u8]) -> bool {
        let earlier = PANICS.load(Ordering::Relaxed);
        match panic::catch_unwind(AssertUnwindSafe(|| self.0(input))) {
            Ok(is_accepted) if PANICS.load(Ordering::Relaxed) == earlier => is_accepted,
            _ => panic!("this input fails: {:.4000}", seeds::escaped(input)),
        }
    }
}
