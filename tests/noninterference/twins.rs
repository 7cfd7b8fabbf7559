//! Two deployments that differ only in the secret.

use std::thread;

use serde_json::Value;

use crate::setting::Setting;
use crate::view::{Observation, difference};
use crate::world::World;

/// They have no bit in common.
const SECRETS: [u16; 2] = [0x5a3c, !0x5a3c];

pub struct Twins<'a> {
    setting: &'a Setting,
    worlds: [World<'a>; 2],
}

impl<'a> Twins<'a> {
    pub fn start(setting: &'a Setting) -> Self {
        let worlds = both(SECRETS, |secret| World::start(setting, secret));
        Self { setting, worlds }
    }

    pub fn run(&mut self, case: &[Value]) -> [Vec<Observation>; 2] {
        both(self.worlds.each_mut(), |world| world.run(case))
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

fn both<T: Send, R: Send>([one, other]: [T; 2], work: impl Fn(T) -> R + Sync) -> [R; 2] {
    thread::scope(|scope| {
        let other = scope.spawn(|| work(other));
        [work(one), other.join().unwrap()]
    })
}
