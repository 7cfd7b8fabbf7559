//! Native actions: JSON on standard input and in the first argument, the result on the last line.

use memchr::memrchr;
use serde_json::value::RawValue;
use trapeze_sandbox::{Command, End};

use super::failure::{Failure, NATIVE_RESULT};
use crate::code::EXEC;
use crate::contract::Variables;
use crate::log::{Log, Stream};
use crate::site::Site;
use crate::{Limits, Size};

/// The kernel's limit on one argument.
const MAX_ARGUMENT_BYTES: usize = 131_071;

pub(super) fn command(site: &Site, environment: Variables, value: &str) -> Command {
    let argument = (value.len() <= MAX_ARGUMENT_BYTES).then(|| value.to_owned());
    Command {
        program: site.inside.code.join(EXEC).to_string_lossy().into(),
        arguments: Vec::from_iter(argument),
        environment,
        directory: site.inside.code.to_string_lossy().into(),
        keep_channel: false,
    }
}

/// Passes standard output on to the log, except its last line that is not blank.
#[derive(Default)]
pub(super) struct LastLine {
    held: Vec<u8>,
    /// Whether the line's start has gone to the log, because it was too long for a result.
    overlong: bool,
}

impl LastLine {
    pub fn push(&mut self, bytes: &[u8], limit: Size, log: &mut Log) {
        let earlier = self.held.len();
        self.held.extend_from_slice(bytes);
        let text = bytes.trim_ascii_end();
        if !text.is_empty()
            && let Some(end) = memrchr(b'\n', &self.held[..earlier + text.len()])
        {
            log.output(Stream::Out, &self.held[..=end]);
            self.held.drain(..=end);
            self.overlong = false;
        }
        // Two bytes more for the line end.
        if self.held.len() > limit.bytes().saturating_add(2) {
            let start = self.held.trim_ascii_end().len();
            log.output(Stream::Out, &self.held[..start]);
            self.held.drain(..start);
            self.held.truncate(2);
            self.overlong |= start > 0;
        }
    }

    /// As on the docker skeleton, a result counts whatever the exit status.
    pub fn finish(self, end: End, limits: &Limits, log: &mut Log) -> Result<String, Failure> {
        let line = self.held.trim_ascii();
        let result = serde_json::from_slice::<&RawValue>(line).ok();
        let result = result.map(RawValue::get);
        let failure = match (end, result.filter(|json| json.starts_with(['{', '[']))) {
            (End::Exited(_), _) if self.overlong || line.len() > limits.result.bytes() => {
                Failure::Result(limits.result)
            }
            (End::Exited(_), Some(json)) => return Ok(json.into()),
            (End::Exited(0), None) => Failure::NotADictionary(NATIVE_RESULT),
            (end, _) => Failure::of(end, limits),
        };
        log.output(Stream::Out, &self.held);
        Err(failure)
    }
}
