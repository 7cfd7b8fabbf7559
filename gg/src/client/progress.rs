//! Shows a build's progress on standard error.

use std::cell::Cell;
use std::fmt;
use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

const CLEAR_LINE: &str = "\r\x1b[K";

#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Tally {
    pub thunks: usize,
    pub run: usize,
    pub cached: usize,
    pub uploaded: usize,
    pub uploaded_bytes: u64,
}

#[derive(Debug)]
pub(super) struct Progress {
    tally: Cell<Tally>,
    is_shown: bool,
    is_terminal: bool,
    shown_at: Cell<Instant>,
}

impl Progress {
    pub fn new(is_shown: bool) -> Self {
        Self {
            tally: Cell::default(),
            is_shown,
            is_terminal: stderr().is_terminal(),
            shown_at: Cell::new(Instant::now()),
        }
    }

    pub fn tally(&self) -> Tally {
        self.tally.get()
    }

    /// Updates the counts and shows them. A terminal has one line that changes, and a file gets a
    /// line now and then.
    pub fn count(&self, change: impl FnOnce(&mut Tally)) {
        let mut tally = self.tally();
        change(&mut tally);
        self.tally.set(tally);
        let between = Duration::from_millis(if self.is_terminal { 100 } else { 5000 });
        if self.is_shown && self.shown_at.get().elapsed() >= between {
            self.shown_at.set(Instant::now());
            let (done, all) = (tally.run + tally.cached, tally.thunks);
            let end = if self.is_terminal { "" } else { "\n" };
            self.print(&format!("gg: {done} of {all} thunks{end}"));
        }
    }

    /// Prints `text`, which on a terminal replaces the progress line.
    pub fn print(&self, text: &str) {
        let start = if self.is_terminal && self.is_shown {
            CLEAR_LINE
        } else {
            ""
        };
        // Output that nobody reads is no reason to stop.
        let _ = write!(stderr(), "{start}{text}");
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            thunks,
            run,
            cached,
            uploaded,
            ..
        } = self;
        let size = self.uploaded_bytes.div_ceil(1024);
        write!(
            f,
            "{thunks} thunks: {run} run, {cached} cached; {uploaded} blobs uploaded ({size} kB)"
        )
    }
}
