//! What the proxy reads from a process and from its supervisor. The parsers are private, so their properties are in
//! proxy/src/fuzz.rs.

use trapeze_monitor::activation::ContextHandle;
use trapeze_proxy::fuzz;

use crate::shim::Shim;
use crate::target::Check;

fn with_context(check: fn(&[u8], &ContextHandle) -> bool) -> impl Check {
    let shim = Shim::new();
    let context = shim.new_context();
    move |input: &[u8]| {
        let _runtime = shim.runtime.enter();
        check(input, &context)
    }
}

pub fn supervisor_report() -> impl Check {
    with_context(|input, context| {
        trapeze_sandbox::fuzz::supervisor_report(input, |event| fuzz::log_event(event, context))
    })
}

pub fn runner_message() -> impl Check {
    with_context(fuzz::runner_message)
}

pub fn native_output() -> impl Check {
    with_context(fuzz::native_output)
}

pub fn log_output() -> impl Check {
    with_context(fuzz::log_output)
}
