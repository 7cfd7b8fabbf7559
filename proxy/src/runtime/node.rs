//! Node actions: how the runner is started, and the lines exchanged with it on descriptor 3.
//!
//! The runner shares its process with the action, so nothing that it says is trusted.

use memchr::{memchr, memmem};
use serde_json::json;
use serde_json::value::RawValue;
use trapeze_sandbox::{Command, End};

use super::action::Action;
use super::failure::Failure;
use crate::Limits;
use crate::contract::Variables;
use crate::site::Site;

const LONGEST_VERB: usize = "result ".len();

/// The answer is `loaded`.
pub(super) const PING_MESSAGE: &[u8] = b"\"ping\"\n";
pub(super) const FREEZE_MESSAGE: &[u8] = b"\"freeze\"\n";

/// As many as Node has by default.
const MAX_HELPER_THREADS: usize = 4;

pub(super) fn command(
    site: &Site,
    environment: Variables,
    limits: &Limits,
    as_template: bool,
) -> Result<Command, Failure> {
    let missing = "Node is not on the PATH; install it, or name it with --node";
    let node = site.node.as_ref();
    let node = node.ok_or_else(|| Failure::NotStarted(missing.into()))?;
    // V8 then collects garbage before the sandbox's limit is reached.
    let heap_megabytes = ((limits.memory.0 >> 20) * 3 / 4).max(16);
    let runner = site.inside.runtime.join("start.js");
    let mut arguments = vec![
        format!("--max-old-space-size={heap_megabytes}"),
        "--expose-gc".into(),
        runner.to_string_lossy().into(),
    ];
    if as_template {
        // Every copy starts the helpers again, and would compile again what V8 had discarded.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let helpers = (cores - 1).clamp(1, MAX_HELPER_THREADS);
        arguments.splice(
            ..0,
            [
                format!("--v8-pool-size={helpers}"),
                "--no-flush-bytecode".into(),
                // Its timer runs out while the template waits, and each copy would begin a full collection.
                "--no-memory-reducer".into(),
            ],
        );
        arguments.push("template".into());
    }
    Ok(Command {
        program: node.to_string_lossy().into(),
        arguments,
        environment,
        directory: site.inside.code.to_string_lossy().into(),
        keep_channel: true,
    })
}

pub(super) fn load_message(action: &Action) -> Vec<u8> {
    let message = json!({ "kind": action.kind, "main": action.main, "env": action.variables });
    format!("{message}\n").into()
}

pub(super) fn run_message(context: &Variables, value: &str) -> Vec<u8> {
    format!("{{\"env\":{},\"value\":{value}}}\n", json!(context)).into()
}

pub(super) enum Message {
    /// With the reason, if the process cannot be a template.
    Loaded(Option<String>),
    /// A JSON object or array.
    Result(String),
}

/// Collects what the runner says.
#[derive(Default)]
pub(super) struct Listener {
    line: Vec<u8>,
    heap_exhausted: bool,
}

impl Listener {
    /// `None` until a line is whole.
    pub fn push(&mut self, bytes: &[u8], limits: &Limits) -> Option<Result<Message, Failure>> {
        let end = memchr(b'\n', bytes);
        self.line
            .extend_from_slice(&bytes[..end.unwrap_or(bytes.len())]);
        if self.line.len() > limits.result.bytes().saturating_add(LONGEST_VERB) {
            return Some(Err(Failure::Result(limits.result)));
        }
        end.map(|_| parse(&std::mem::take(&mut self.line)))
    }

    pub fn overhear(&mut self, stderr: &[u8]) {
        self.heap_exhausted |= memmem::find(stderr, b"JavaScript heap out of memory").is_some();
    }

    /// V8 aborts when its own heap limit is reached.
    pub fn failure(&self, end: End, limits: &Limits) -> Failure {
        match end {
            End::Signalled(_) if self.heap_exhausted => Failure::Memory(limits.memory),
            end => Failure::of(end, limits),
        }
    }
}

fn parse(line: &[u8]) -> Result<Message, Failure> {
    let line = str::from_utf8(line).map_err(|_| Failure::Protocol)?;
    let (verb, json) = line.split_once(' ').ok_or(Failure::Protocol)?;
    let json: &RawValue = serde_json::from_str(json).map_err(|_| Failure::Protocol)?;
    match verb {
        "loaded" => serde_json::from_str(json.get())
            .map(Message::Loaded)
            .or(Err(Failure::Protocol)),
        "result" if json.get().starts_with(['{', '[']) => Ok(Message::Result(json.get().into())),
        "result" => Err(Failure::NotADictionary("dictionary")),
        "threw" => Err(serde_json::from_str(json.get()).map_or(Failure::Protocol, Failure::Threw)),
        _ => Err(Failure::Protocol),
    }
}
