//! The fuzz targets of what the proxy reads from a process or as code, which `fuzz/` runs. Each panics if its
//! property does not hold, and says whether its input was accepted. Their logs are never released, so no log is written.
#![allow(clippy::unwrap_used, reason = "a panic is how a target fails")]

use std::path::Path;
use std::time::Duration;

use serde_json::Value;
use serde_json::value::RawValue;
use trapeze_monitor::activation::ContextHandle;
use trapeze_sandbox::{End, Event};

use crate::code::{self, Code};
use crate::error::ActivationError;
use crate::language::{self, Message, Source};
use crate::log::{END_MARKER, JAVA_OPTIONS, Log, LogDestination, NOTE_PREFIX, Stream};
use crate::settings::Limits;
use crate::size::Size;

/// These limits are small, so that short inputs pass them.
const LIMITS: Limits = Limits {
    time: Duration::ZERO,
    memory: Size(0),
    processes: 0,
    scratch: Size(0),
    log: Size(4000),
    result: Size(100),
};
/// An input is read whole, and in pieces of each of the other sizes.
const PIECES: [usize; 3] = [usize::MAX, 7, 1];

/// Installs code in `folder`, and gives the digest of its files if it was accepted.
pub fn install(code: &Code, folder: &Path) -> Option<String> {
    code::install(code, folder).ok()?;
    Some(code::digest_of_folder(folder, "main").unwrap())
}

/// Ends a log, and returns its text. That is whole lines, and none ends the activation for the invoker.
fn text_of(mut log: Log) -> String {
    log.end_lines();
    let text = String::from_utf8_lossy(&log.held()).into_owned();
    assert!(text.is_empty() || text.ends_with('\n'));
    assert!(!text.contains(END_MARKER));
    text
}

/// Logs an action's output, and says whether it was within the limit. No line passes for Trapeze's own, and
/// none is lost or changed by where the reads end.
pub fn log_output(input: &[u8], context: &ContextHandle) -> bool {
    let logged = |destination, piece: usize| {
        let mut log = Log::new(destination, context.clone(), LIMITS.log);
        input
            .chunks(piece)
            .for_each(|it| log.output(Stream::Err, it));
        (!log.is_over_limit(), text_of(log))
    };
    let [(fits, whole), others @ ..] = PIECES.map(|piece| logged(LogDestination::Invoker, piece));
    for (also_fits, text) in others.iter().chain([&(fits, whole.clone())]) {
        assert!(!text.lines().any(|line| line.starts_with(NOTE_PREFIX)));
        assert!(!(fits && *also_fits) || *text == whole);
    }
    let given = String::from_utf8_lossy(input);
    if fits && !given.contains(JAVA_OPTIONS) {
        assert_eq!(whole.lines().count(), given.lines().count());
    }
    for line in logged(LogDestination::Collector, 7).1.lines() {
        let line: Value = serde_json::from_str(line).unwrap();
        assert_eq!(line["source"], "action");
    }
    fits
}

/// Logs what the supervisor has reported. Whatever its texts, that is one note.
pub fn log_event(event: Event, context: &ContextHandle) {
    let mut log = Log::new(LogDestination::Invoker, context.clone(), LIMITS.log);
    match event {
        Event::Refused(refusal) => log.refusal(&refusal),
        Event::Ended(end) => log.note(ActivationError::of(end, &LIMITS).note()),
        _ => return,
    }
    let text = text_of(log);
    assert!(text.starts_with(NOTE_PREFIX));
    assert!(text.lines().skip(1).all(|line| line.starts_with("    ")));
    assert!(!text.contains(|it: char| it.is_control() && it != '\n'));
}

/// Returns the first message of a process that writes `input` and exits.
fn first_message(
    (name, source): (&str, Source),
    input: &[u8],
    piece: usize,
    context: &ContextHandle,
) -> Result<Message, ActivationError> {
    let language = language::ALL.iter().find(|it| it.name() == name).unwrap();
    let mut reader = language.output_reader();
    let mut log = Log::new(LogDestination::Invoker, context.clone(), LIMITS.log);
    let mut pieces = input.chunks(piece);
    let message = pieces.find_map(|bytes| reader.push(source, bytes, &LIMITS, &mut log));
    let message = message.unwrap_or_else(|| reader.ended(End::Exited(0), &LIMITS, &mut log));
    text_of(log);
    message
}

fn is_a_result(text: &[u8]) -> bool {
    let json = serde_json::from_slice::<&RawValue>(text);
    text.len() <= LIMITS.result.bytes() && json.is_ok_and(|it| it.get().starts_with(['{', '[']))
}

/// Reads what a runner says on descriptor 3. The message does not depend on where the reads end.
pub fn runner_message(input: &[u8], context: &ContextHandle) -> bool {
    let [whole, others @ ..] =
        PIECES.map(
            |piece| match first_message(("node", Source::Channel), input, piece, context) {
                Ok(Message::Result(result)) => {
                    assert!(is_a_result(result.as_bytes()) && !result.contains('\n'));
                    Ok(result)
                }
                Ok(Message::Loaded { obstacle, notes }) => Ok(format!("{obstacle:?} {notes:?}")),
                Err(error) => Err(error.note()),
            },
        );
    assert!(others.iter().all(|other| *other == whole));
    whole.is_ok()
}

/// Reads a native program's standard output. Its result is its last line that is not blank, and is found
/// whenever that line and what follows it are within the limit.
pub fn native_output(input: &[u8], context: &ContextHandle) -> bool {
    let before = input.trim_ascii_end();
    let start = before.iter().rposition(|&byte| byte == b'\n');
    let last = &input[start.map_or(0, |at| at + 1)..];
    let found = PIECES.map(|piece| {
        match first_message(("native", Source::Stdout), input, piece, context) {
            Ok(Message::Result(result)) => Some(result),
            _ => None,
        }
    });
    for result in &found {
        match result.as_ref().map(String::as_bytes) {
            Some(result) => assert!(result == last.trim_ascii() && is_a_result(result)),
            None => assert!(!is_a_result(last), "the result was missed"),
        }
    }
    found[0].is_some()
}
