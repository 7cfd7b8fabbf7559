//! Measures how time and memory grow with each input, and how long a refusal takes. Start it with
//! `benchmarks/run-limits`.
#![cfg(test)]

#[path = "../../tests/support/mod.rs"]
mod support;

mod activations;
mod applications;
mod trial;

use clap::Parser;

use trial::{Input, Sample};

#[derive(Parser)]
#[command(name = "benchmarks/run-limits")]
struct Arguments {
    /// Measure only the inputs whose names have this text
    #[arg(long, value_name = "TEXT", default_value = "")]
    only: String,

    /// How many turns each size gets
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=100))]
    rounds: u16,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let arguments = Arguments::parse();
    let mut inputs = Vec::from_iter(activations::INPUTS.iter().chain(&applications::INPUTS));
    inputs.retain(|input| input.name.contains(&arguments.only));
    assert!(!inputs.is_empty(), "no input has that in its name");
    let build = if cfg!(debug_assertions) {
        "debug"
    } else {
        "release"
    };
    println!("The {build} build, {} rounds\n", arguments.rounds);
    println!(
        "| Input | Usual; past the limit | ms at 1 | Usual | Tenfold | Growth | Refusal ÷ tenfold | Peak MB at 1, usual, tenfold, past |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|---|");
    for input in inputs {
        println!("{}", row(input, &measure(input, arguments.rounds)));
    }
}

/// For each size, the median time and the highest peak. The sizes take turns, so that a slow spell of the
/// machine falls on all of them.
fn measure(input: &Input, rounds: u16) -> Vec<Sample> {
    let within = [1, input.usual, 10 * input.usual].map(|size| (size, None));
    let past = input.past.map(|(size, refusal)| (size, Some(refusal)));
    let prepare = |(size, refusal)| ((input.prepare)(size), refusal, Vec::new());
    let mut trials = Vec::from_iter(within.into_iter().chain(past).map(prepare));
    for _ in 0..rounds {
        for (trial, refusal, samples) in &mut trials {
            let sample = trial();
            sample.assert_ends_in(*refusal);
            samples.push(sample);
        }
    }
    let summarise = |(_, _, mut samples): (_, _, Vec<Sample>)| {
        samples.sort_by_key(|sample| sample.time);
        let peak_kilobytes = samples.iter().map(|it| it.peak_kilobytes).max().unwrap();
        Sample {
            peak_kilobytes,
            ..samples.swap_remove(samples.len() / 2)
        }
    };
    trials.into_iter().map(summarise).collect()
}

fn row(input: &Input, samples: &[Sample]) -> String {
    let times = Vec::from_iter(samples.iter().map(|it| it.time.as_secs_f64() * 1000.0));
    let (least, usual, tenfold) = (times[0], times[1], times[2]);
    // The fixed cost would hide a square. Where it is nearly all, the rest is noise.
    let growth = match usual > 1.1 * least {
        true => format!("{:.1}", (tenfold - least) / (usual - least)),
        false => "–".into(),
    };
    let past = input
        .past
        .map_or("none".into(), |(size, _)| size.to_string());
    let refusal = times
        .get(3)
        .map_or("–".into(), |time| format!("{:.2}", time / tenfold));
    let peaks = Vec::from_iter(
        samples
            .iter()
            .map(|it| (it.peak_kilobytes / 1024).to_string()),
    );
    format!(
        "| {} | {}; {past} | {least:.0} | {usual:.0} | {tenfold:.0} | {growth} | {refusal} | {} |",
        input.name,
        input.usual,
        peaks.join(", ")
    )
}
