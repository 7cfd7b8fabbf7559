//! The generator for edition 2. It compares twins as that of edition 1 does, and also checks every step of
//! each twin against a model, since a broken ceiling or list of writers need not make twins differ.

mod application;
mod case;
mod cast;
mod operator;
mod order;
mod policy;
mod script;
mod steps;
mod themes;
mod world;

use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fmt, thread};

use case::{Case, Verdicts};
use policy::Policy;
use script::Script;
use themes::{ON_POSTGRES, THEMES};
use world::{Run, World};

use crate::random::Random;
use crate::setting::Store;
use crate::twins::{SECRETS, both};
use crate::view::difference;

/// The model must have seen each of these allowed, and each refused.
const DECISIONS: [&str; 21] = [
    "request",
    "raise",
    "invoke",
    "startAt",
    "put",
    "del",
    "compareAndSet",
    "putObject",
    "createUpload",
    "deleteObject",
    "putExternal",
    "publish",
    "startExecution",
    "mail",
    "tcp",
    "give",
    "revoke",
    "create",
    "readSecret",
    "pay",
    "http",
];

/// The policy draws from the sequence of this number, which no case has.
const POLICY_NUMBER: usize = 255;

#[derive(Default)]
pub struct Findings {
    pub cases: usize,
    /// In so many cases, `top` finds the twins' stores different.
    pub steered: usize,
    verdicts: Verdicts,
    pub leak: Option<String>,
}

impl Findings {
    pub fn missing(&self) -> Vec<&'static str> {
        let is_missing = |op: &&str| self.verdicts.get(*op).is_none_or(|it| it.contains(&0));
        DECISIONS.into_iter().filter(is_missing).collect()
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<24}  refused  allowed", "")?;
        for (op, [refused, allowed]) in &self.verdicts {
            writeln!(f, "{op:<24} {refused:>8} {allowed:>8}")?;
        }
        writeln!(
            f,
            "The secret's readers see a difference in {} of {} programs.",
            self.steered, self.cases
        )
    }
}

/// Runs a case of each theme, or of the one that is named, under each policy. It stops at the first leak.
pub fn search(seed: u64, policies: usize, theme: Option<&str>) -> Findings {
    let (findings, next) = (Mutex::<Findings>::default(), AtomicUsize::new(0));
    let work = || {
        while let index = next.fetch_add(1, Ordering::SeqCst)
            && index < policies
            && findings.lock().unwrap().leak.is_none()
        {
            try_policy((seed, index), theme, &findings);
        }
    };
    let threads = thread::available_parallelism().map_or(1, NonZero::get) + 1;
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    findings.into_inner().unwrap()
}

fn try_policy((seed, index): (u64, usize), wanted: Option<&str>, findings: &Mutex<Findings>) {
    // A case draws from a sequence of its own, so it is the same when it runs alone.
    let random = |number: usize| Random::new(seed, index << 8 | number);
    let policy = Policy::generate(&mut random(POLICY_NUMBER), index);
    let mut worlds = both(SECRETS, |secret| World::start(&policy, secret));
    for (number, (name, theme)) in THEMES.into_iter().enumerate() {
        let is_usual = policy.store == Store::Sqlite || ON_POSTGRES.contains(&name);
        if !wanted.map_or(is_usual, |it| it == name) {
            continue;
        }
        let case = themes::generate(Script::new(&policy, random(number), number), theme);
        let [one, other] = both(worlds.each_mut(), |world| world.run(&case, number));
        let faults = faults(&one, &other);

        let mut findings = findings.lock().unwrap();
        if findings.leak.is_some() {
            return;
        }
        findings.cases += 1;
        println!(
            "Policy {index}, {name}: {} requests, {} steps",
            case.requests.len(),
            case.expectations.len()
        );
        findings.steered += usize::from(
            difference(&[one.hidden, other.hidden], |it| it.kind == "survey").is_some(),
        );
        for (op, [refused, allowed]) in one.verdicts.into_iter().chain(other.verdicts) {
            let counts = findings.verdicts.entry(op).or_default();
            *counts = [counts[0] + refused, counts[1] + allowed];
        }
        if !faults.is_empty() {
            let (faults, secret) = (faults.join("\n"), &policy.secret);
            findings.leak = Some(format!(
                "{faults}\nThe theme is {name}, under policy {index}, whose secret is at {secret}.\n{}",
                listing(&case)
            ));
            return;
        }
    }
}

/// A twin that breaks a rule stops there, so the twins are compared only if both have run to the end.
fn faults(one: &Run, other: &Run) -> Vec<String> {
    let violations = one.violations.iter().chain(&other.violations).take(3);
    let broken = Vec::from_iter(violations.map(|it| format!("A rule is broken: {it}")));
    if !broken.is_empty() {
        return broken;
    }
    let leak = difference(&[one.visible.clone(), other.visible.clone()], |_| true);
    Vec::from_iter(leak.map(|it| format!("The twins differ:\n{it}")))
}

fn listing(case: &Case) -> String {
    let users = case
        .users
        .iter()
        .map(|it| format!("{} has {:?}\n", it.name, it.grants));
    let requests = case.requests.iter().enumerate().map(|(index, it)| {
        format!(
            "{index:02}: {:?} calls {} with {}\n",
            it.user, it.action, it.parameters
        )
    });
    users.chain(requests).collect()
}
