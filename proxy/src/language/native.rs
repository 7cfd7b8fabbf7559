//! Native actions, which are programs of any kind. One gets its parameters as JSON on standard input
//! and in its first argument, and prints its result on the last line.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{fs, io};

use memchr::memrchr;
use serde_json::value::RawValue;
use trapeze_sandbox::{Command, End};

use super::output::{Message, OutputReader, Source};
use super::{Delivery, Language, Launch, Program, Sample, StockRuntime, Variables};
use crate::error::ActivationError;
use crate::log::{Log, Stream};
use crate::settings::Limits;
use crate::size::Size;

/// The program has this name in the code folder.
const EXEC: &str = "exec";
/// The kernel allows this much in one argument.
const MAX_ARGUMENT_BYTES: usize = 131_071;
const NO_RESULT: ActivationError = ActivationError::NotADictionary {
    expected: "dictionary or array",
    advice: " A result is JSON on the last line of standard output, whole on that line.",
};

pub(super) struct Native;

impl Language for Native {
    fn name(&self) -> &'static str {
        "native"
    }

    fn recognises(&self, code: Sample<'_>) -> bool {
        match code {
            Sample::Executable => true,
            Sample::Script(_) | Sample::Source(_) => false,
            Sample::Folder(folder) => folder.join(EXEC).is_file(),
        }
    }

    fn file_names(&self) -> &'static [&'static str] {
        &[EXEC]
    }

    fn finish_unpacking(&self, folder: &Path) -> io::Result<()> {
        // Many tools make zips without modes.
        fs::set_permissions(folder.join(EXEC), PermissionsExt::from_mode(0o755))
    }

    fn deliver(
        &self,
        launch: &Launch<'_>,
        program: &Program,
        parameters: String,
        variables: Variables,
    ) -> Delivery {
        let mut environment = launch.environment.clone();
        environment.extend(program.variables.clone().into_iter().chain(variables));
        let argument = (parameters.len() <= MAX_ARGUMENT_BYTES).then(|| parameters.clone());
        let command = Command {
            program: launch.code_folder.join(EXEC).to_string_lossy().into(),
            arguments: Vec::from_iter(argument),
            environment,
            directory: launch.code_folder.to_string_lossy().into(),
            keep_channel: false,
        };
        let stdin = parameters.into();
        Delivery::Execute { command, stdin }
    }

    fn output_reader(&self) -> Box<dyn OutputReader> {
        Box::new(NativeOutput::default())
    }

    fn stock_runtime(&self) -> StockRuntime {
        // This is what the docker skeleton does.
        StockRuntime {
            bad_argument_status: 404,
            bad_argument_ends_log: true,
            empty_code: Some("#!/bin/sh\n"),
        }
    }
}

/// A `NativeOutput` logs all of a program's output but the line that is its result.
#[derive(Default)]
struct NativeOutput {
    last_line: LastLine,
    /// This says whether the last line has been judged. After that, any further output is only logged.
    has_ended: bool,
}

impl OutputReader for NativeOutput {
    fn push(
        &mut self,
        source: Source,
        bytes: &[u8],
        limits: &Limits,
        log: &mut Log,
    ) -> Option<Result<Message, ActivationError>> {
        match source {
            Source::Stdout if self.has_ended => log.output(Stream::Out, bytes),
            Source::Stdout => self.last_line.push(bytes, limits.result, log),
            Source::Stderr => log.output(Stream::Err, bytes),
            // The channel is closed before the program starts.
            Source::Channel => return Some(Err(ActivationError::Protocol)),
        }
        None
    }

    fn ended(
        &mut self,
        end: End,
        limits: &Limits,
        log: &mut Log,
    ) -> Result<Message, ActivationError> {
        self.has_ended = true;
        let last_line = std::mem::take(&mut self.last_line);
        last_line.finish(end, limits, log).map(Message::Result)
    }

    fn flush(&mut self, limits: &Limits, log: &mut Log) {
        if !self.has_ended {
            let _ = self.ended(End::Stopped, limits, log);
        }
    }
}

/// A `LastLine` passes standard output on to the log, except its last line that is not blank.
#[derive(Default)]
struct LastLine {
    held: Vec<u8>,
    /// This is set when the line's start has gone to the log, because it was too long for a result.
    overlong: bool,
}

impl LastLine {
    fn push(&mut self, bytes: &[u8], limit: Size, log: &mut Log) {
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
        // The line end may take two bytes more.
        if self.held.len() > limit.bytes().saturating_add(2) {
            let start = self.held.trim_ascii_end().len();
            log.output(Stream::Out, &self.held[..start]);
            self.held.drain(..start);
            // A run of blanks is cut short, but keeps its line end, or the next line would be part of this one.
            let end = self.held.iter().position(|&byte| byte == b'\n');
            self.held.truncate(2);
            self.held.extend(end.filter(|&at| at >= 2).map(|_| b'\n'));
            self.overlong |= start > 0;
        }
    }

    /// Gives the result. As on the docker skeleton, it counts whatever the exit status.
    fn finish(self, end: End, limits: &Limits, log: &mut Log) -> Result<String, ActivationError> {
        let line = self.held.trim_ascii();
        let result = serde_json::from_slice::<&RawValue>(line).ok();
        let result = result.map(RawValue::get);
        let error = match (end, result.filter(|json| json.starts_with(['{', '[']))) {
            (End::Exited(_), _) if self.overlong || line.len() > limits.result.bytes() => {
                ActivationError::Result(limits.result)
            }
            (End::Exited(_), Some(json)) => return Ok(json.into()),
            (End::Exited(0), None) => NO_RESULT,
            (end, _) => ActivationError::of(end, limits),
        };
        log.output(Stream::Out, &self.held);
        Err(error)
    }
}
