//! Trees that have loaded their action, and are held stopped until it is their turn.
//!
//! None has seen a request. While another tree runs they execute nothing, and so learn nothing of it.

use std::collections::VecDeque;
use std::ffi::c_int;
use std::fs;
use std::time::Duration;

use super::run::{Background, Run};
use super::statuses::SetAside;
use super::usage;
use crate::setting::Setting;

const STOPS_WITHIN: Duration = Duration::from_millis(20);
/// The paused trees together may take this share of the memory limit.
const SHARE_OF_MEMORY: u64 = 3;
/// Each may take this many of the supervisor's descriptors, which it needs to enforce the running tree's limits.
const MAX_DESCRIPTORS: usize = 8;

/// `Paused` is a queue of stopped trees. One that has been killed keeps its place as `None`, so that the
/// caller's own queue stays in step.
#[derive(Default)]
pub struct Paused<'a>(VecDeque<Option<Held<'a>>>);

struct Held<'a> {
    run: Run<'a>,
    /// These are the threads' stops, which the tracer is to answer.
    stops: Vec<(i32, c_int)>,
    bytes: u64,
}

impl<'a> Paused<'a> {
    /// Stops a tree and keeps it. One that cannot be kept is given back, still running.
    pub fn admit(&mut self, mut run: Run<'a>, setting: &Setting) -> Option<Run<'a>> {
        let (stops, is_still) = run.tree().halt(STOPS_WITHIN);
        let bytes = usage::resident_bytes(run.tree());
        let held: u64 = self.0.iter().flatten().map(|held| held.bytes).sum();
        // Other trees are about to use the scratch directory, and to have it purged.
        let has_no_files =
            fs::read_dir(&setting.files.scratch).is_ok_and(|mut all| all.next().is_none());
        let fits = held + bytes <= setting.limits.memory_bytes / SHARE_OF_MEMORY
            && run.network().descriptors_held() <= MAX_DESCRIPTORS;
        if is_still && has_no_files && fits && SetAside::can_spare() {
            self.0.push_back(Some(Held { run, stops, bytes }));
            return None;
        }
        run.go_on(stops);
        Some(run)
    }

    /// Lets the oldest tree run again, unless it has been killed.
    pub fn resume(&mut self, aside: &mut SetAside) -> Option<Run<'a>> {
        self.tend(aside);
        let Held { mut run, stops, .. } = self.0.pop_front()??;
        run.go_on(stops);
        Some(run)
    }

    pub fn process_ids(&self) -> Vec<i32> {
        let trees = self.0.iter().flatten().map(|held| held.run.tree());
        trees.flat_map(|tree| tree.process_ids()).collect()
    }
}

impl Background for Paused<'_> {
    /// A stopped thread has news only if it has been killed, and then the rest of its tree goes too.
    fn tend(&mut self, aside: &mut SetAside) {
        for place in &mut self.0 {
            let has_news = |held: &mut Held<'_>| held.stops.iter().any(|&(tid, _)| aside.has(tid));
            if let Some(held) = place.take_if(has_news) {
                aside.kill_stopped(held.run.tree().threads());
            }
        }
    }

    fn make_room(&mut self, aside: &mut SetAside) -> bool {
        let all: Vec<_> = self.0.iter_mut().filter_map(Option::take).collect();
        for held in &all {
            aside.kill_stopped(held.run.tree().threads());
        }
        !all.is_empty()
    }
}
