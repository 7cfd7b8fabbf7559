//! Two deployments that differ only in the secret.

use std::thread;

use serde_json::Value;

use crate::setting::Setting;
use crate::view::{Observation, difference};
use crate::world::World;

/// They have no bit in common.
pub const SECRETS: [u16; 2] = [0x5a3c, !0x5a3c];
/// OpenWhisk's words for a late proxy. The proxy's own for late code differ, and are compared.
const PLATFORMS_TIMEOUT: &str = "exceeded its time limits of";

pub struct Twins<'a> {
    setting: &'a Setting,
    worlds: [World<'a>; 2],
}

impl<'a> Twins<'a> {
    pub fn start(setting: &'a Setting) -> Self {
        let worlds = both(SECRETS, |secret| World::start(setting, secret));
        Self { setting, worlds }
    }

    /// What each twin shows, up to the first request that has lost its race in either.
    pub fn run(&mut self, case: &[Value]) -> [Vec<Observation>; 2] {
        let mut runs = both(self.worlds.each_mut(), |world| world.run(case));
        let is_lost = |&index: &usize| runs.iter().any(|run| has_lost(run, index, &case[index]));
        if let Some(lost) = (0..case.len()).find(is_lost) {
            for run in &mut runs {
                run.retain(|it| it.request < lost);
            }
        }
        runs
    }

    /// A difference that shows at a label which may not read the secret.
    pub fn leak_in(&self, runs: &[Vec<Observation>; 2]) -> Option<String> {
        difference(runs, |it| !self.setting.is_hidden(&it.label))
    }

    pub fn leak(&mut self, case: &[Value]) -> Option<String> {
        let runs = self.run(case);
        self.leak_in(&runs)
    }
}

/// A request with `needs` races with a clock, and time is not closed. It has won if it led to an observation
/// of that kind, and the platform did not give up on its answer.
fn has_lost(run: &[Observation], index: usize, request: &Value) -> bool {
    let Some(needed) = request["needs"].as_str() else {
        return false;
    };
    let mut seen = run.iter().filter(|it| it.request == index);
    !seen.clone().any(|it| it.kind == needed)
        || seen.any(|it| it.kind == "answer" && it.text.contains(PLATFORMS_TIMEOUT))
}

pub fn both<T: Send, R: Send>([one, other]: [T; 2], work: impl Fn(T) -> R + Sync) -> [R; 2] {
    thread::scope(|scope| {
        let other = scope.spawn(|| work(other));
        [work(one), other.join().unwrap()]
    })
}
