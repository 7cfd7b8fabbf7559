//! Measures Trapeze and its baselines in turns, in one run. Start it with `benchmarks/run`.
#![cfg(test)]

#[path = "../tests/support/mod.rs"]
mod support;

mod builds;
mod contenders;
mod database;
mod measure;
mod memory;
mod organisations;
mod peer;
mod plot;
mod processes;
mod put_object;
mod realistic;
mod table;
mod workloads;

use std::path::PathBuf;

use clap::Parser;

use workloads::{Bench, Workload};

#[derive(Parser)]
#[command(name = "benchmarks/run")]
struct Arguments {
    /// A further action proxy to measure, which has had no /init yet
    #[arg(long, value_name = "URL", value_parser = peer::address)]
    peer: Option<std::net::SocketAddr>,

    /// A shell command that starts the peer. With it, the peer also takes part in cold starts and realistic actions
    #[arg(long, value_name = "COMMAND", requires = "peer")]
    peer_command: Option<String>,

    /// A shell command that starts the stock Python runtime, at the peer's address
    #[arg(long, value_name = "COMMAND", requires = "peer_command")]
    python_peer_command: Option<String>,

    /// The Python of the realistic actions. The stock runtime must use the same one
    #[arg(long, value_name = "PATH", default_value = "/usr/bin/python3")]
    python: PathBuf,

    /// Take the realistic actions from here. Each is a folder, with a file NAME.json as realistic/build.js writes it
    #[arg(long, value_name = "FOLDER")]
    actions: Option<PathBuf>,

    /// Another build of `trapeze`, which takes turns with this one in every timed workload
    #[arg(long, value_name = "BINARY", value_parser = builds::binary)]
    baseline: Option<PathBuf>,

    /// Run only these workloads
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Workload>,

    /// How many turns each contender gets; twice as many in `compute`, and five times in `gcc`
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: u16,

    /// Where to draw the plot
    #[arg(long, value_name = "FILE", default_value = "target/benchmark.svg")]
    plot: PathBuf,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let arguments = Arguments::parse();
    let stock = |command: &Option<String>| {
        let started = arguments.peer.zip(command.clone());
        started.map(|(address, command)| peer::Peer::new(address, Some(command)))
    };
    let stock = realistic::Stock {
        node: stock(&arguments.peer_command),
        python: stock(&arguments.python_peer_command),
    };
    let peer = arguments
        .peer
        .map(|address| peer::Peer::new(address, arguments.peer_command));
    let builds = builds::Build::all(arguments.baseline);
    let bench = Bench::new(builds, peer, arguments.rounds.into());
    let is_wanted =
        |workload: &&Workload| arguments.only.is_empty() || arguments.only.contains(workload);

    println!("{}\n", processes::describe_machine());
    let mut results = Vec::new();
    let mut targets = Vec::new();
    let mut other_tables = String::new();
    for &workload in <Workload as clap::ValueEnum>::value_variants()
        .iter()
        .filter(is_wanted)
    {
        eprintln!("{}…", workload.title());
        if workload == Workload::Memory {
            targets.extend(memory::targets());
        } else if workload == Workload::Realistic {
            let (folder, rounds) = (arguments.actions.clone(), arguments.rounds.into());
            let all = realistic::run(&bench.builds[0], &stock, &arguments.python, folder, rounds);
            targets.extend(realistic::targets(&all));
            other_tables += &format!("{}\n", realistic::of_results(&all));
        } else if workload == Workload::Storage {
            other_tables += &database::storage();
        } else if workload == Workload::Organisations {
            other_tables += &organisations::table(arguments.rounds.into());
        } else {
            let rows = bench.run(workload);
            targets.extend(table::target(workload, &rows));
            results.push((workload.title(), rows));
        }
    }
    println!(
        "{}\n{}{}\n{other_tables}",
        table::of_targets(&targets),
        table::against_baseline(&results),
        table::of_results(&results)
    );
    std::fs::write(&arguments.plot, plot::draw(&results)).unwrap();
    eprintln!("The plot is in {}", arguments.plot.display());
}
