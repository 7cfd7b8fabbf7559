//! The operator's log: the action's output and Trapeze's own notes, behind the policy's flow check.

mod hint;
mod lines;

use std::fmt::Display;
use std::io::{self, Write};
use std::net::SocketAddr;

use serde_json::Value;
use trapeze_monitor::activation::ContextHandle;
use trapeze_sandbox::Refusal;

use crate::size::Size;
pub(crate) use lines::JAVA_OPTIONS;
use lines::Lines;
pub use lines::{END_MARKER, NOTE_PREFIX};

/// This text begins the [`LogDestination::Developer`] note on how an activation ended.
pub const ENDING_NOTE: &str = "ending: ";

/// This text begins the [`LogDestination::Developer`] note that gives a request's parameters.
pub const SAMPLE_NOTE: &str = "sample: ";

/// A note's text is cut to this many bytes, because it can quote the action.
const MAX_NOTE_BYTES: usize = 16 * 1024;

/// A `LogDestination` says who reads the log, and so where and in which form it is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogDestination {
    /// Both streams are written as they are, with the end markers that OpenWhisk's invoker waits for.
    Invoker,
    /// This is like `Invoker`, with each line as a JSON object, and a note on how each activation ended.
    Collector,
    /// Everything goes to standard error, so that standard output holds only the result.
    Terminal,
    /// `trapeze dev` gets everything on standard error, with end markers and a note on how each
    /// activation ended.
    Developer,
    /// Nothing is written, which suits trial runs.
    Nowhere,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stream {
    Out,
    Err,
}

impl LogDestination {
    /// Writes a note with no flow check, so it must depend on no activation's data.
    pub(crate) fn note(self, text: impl Display) {
        self.note_on(&Value::Null, text);
    }

    pub(crate) fn note_on(self, names: &Value, text: impl Display) {
        self.write(Stream::Err, &self.format_note(names, &text.to_string()));
    }

    fn format_note(self, names: &Value, text: &str) -> Vec<u8> {
        let text = &text[..text.floor_char_boundary(MAX_NOTE_BYTES)];
        match self {
            Self::Collector => lines::json("trapeze", text, names),
            _ => lines::note(text),
        }
    }

    pub(crate) fn end_activation(self) {
        let streams: &[Stream] = match self {
            Self::Invoker | Self::Collector => &[Stream::Out, Stream::Err],
            Self::Developer => &[Stream::Err],
            Self::Terminal | Self::Nowhere => &[],
        };
        for stream in streams {
            self.write(*stream, format!("{END_MARKER}\n").as_bytes());
        }
    }

    /// Writes and ignores errors, as a log that nobody reads is no reason to stop serving.
    fn write(self, stream: Stream, lines: &[u8]) {
        let _ = match (self, stream) {
            (Self::Invoker | Self::Collector, Stream::Out) => io::stdout().write_all(lines),
            (Self::Nowhere, _) => Ok(()),
            _ => io::stderr().write_all(lines),
        };
    }
}

/// Gives what a JSON line says of its activation.
pub(crate) fn names_of(action: &str, activation: &str) -> Value {
    let known = [("action", action), ("activation", activation)].into_iter();
    known.filter(|(_, name)| !name.is_empty()).collect()
}

/// A `Log` is the log of one process.
pub(crate) struct Log {
    destination: LogDestination,
    context: ContextHandle,
    streams: [Lines; 2],
    /// This counts the bytes that the process may still log. It is `None` once the limit is passed.
    bytes_left: Option<usize>,
    /// These lines have passed the flow check, but are not to be written yet.
    held: Vec<(Stream, Vec<u8>)>,
    holding: bool,
    is_muted: bool,
    /// Connections to these loopback addresses were refused. They are logged last, as the action may only have
    /// been waiting for a server of its own.
    unanswered: Vec<SocketAddr>,
}

impl Log {
    /// Makes a log that holds everything back until it is released.
    pub fn new(destination: LogDestination, context: ContextHandle, limit: Size) -> Self {
        Self {
            destination,
            context,
            streams: Default::default(),
            bytes_left: Some(limit.bytes()),
            held: Vec::new(),
            holding: true,
            is_muted: false,
            unanswered: Vec::new(),
        }
    }

    pub fn is_over_limit(&self) -> bool {
        self.bytes_left.is_none()
    }

