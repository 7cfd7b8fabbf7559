//! Runs one target under libFuzzer, for scripts/fuzz. `$FUZZ_TARGET` names it, and its seeds are put in the
//! folder `$FUZZ_CORPUS`. Without those variables, the program lists the targets.
#![no_main]
#![allow(clippy::expect_used, reason = "a panic is how a target fails")]

use std::cell::RefCell;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs, panic, process};

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use trapeze_fuzz::mutation::Mutator;
use trapeze_fuzz::seeds::Seeds;
use trapeze_fuzz::{Running, TARGETS, Target};

/// A target is set up anew after this long, before its store grows large.
const RENEW_AFTER: Duration = Duration::from_secs(3);
const KEPT_INPUTS: usize = 256;
const LONGEST_KEPT_INPUT: usize = 4096;

struct Run {
    target: &'static Target,
    running: Running,
    renewed_at: Instant,
    seeds: Seeds,
    /// These inputs were accepted lately. Most of libFuzzer's corpus is refused, so mutations often start from one
    /// of these or from a seed instead.
    kept: Vec<Vec<u8>>,
    accepted: usize,
    inputs: usize,
}

thread_local! {
    /// This is never dropped, because Tokio's own thread-local values may have gone by then.
    static RUN: &'static RefCell<Run> = Box::leak(Box::new(start().into()));
}

fn start() -> Run {
    let (Ok(name), Ok(corpus)) = (env::var("FUZZ_TARGET"), env::var("FUZZ_CORPUS")) else {
        TARGETS.iter().for_each(|it| println!("{}", it.name));
        process::exit(0);
    };
    let target = TARGETS.iter().find(|it| it.name == name);
    let (target, seeds) = (target.expect("no target has that name"), Seeds::of(&name));
    for (number, (input, _)) in seeds.inputs.iter().enumerate() {
        let file = Path::new(&corpus).join(format!("seed-{number}"));
        fs::write(file, input).expect("the corpus cannot be written");
    }
    // libFuzzer's hook would abort before the input is reported.
    drop(panic::take_hook());
    Run {
        target,
        running: target.start(),
        renewed_at: Instant::now(),
        seeds,
        kept: Vec::new(),
        accepted: 0,
        inputs: 0,
    }
}

fuzz_target!(init: RUN.with(|_| ()), |input: &[u8]| {
    let run = &mut *RUN.with(|run| run.borrow_mut());
    run.inputs += 1;
    if run.running.accepts(input) {
        run.accepted += 1;
        if run.kept.len() == KEPT_INPUTS {
            run.kept.swap_remove(run.inputs % KEPT_INPUTS);
        }
        run.kept.extend((input.len() <= LONGEST_KEPT_INPUT).then(|| input.to_vec()));
    }
});

fuzz_mutator!(|buffer: &mut [u8], size: usize, most: usize, seed: u32| {
    let (run, mut mutator) = (&mut *RUN.with(|run| run.borrow_mut()), Mutator(seed.into()));
    // Here libFuzzer counts no edges, so it does not take those of the setting up for an input's.
    if run.renewed_at.elapsed() > RENEW_AFTER {
        (run.running, run.renewed_at) = (run.target.start(), Instant::now());
        eprintln!(
            "accepted: {:.1}%",
            100.0 * run.accepted as f64 / run.inputs as f64
        );
    }
    let mut input = match mutator.below(4) {
        0 => run.seeds.inputs[mutator.below(run.seeds.inputs.len())]
            .0
            .clone(),
        1 if !run.kept.is_empty() => run.kept[mutator.below(run.kept.len())].clone(),
        _ => buffer[..size].to_vec(),
    };
    // A long input is slow, so only a few may grow by much.
    let most = match mutator.below(50) {
        0 => most,
        _ => most.min(input.len() + 256),
    };
    let is_by_words = mutator.below(2) == 0;
    if is_by_words {
        mutator.damage(&mut input, &run.seeds.words);
    }
    input.truncate(most);
    buffer[..input.len()].copy_from_slice(&input);
    match is_by_words {
        true => input.len(),
        false => fuzzer_mutate(buffer, input.len(), most),
    }
});
