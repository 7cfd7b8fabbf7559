//! Runs generated cases until one leaks, or until enough have run and every operation is exercised.

use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

use serde_json::{Value, json};

use crate::coverage::Coverage;
use crate::generator::generate;
use crate::random::Random;
use crate::setting::{Setting, Store, TOP};
use crate::themes::{THEMES, Theme};
use crate::twins::Twins;
use crate::view::{Observation, difference};

/// A deployment, with the cold starts of its actions, takes as long as many cases.
const CASES_PER_POLICY: usize = 40;
/// A search that would need more policies than this runs more cases under each, up to a limit.
const USUAL_POLICIES: usize = 25;
const MOST_CASES_PER_POLICY: usize = 400;
/// After one case in so many, a reader of the secret looks too.
const CONTROL_EVERY: usize = 4;
/// One policy in so many runs on PostgreSQL, beginning with the first.
const POSTGRES_EVERY: usize = 6;
/// An operation that so many further policies do not exercise is out of reach with any seed.
const MOST_EXTRA_POLICIES: usize = 20;

#[derive(Default)]
pub struct Findings {
    pub policies: usize,
    pub cases: usize,
    pub on_postgres: usize,
    /// The cases that were compared only up to a request which lost its race.
    pub cut_short: usize,
    pub controls: usize,
    /// The controls in which `top` finds the store or the bucket different, the secret itself aside.
    pub steered: usize,
    pub coverage: Coverage,
    pub leak: Option<Leak>,
}

pub struct Leak {
    /// The cases that had run by then, this one included.
    pub after: usize,
    pub setting: Setting,
    /// All that its deployment has run. The last one showed the leak.
    pub cases: Vec<Vec<Value>>,
    pub difference: String,
}

impl Findings {
    /// Whether the secret steers enough programs for their equality to mean something.
    pub fn is_steered(&self) -> bool {
        self.steered * 5 >= self.controls
    }

    /// The theme of a case that would add what is missing, or `None` if nothing is.
    fn wanted(&self, random: &mut Random) -> Option<Theme> {
        let mut themes: Vec<_> = self.coverage.gaps().iter().map(|it| it.theme).collect();
        if !self.is_steered() {
            themes.push(None);
        }
        (!themes.is_empty()).then(|| random.pick(&themes).unwrap_or(random.pick(&THEMES)))
    }
}

pub fn search(seed: u64, cases: usize) -> Findings {
    let (findings, next_policy) = (Mutex::<Findings>::default(), AtomicUsize::new(0));
    let share = (cases / USUAL_POLICIES).clamp(CASES_PER_POLICY, MOST_CASES_PER_POLICY);
    let policies = cases.div_ceil(share);
    let began = Instant::now();
    let has_leak = || findings.lock().unwrap().leak.is_some();
    let work = || {
        while let index = next_policy.fetch_add(1, Ordering::SeqCst)
            && index < policies
            && !has_leak()
        {
            // The themes take turns, so that each gets its share whatever the seed.
            let mut numbers = index * share..cases;
            try_policy((seed, index), share, &findings, |_| {
                Some(THEMES[numbers.next()? % THEMES.len()])
            });
            let (done, seconds) = (findings.lock().unwrap().cases, began.elapsed().as_secs());
            println!("{done} programs have run after {seconds} s.");
        }
    };
    // Much of a case is waiting: for a fixed answer, or for the worker's next look.
    let threads = thread::available_parallelism().map_or(1, NonZero::get) * 2;
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));

    let wanted = |random: &mut Random| findings.lock().unwrap().wanted(random);
    for index in policies..policies + MOST_EXTRA_POLICIES {
        if has_leak() || wanted(&mut Random::new(seed, index)).is_none() {
            break;
        }
        let missing = findings.lock().unwrap().coverage.missing();
        println!("One more policy, as these are not exercised yet: {missing:?}");
        try_policy((seed, index), CASES_PER_POLICY, &findings, wanted);
    }
    findings.into_inner().unwrap()
}

/// Runs a case for each theme that `next_theme` gives, up to a policy's share.
fn try_policy(
    (seed, index): (u64, usize),
    share: usize,
    findings: &Mutex<Findings>,
    mut next_theme: impl FnMut(&mut Random) -> Option<Theme>,
) {
    let store = match index % POSTGRES_EVERY {
        0 => Store::Postgres,
        _ => Store::Sqlite,
    };
    let random = &mut Random::new(seed, index);
    let setting = Setting::generate(random, store);
    let (mut twins, mut cases) = (Twins::start(&setting), Vec::new());
    let listings = json!([{ "op": "entries", "limit": 10 }, { "op": "listObjects", "limit": 10 }]);
    let control = [json!({ "as": TOP, "program": listings })];
    findings.lock().unwrap().policies += 1;
    while cases.len() < share
        && let Some(theme) = next_theme(random)
    {
        let case = generate(random, &setting, theme);
        let controls = usize::from(cases.len() % CONTROL_EVERY == 0);
        let runs = twins.run(&[&case[..], &control[..controls]].concat());
        let length = case.len();
        let is_control = |it: &Observation| it.request == length;
        let has_reached = |request| runs[0].iter().any(|it| it.request == request);
        cases.push(case);

        let mut findings = findings.lock().unwrap();
        if findings.leak.is_some() {
            return;
        }
        findings.cases += 1;
        findings.on_postgres += usize::from(store == Store::Postgres);
        findings.cut_short += usize::from(!has_reached(length - 1));
        findings.controls += usize::from(has_reached(length));
        findings.steered += usize::from(difference(&runs, is_control).is_some());
        for seen in runs.iter().flatten().filter(|it| !is_control(it)) {
            let is_hidden = setting.is_hidden(&seen.label);
            (findings.coverage).count(&seen.kind, is_hidden, seen.has_failed);
        }
        if let Some(difference) = twins.leak_in(&runs) {
            findings.leak = Some(Leak {
                after: findings.cases,
                setting: setting.clone(),
                cases,
                difference,
            });
            return;
        }
    }
}
