//! Runs generated cases until one leaks, and counts what they have exercised.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use serde_json::{Value, json};

use crate::generator::generate;
use crate::random::Random;
use crate::setting::{Setting, TOP};
use crate::twins::Twins;
use crate::view::{Observation, difference};

/// A deployment takes as long to start as several cases to run.
const CASES_PER_POLICY: usize = 40;
/// After one case in so many, a reader of the secret looks too.
const CONTROL_EVERY: usize = 4;

#[derive(Default)]
pub struct Findings {
    pub policies: usize,
    pub cases: usize,
    pub controls: usize,
    /// The controls in which `top` finds the store or the bucket different, the secret itself aside.
    pub steered: usize,
    pub uses: BTreeMap<String, Uses>,
    pub leak: Option<Leak>,
}

/// Of one kind of observation.
#[derive(Debug, Default, Clone, Copy)]
pub struct Uses {
    pub visible: usize,
    pub hidden: usize,
    pub succeeded: usize,
}

pub struct Leak {
    /// The cases that had run by then, this one included.
    pub after: usize,
    pub setting: Setting,
    /// All that its deployment has run. The last one showed the leak.
    pub cases: Vec<Vec<Value>>,
    pub difference: String,
}

pub fn search(seed: u64, cases: usize) -> Findings {
    let (findings, next_policy) = (Mutex::default(), AtomicUsize::new(0));
    let work = || {
        loop {
            let index = next_policy.fetch_add(1, Ordering::SeqCst);
            let count = CASES_PER_POLICY.min(cases.saturating_sub(index * CASES_PER_POLICY));
            if count == 0 || !try_policy(&mut Random::new(seed, index), count, &findings) {
                return;
            }
        }
    };
    // Much of a case is waiting: for a fixed answer, or for the worker's next look.
    let threads = thread::available_parallelism().map_or(1, NonZero::get) + 1;
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    findings.into_inner().unwrap()
}

/// Says whether the search goes on.
fn try_policy(random: &mut Random, count: usize, findings: &Mutex<Findings>) -> bool {
    let setting = Setting::generate(random);
    let (mut twins, mut cases) = (Twins::start(&setting), Vec::new());
    let listings = json!([{ "op": "entries", "limit": 10 }, { "op": "listObjects", "limit": 10 }]);
    let control = [json!({ "as": TOP, "program": listings })];
    findings.lock().unwrap().policies += 1;
    for index in 0..count {
        let case = generate(random, &setting);
        let controls = usize::from(index % CONTROL_EVERY == 0);
        let runs = twins.run(&[&case[..], &control[..controls]].concat());
        let control_place = case.len().to_string();
        let is_control = |it: &Observation| it.place == control_place;
        cases.push(case);

        let mut findings = findings.lock().unwrap();
        if findings.leak.is_some() {
            return false;
        }
        findings.cases += 1;
        findings.controls += controls;
        findings.steered += usize::from(difference(&runs, is_control).is_some());
        for seen in runs.iter().flatten().filter(|it| !is_control(it)) {
            let uses = findings.uses.entry(seen.kind.clone()).or_default();
            uses.succeeded += usize::from(!seen.has_failed);
            match setting.is_hidden(&seen.label) {
                true => uses.hidden += 1,
                false => uses.visible += 1,
            }
        }
        if let Some(difference) = twins.leak_in(&runs) {
            findings.leak = Some(Leak {
                after: findings.cases,
                setting: setting.clone(),
                cases,
                difference,
            });
            return false;
        }
    }
    true
}
