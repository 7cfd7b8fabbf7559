//! Runs a target in an ordinary test, with the same inputs each time.

use std::io::Write;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::mutation::Mutator;
use crate::seeds::{Seeds, escaped};
use crate::target::Target;

const DAMAGED_INPUTS: usize = 200;
/// An input takes milliseconds, so a busy machine makes no difference.
const HANG: Duration = Duration::from_secs(60);

pub fn seeds(targets: &[Target], name: &str) {
    let (inputs, mut accepts) = (Seeds::of(name).inputs, start(targets, name));
    // Without both kinds, a target could give every input the same verdict.
    assert!(inputs.iter().any(|it| it.1) && inputs.iter().any(|it| !it.1));
    let wrong = inputs
        .iter()
        .filter(|(input, verdict)| accepts(input) != *verdict);
    let wrong = Vec::from_iter(wrong.map(|(input, _)| format!("{:.1000}", escaped(input))));
    assert!(
        wrong.is_empty(),
        "these get the other verdict:\n{}",
        wrong.join("\n")
    );
}

pub fn damaged(targets: &[Target], name: &str) {
    let (seeds, mut accepts, mut mutator) = (Seeds::of(name), start(targets, name), Mutator(0));
    for (seed, _) in seeds.inputs.iter().cycle().take(DAMAGED_INPUTS) {
        let mut input = seed.clone();
        for _ in 0..=mutator.below(3) {
            mutator.damage(&mut input, &seeds.words);
        }
        accepts(&input);
    }
}

/// Starts a target, and a thread that ends the process if an input hangs.
fn start(targets: &[Target], name: &str) -> impl FnMut(&[u8]) -> bool + use<> {
    let (watchdog, started) = channel::<Vec<u8>>();
    std::thread::spawn(move || {
        let mut current = Vec::new();
        loop {
            match started.recv_timeout(HANG) {
                Ok(input) => current = input,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => break,
            }
        }
        // `eprintln` would be captured, and lost.
        let _ = writeln!(
            std::io::stderr(),
            "this input hangs: {:.4000}",
            escaped(&current)
        );
        std::process::exit(1);
    });
    let mut running = targets.iter().find(|it| it.name == name).unwrap().start();
    move |input| {
        watchdog.send(input.into()).unwrap();
        running.accepts(input)
    }
}
