//! One input at one size, ready to be measured again and again.

use std::time::{Duration, Instant};

use nix::unistd::Pid;
use serde_json::Value;

pub type Trial = Box<dyn FnMut() -> Sample>;

pub struct Input {
    /// With its unit.
    pub name: &'static str,
    pub usual: usize,
    /// Twice the limit, and a part of the error. `None` if there is no limit.
    pub past: Option<(usize, &'static str)>,
    pub prepare: fn(usize) -> Trial,
}

pub struct Sample {
    pub time: Duration,
    pub peak_kilobytes: u64,
    pub error: Option<String>,
}

impl Sample {
    /// `work` gives a result, which may have an `error`. `process` is asked for afterwards.
    pub fn of(work: impl FnOnce() -> Value, process: impl FnOnce() -> Pid) -> Self {
        let start = Instant::now();
        let result = work();
        Self {
            time: start.elapsed(),
            peak_kilobytes: peak_kilobytes(process()),
            error: result.get("error").map(Value::to_string),
        }
    }

    pub fn assert_ends_in(&self, refusal: Option<&str>) {
        match (&self.error, refusal) {
            (None, None) => {}
            (Some(error), Some(part)) if error.contains(part) => {}
            (error, _) => panic!("expected {refusal:?}, and got {error:.500?}"),
        }
    }
}

fn peak_kilobytes(process: Pid) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.split_once("VmHWM:").unwrap().1;
    line.split_whitespace().next().unwrap().parse().unwrap()
}
