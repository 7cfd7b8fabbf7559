//! Sorts a process's output into its log and what it has to tell the proxy.

use std::io;

use trapeze_monitor::activation::ContextHandle;
use trapeze_sandbox::{Command, End, Streams};

use super::config::Config;
use super::streams::ProcessStreams;
use crate::error::ActivationError;
use crate::language::{Language, Message, OutputReader, Source};
use crate::log::Log;
use crate::settings::Limits;

/// A `ProcessIo` is all the input and output of one process: its streams, its context,
/// and its log.
pub(crate) struct ProcessIo {
    pub(super) streams: ProcessStreams,
    pub context: ContextHandle,
    pub log: Log,
    limits: Limits,
    reader: Box<dyn OutputReader>,
}

impl ProcessIo {
    /// Takes over a new process, whose output is read as that of `language`.
    pub(super) fn new(
        streams: Streams,
        config: &Config,
        language: &dyn Language,
    ) -> io::Result<Self> {
        let limits = config.settings.limits;
        let context = ContextHandle::new(config.monitor.clone(), limits.result.bytes());
        Ok(Self {
            streams: ProcessStreams::new(streams, context.clone(), config.layout.tcp.clone())?,
            log: Log::new(config.settings.log, context.clone(), limits.log),
            context,
            limits,
            reader: language.output_reader(),
        })
    }

    /// Has a confined process execute a command of `language`.
    pub(super) fn execute(&mut self, language: &dyn Language, command: &Command, stdin: Vec<u8>) {
        self.reader = language.output_reader();
        self.streams.execute(command, stdin);
    }

    /// Cuts the process off from the shim and the log, so that it can run samples. It then takes no request.
    pub(super) fn isolate(&mut self) {
        self.streams.use_stand_in();
        self.log.mute();
    }

    /// Takes output that has been read. Gives `None` until there is a message or an error.
    pub(super) fn push(
        &mut self,
        source: Source,
        bytes: &[u8],
    ) -> Option<Result<Message, ActivationError>> {
        let message = self.reader.push(source, bytes, &self.limits, &mut self.log);
        match source {
            Source::Channel => message,
            _ => message.or_else(|| self.within_log_limit().err().map(Err)),
        }
    }

    /// Logs the output that is waiting.
    pub(super) fn catch_up(&mut self) -> Result<(), ActivationError> {
        for source in [Source::Stdout, Source::Stderr] {
            self.take_waiting(source);
        }
        self.within_log_limit()
    }

    /// Gives the last message of a process that has ended, or else the reason why it has none.
    pub(super) fn ended(&mut self, end: End) -> Result<Message, ActivationError> {
        self.catch_up()?;
        let last_message = self.take_waiting(Source::Channel);
        last_message.unwrap_or_else(|| self.reader.ended(end, &self.limits, &mut self.log))
    }

    /// Logs all that is left, once the outcome is settled and nothing found here can change it.
    pub fn complete_log(&mut self) {
        let _ = self.catch_up();
        self.reader.flush(&self.limits, &mut self.log);
    }

    fn take_waiting(&mut self, source: Source) -> Option<Result<Message, ActivationError>> {
        // No pipe holds more, so what comes after this was written after we began.
        const LARGEST_PIPE_BYTES: usize = 1 << 20;
        let mut taken = 0;
        while taken <= LARGEST_PIPE_BYTES {
            let bytes = self.streams.read_waiting(source)?;
            taken += bytes.len();
            if let Some(message) = self.push(source, &bytes) {
                return Some(message);
            }
        }
        None
    }

    fn within_log_limit(&self) -> Result<(), ActivationError> {
        if self.log.is_over_limit() {
            return Err(ActivationError::Log(self.limits.log));
        }
        Ok(())
    }
}
