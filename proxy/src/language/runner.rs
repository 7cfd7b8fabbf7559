//! The lines that the proxy and a language's runner exchange on descriptor 3.
//!
//! The runner shares its process with the action, so nothing that it says is trusted.

use memchr::{memchr, memmem};
use serde_json::json;
use serde_json::value::RawValue;
use trapeze_sandbox::End;

use super::Variables;
use super::output::{Message, OutputReader, Source};
use crate::error::ActivationError;
use crate::log::{Log, Stream};
use crate::settings::Limits;

const LONGEST_VERB: usize = "result ".len();

/// This message asks a copy of a template to show that it works, by answering `loaded`.
pub(crate) const PING_MESSAGE: &[u8] = b"\"ping\"\n";
/// This message tells a loaded runner to become the template.
pub(crate) const FREEZE_MESSAGE: &[u8] = b"\"freeze\"\n";

/// Gives the message that hands a loaded runner its request.
pub(super) fn run_message(variables: &Variables, parameters: &str) -> Vec<u8> {
    format!("{{\"env\":{},\"value\":{parameters}}}\n", json!(variables)).into()
}

/// A `RunnerOutput` collects a runner's messages, and logs both of its standard streams.
pub(super) struct RunnerOutput {
    line: Vec<u8>,
    out_of_memory_text: &'static [u8],
    is_out_of_memory: bool,
}

impl RunnerOutput {
    /// Makes a reader for an interpreter that prints `out_of_memory_text` and aborts when it reaches
    /// its own heap limit.
    pub fn new(out_of_memory_text: &'static [u8]) -> Self {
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
                self.is_out_of_memory |= memmem::find(bytes, self.out_of_memory_text).is_some();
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
            .map(|obstacle| Message::Loaded { obstacle })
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
