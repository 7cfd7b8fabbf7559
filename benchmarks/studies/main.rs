//! The paper's case studies, on Trapeze and unprotected. Start it with `benchmarks/run-studies`.
#![cfg(test)]

#[path = "../../tests/support/mod.rs"]
mod support;

mod builds;
mod plain;
mod platform;
#[path = "../processes.rs"]
#[allow(dead_code, reason = "the other benchmark uses the rest")]
mod processes;
mod tables;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use platform::Remote;
use tables::Tables;

#[derive(Parser)]
#[command(name = "benchmarks/run-studies")]
struct Arguments {
    /// Run only these workloads
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Workload>,

    /// An OpenWhisk to deploy on, in place of `trapeze dev`. TRAPEZE_KEY must be its containers'
    #[arg(long, value_name = "HOST", requires = "auth")]
    apihost: Option<String>,

    /// Its namespace key
    #[arg(
        long,
        value_name = "UUID:KEY",
        env = "TRAPEZE_AUTH",
        hide_env_values = true
    )]
    auth: Option<String>,

    /// The image to run the actions in there, if not the registered kind
    #[arg(long, value_name = "IMAGE", requires = "apihost")]
    docker: Option<String>,

    /// Accept any certificate from it
    #[arg(long, requires = "apihost")]
    insecure: bool,

    /// Where the script has put Debian's sources
    #[arg(long, hide = true, default_value = "target/sources")]
    sources: PathBuf,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
    Mosh,
    Git,
    Vim,
    Openssh,
}

fn main() {
    if plain::take_over() {
        return;
    }
    let arguments = Arguments::parse();
    let remote = arguments
        .apihost
        .zip(arguments.auth)
        .map(|(host, key)| Remote {
            host,
            key,
            docker: arguments.docker,
            is_insecure: arguments.insecure,
        });
    let is_wanted = |it: &&Workload| arguments.only.is_empty() || arguments.only.contains(it);
    println!("{}\n", processes::describe_machine());
    let mut tables = Tables::default();
    for workload in Workload::value_variants().iter().filter(is_wanted) {
        eprintln!("{workload:?}…");
        let package = match workload {
            Workload::Mosh => builds::MOSH,
            Workload::Git => builds::GIT,
            Workload::Vim => builds::VIM,
            Workload::Openssh => builds::OPENSSH,
        };
        builds::measure(&package, &arguments.sources, remote.as_ref(), &mut tables);
    }
    println!("{tables}");
}