    pub fn output(&mut self, stream: Stream, bytes: &[u8]) {
        let Some(left) = self.bytes_left.filter(|_| !self.is_muted) else {
            return;
        };
        let (fitting, left) =
            lines::within(bytes, left, self.destination == LogDestination::Collector);
        self.bytes_left = left;
        let whole_lines = self.streams[stream as usize].push(fitting);
        self.offer_output(stream, whole_lines);
    }

    pub fn note(&mut self, text: impl Display) {
        let note = self
            .destination
            .format_note(&self.names(), &text.to_string());
        self.offer(Stream::Err, note);
    }

    /// Notes a request's parameters, however long they are.
    pub fn sample(&mut self, parameters: &str) {
        let note = lines::note(&format!("{SAMPLE_NOTE}{parameters}"));
        self.offer(Stream::Err, note);
    }

    pub fn refusal(&mut self, refusal: &Refusal) {
        if let Refusal::Connect(address) = refusal
            && self.context.may_log()
            && let Ok(address) = address.parse::<SocketAddr>()
            && (address.ip().is_loopback() || address.ip().is_unspecified())
        {
            return self.unanswered.push(address);
        }
        self.explain(refusal);
    }

    /// Drops the refusals of connections to a port that the action has since bound itself.
    pub fn excuse(&mut self, port: u16) {
        self.unanswered.retain(|address| address.port() != port);
    }

    fn explain_unanswered(&mut self) {
        for address in std::mem::take(&mut self.unanswered) {
            self.explain(&Refusal::Connect(address.to_string()));
        }
    }

    fn explain(&mut self, refusal: &Refusal) {
        let hint = hint::of(refusal);
        self.note(format_args!("the action may not {refusal}; {hint}"));
    }

    /// Ends unfinished lines, which the invoker would lose, and explains the refusals that were put off.
    pub fn end_lines(&mut self) {
        for stream in [Stream::Out, Stream::Err] {
            let rest = self.streams[stream as usize].finish();
            self.offer_output(stream, rest);
        }
        self.explain_unanswered();
    }

    /// Writes what is held, and from now on each line as it comes.
    pub fn release(&mut self) {
        self.holding = false;
        for (stream, lines) in self.held.drain(..) {
            self.destination.write(stream, &lines);
        }
    }

    /// Ends the lines so far, and drops all later ones.
    pub fn mute(&mut self) {
        self.end_lines();
        self.is_muted = true;
    }

    /// Drops what a later process printed while loading, as the first one's is in the log already.
    pub fn forget(&mut self) {
        if self.holding {
            self.held.clear();
            self.unanswered.clear();
            self.streams = Default::default();
        }
    }

    /// Writes all that is left.
    pub fn close(&mut self) {
        self.end_lines();
        for note in self.context.take_notes() {
            self.note(note);
        }
        self.release();
        if !self.context.may_log() {
            let why = "the activation's label may not flow to the policy's [logs] label";
            self.destination
                .note_on(&self.names(), format_args!("output is withheld: {why}"));
        }
    }

    #[cfg(feature = "fuzz")]
    pub fn held(&self) -> Vec<u8> {
        Vec::from_iter(self.held.iter().flat_map(|(_, lines)| lines).copied())
    }

    fn names(&self) -> Value {
        let (action, activation) = self.context.names();
        names_of(action, activation)
    }

    fn offer_output(&mut self, stream: Stream, mut lines: Vec<u8>) {
        if self.destination == LogDestination::Collector {
            let (names, text) = (self.names(), String::from_utf8_lossy(&lines));
            lines = text
                .lines()
                .flat_map(|line| lines::json("action", line, &names))
                .collect();
        }
        self.offer(stream, lines);
    }

    /// Writes or holds lines, if they may be logged. After a raise they are held, so that a slow reader of
    /// the log cannot delay the answer (G10).
    fn offer(&mut self, stream: Stream, lines: Vec<u8>) {
        if lines.is_empty() || self.is_muted || !self.context.may_log() {
            return;
        }
        if self.holding || self.context.has_raised() {
            self.held.push((stream, lines));
        } else {
            self.destination.write(stream, &lines);
        }
    }
}

/// The log of a process that only loads the action is never closed.
impl Drop for Log {
    fn drop(&mut self) {
        self.explain_unanswered();
    }
}
