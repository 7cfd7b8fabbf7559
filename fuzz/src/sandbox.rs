//! The supervisor's messages, system calls and `/proc`. The parsers are private, so their properties are in
//! sandbox/src/fuzz.rs.

use trapeze_sandbox::fuzz;

use crate::folder;
use crate::target::Check;

pub fn supervisor_request() -> impl Check {
    fuzz::supervisor_request
}

pub fn system_call() -> impl Check {
    fuzz::system_call
}

pub fn call_memory() -> impl Check {
    fuzz::call_memory
}

pub fn path() -> impl Check {
    fuzz::path
}

pub fn socket_address() -> impl Check {
    fuzz::socket_address
}

pub fn accepted_connection() -> impl Check {
    fuzz::accepted_connection
}

pub fn thread_name() -> impl Check {
    fuzz::thread_name
}

pub fn mapped_file() -> impl Check {
    let scratch = folder::temporary();
    move |input: &[u8]| fuzz::mapped_file(input, scratch.path())
}

pub fn program_head() -> impl Check {
    fuzz::program_head
}

pub fn control_messages() -> impl Check {
    fuzz::control_messages
}

pub fn path_walk() -> impl Check {
    let home = folder::temporary();
    fuzz::lay_out_walk(home.path());
    move |input: &[u8]| fuzz::path_walk(input, home.path())
}

pub fn robust_list() -> impl Check {
    fuzz::robust_list
}

pub fn capabilities() -> impl Check {
    fuzz::capabilities
}

pub fn call_structure() -> impl Check {
    fuzz::call_structure
}

pub fn interrupted_write() -> impl Check {
    fuzz::interrupted_write
}

pub fn message_header() -> impl Check {
    fuzz::message_header
}
