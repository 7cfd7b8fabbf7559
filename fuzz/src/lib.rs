//! A fuzz target for each parser. `scripts/fuzz` gives the targets to libFuzzer, and the tests give them their
//! seeds. docs/faults.md lists them.
#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a panic is how a target fails"
)]

mod api;
mod builds;
mod calls;
mod code;
mod files;
mod folder;
mod formats;
mod input;
pub mod mutation;
mod process;
#[cfg(test)]
mod replay;
mod s3;
mod sandbox;
pub mod seeds;
mod shim;
mod smtp;
mod target;
mod web;
mod worker;
mod workflows;

pub use target::{Running, Target};

/// Lists the targets, and gives each its two tests.
macro_rules! targets {
    ($($module:ident: $($name:ident),+;)+) => {
        pub const TARGETS: &[Target] = &[$($(Target {
            name: stringify!($name),
            set_up: || Box::new($module::$name()),
        },)+)+];

        #[cfg(test)]
        mod tests {
            $($(mod $name {
                #[test]
                fn gives_each_seed_its_verdict() {
                    crate::replay::seeds(crate::TARGETS, stringify!($name));
                }

                #[test]
                fn survives_damaged_seeds() {
                    crate::replay::damaged(crate::TARGETS, stringify!($name));
                }
            })+)+
        }
    };
}

targets! {
    api: api_request, api_http2, store_value, aws_json;
    s3: s3_request, s3_put, s3_chunked, s3_read, s3_delete, s3_complete;
    web: http_request, one_way_request, http_origin, tls_hello, dns_query, stand_in;
    smtp: smtp_commands, smtp_body;
    calls: label, call_parameters, action_result, web_result, dev_sample, envelope;
    worker: task_result, task_answer;
    workflows: workflow_data, workflow_expression, workflow_definition;
    formats: json, xml, gg_thunk, gg_message;
    builds: gg_client;
    process: runner_message, native_output, log_output, supervisor_report;
    sandbox: supervisor_request, system_call, call_memory, path, path_walk, socket_address, accepted_connection,
        control_messages, program_head, thread_name, mapped_file, robust_list, capabilities, call_structure,
        interrupted_write, message_header;
    code: code_file, code_tar, code_entries, warm_up_samples;
    files: policy, manifest;
}
