//! The lines that the proxy and a language's runner exchange on descriptor 3.
//!
//! The runner shares its process with the action, so nothing that it says is trusted.

use memchr::{memchr, memmem};
use serde_json::json;
use serde_json::value::RawValue;
use trapeze_sandbox::End;

use super::output::{Message, OutputReader, Source};
use super::{Program, Variables};
use crate::error::ActivationError;
use crate::log::{Log, Stream};
use crate::settings::Limits;

const MAX_NOTES: usize = 2;
const LONGEST_VERB: usize = "result ".len();

/// This message asks a copy of a template to show that it works, by answering `loaded`.
pub(crate) const PING_MESSAGE: &[u8] = b"\"ping\"\n";
/// This message tells a runner that no more samples will come. It answers `loaded`.
pub(crate) const REST_MESSAGE: &[u8] = b"\"rest\"\n";
/// This message tells a loaded runner to become the template.
pub(crate) const FREEZE_MESSAGE: &[u8] = b"\"freeze\"\n";

/// Gives the message that tells a started runner to load `program`. It answers `loaded`.
pub(crate) fn load_message(program: &Program, has_samples: bool, limits: &Limits) -> Vec<u8> {
    let message = json!({
        "isSingleFile": program.kind.is_single_file,
        "main": program.main,
        "env": program.variables,
        "hasSamples": has_samples,
        "memoryBytes": limits.memory.0,
    });
    format!("{message}\n").into()
}

/// Gives the message that has a runner call the action on a sample. With the `round` of a warm-up, the
/// runner then waits for another message. Without one, it takes the sample for a request.
pub(crate) fn sample_message(sample: &str, round: Option<usize>) -> Vec<u8> {
    let deadline = trapeze_common::clock::since_1970().as_millis() + 60_000;
    let env = json!({
        "TRAPEZE_WARM_UP": "1",
        "__OW_ACTION_NAME": "/warm-up/warm-up",
        "__OW_ACTION_VERSION": "0.0.0",
        "__OW_ACTIVATION_ID": "warm-up",
        "__OW_DEADLINE": deadline.to_string(),
        "__OW_NAMESPACE": "warm-up",
        "__OW_TRANSACTION_ID": "warm-up",
    });
    let round = round.unwrap_or(0);
    format!("{{\"round\":{round},\"env\":{env},\"value\":{sample}}}\n").into()
}

/// Gives the message that hands a loaded runner its request.
pub(super) fn run_message(variables: &Variables, parameters: &str) -> Vec<u8> {
    let env = json!(variables);
    format!("{{\"round\":0,\"env\":{env},\"value\":{parameters}}}\n").into()
}

/// A `RunnerOutput` collects a runner's messages, and logs both of its standard streams.
pub(super) struct RunnerOutput {
    line: Vec<u8>,
    out_of_memory_text: Option<&'static [u8]>,
    is_out_of_memory: bool,
}

impl RunnerOutput {
    /// Makes a reader for an interpreter that prints `out_of_memory_text` and aborts when it reaches
    /// its own heap limit, if it has one.
    pub fn new(out_of_memory_text: Option<&'static [u8]>) -> Self {
        Self {
            line: Vec::new(),
            out_of_memory_text,
            is_out_of_memory: false,
        }
    }

    fn push_line(
        &mut self,
        bytes: &[u8],
        limits: &Limits,
    ) -> Option<Result<Message, ActivationError>> {
        let end = memchr(b'\n', bytes);
        self.line
            .extend_from_slice(&bytes[..end.unwrap_or(bytes.len())]);
        if self.line.len() > limits.result.bytes().saturating_add(LONGEST_VERB) {
            return Some(Err(ActivationError::Result(limits.result)));
        }
        end.map(|_| parse(&std::mem::take(&mut self.line)))
    }
}

impl OutputReader for RunnerOutput {
    fn push(
        &mut self,
        source: Source,
        bytes: &[u8],
        limits: &Limits,
        log: &mut Log,
    ) -> Option<Result<Message, ActivationError>> {
        match source {
            Source::Channel => return self.push_line(bytes, limits),
            Source::Stdout => log.output(Stream::Out, bytes),
            Source::Stderr => {
                let is_there = |text| memmem::find(bytes, text).is_some();
                self.is_out_of_memory |= self.out_of_memory_text.is_some_and(is_there);
                log.output(Stream::Err, bytes);
            }
        }
        None
    }

    fn ended(
        &mut self,
        end: End,
        limits: &Limits,
        _: &mut Log,
    ) -> Result<Message, ActivationError> {
        Err(match end {
            End::Signalled(_) if self.is_out_of_memory => ActivationError::Memory(limits.memory),
            end => ActivationError::of(end, limits),
        })
    }
}

fn parse(line: &[u8]) -> Result<Message, ActivationError> {
    use ActivationError::{NotADictionary, Protocol, Threw};

    let line = str::from_utf8(line).map_err(|_| Protocol)?;
    let (verb, json) = line.split_once(' ').ok_or(Protocol)?;
    let json: &RawValue = serde_json::from_str(json).map_err(|_| Protocol)?;
    match verb {
        "loaded" => serde_json::from_str(json.get())
            .map(|(obstacle, mut notes): (_, Vec<_>)| {
                notes.truncate(MAX_NOTES);
                Message::Loaded { obstacle, notes }
            })
            .or(Err(Protocol)),
        "result" if json.get().starts_with(['{', '[']) => Ok(Message::Result(json.get().into())),
        "result" => Err(NotADictionary {
            expected: "dictionary",
            advice: "",
        }),
        "threw" => Err(serde_json::from_str(json.get()).map_or(Protocol, Threw)),
        _ => Err(Protocol),
    }
}
