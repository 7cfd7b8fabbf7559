//! Sorts a process's output into its log and what it has to tell the proxy.

use std::io;
use std::sync::Arc;

use trapeze_adapters::shim::{Services, Session};
use trapeze_sandbox::{End, Streams};

use super::failure::Failure;
use super::native::LastLine;
use super::node::{Listener, Message};
use super::process::{Process, Source};
use crate::log::{Log, Stream};
use crate::{Limits, Settings};

pub(super) type Heard = Result<Message, Failure>;

pub(super) struct Conversation {
    pub process: Process,
    pub session: Arc<Session>,
    pub log: Log,
    limits: Limits,
    runner: Listener,
    /// For a native action.
    last_line: Option<LastLine>,
}

impl Conversation {
    pub fn new(streams: Streams, settings: &Settings, services: Arc<Services>) -> io::Result<Self> {
        let limits = settings.limits;
        let session = Session::new(services, limits.result.bytes());
        Ok(Self {
            process: Process::new(streams, session.clone())?,
            log: Log::new(settings.log, session.clone(), limits.log),
            session,
            limits,
            runner: Listener::default(),
            last_line: None,
        })
    }

    pub fn expect_result_on_stdout(&mut self) {
        self.last_line = Some(LastLine::default());
    }

    /// `None` while there is more to hear.
    pub fn absorb(&mut self, source: Source, bytes: &[u8]) -> Option<Heard> {
        match (source, &mut self.last_line) {
            (Source::Channel, _) => return self.runner.push(bytes, &self.limits),
            (Source::Stdout, Some(last)) => last.push(bytes, self.limits.result, &mut self.log),
            (Source::Stdout, None) => self.log.output(Stream::Out, bytes),
            (Source::Stderr, _) => {
                self.runner.overhear(bytes);
                self.log.output(Stream::Err, bytes);
            }
        }
        self.within_log_limit().err().map(Err)
    }

    /// Logs the output that is waiting.
    pub fn catch_up(&mut self) -> Result<(), Failure> {
        for source in [Source::Stdout, Source::Stderr] {
            self.take_waiting(source);
        }
        self.within_log_limit()
    }

    /// What it comes to, now that the tree is gone.
    pub fn ended(&mut self, end: End) -> Heard {
        self.catch_up()?;
        if let Some(last) = self.last_line.take() {
            let result = last.finish(end, &self.limits, &mut self.log);
            return result.map(Message::Result);
        }
        let last_words = self.take_waiting(Source::Channel);
        last_words.unwrap_or_else(|| Err(self.runner.failure(end, &self.limits)))
    }

    /// Logs all that is left, once the outcome is settled and nothing found here can change it.
    pub fn complete_log(&mut self) {
        let _ = self.catch_up();
        if let Some(last) = self.last_line.take() {
            let _ = last.finish(End::Stopped, &self.limits, &mut self.log);
        }
    }

    fn take_waiting(&mut self, source: Source) -> Option<Heard> {
        // No pipe holds more, so what comes after this was written after we began.
        const LARGEST_PIPE_BYTES: usize = 1 << 20;
        let mut taken = 0;
        while taken <= LARGEST_PIPE_BYTES {
            let bytes = self.process.read_waiting(source)?;
            taken += bytes.len();
            if let Some(heard) = self.absorb(source, &bytes) {
                return Some(heard);
            }
        }
        None
    }

    fn within_log_limit(&self) -> Result<(), Failure> {
        if self.log.is_over_limit() {
            return Err(Failure::Log(self.limits.log));
        }
        Ok(())
    }
}
