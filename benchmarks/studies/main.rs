//! The paper's case studies, on Trapeze and unprotected. Start it with `benchmarks/run-studies`.
#![cfg(test)]

#[path = "../../tests/support/mod.rs"]
mod support;

mod builds;
mod example;
mod images;
mod lines;
mod plain;
mod platform;
#[path = "../processes.rs"]
#[allow(dead_code, reason = "the other benchmark uses the rest")]
mod processes;
mod retail;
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

    /// Where its containers reach examples/hello-retail/authority.js
    #[arg(long, value_name = "URL", requires = "apihost")]
    authority: Option<String>,

    /// Where they reach the photos of examples/image-features/stand-ins.js
    #[arg(long, value_name = "URL", requires = "apihost")]
    photos: Option<String>,

    /// Where they reach its classifier
    #[arg(long, value_name = "URL", requires = "apihost")]
    classifier: Option<String>,

    /// Where the script has put Debian's sources
    #[arg(long, hide = true, default_value = "target/sources")]
    sources: PathBuf,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
    BuildAndBrowse,
    UpdateAndPurchase,
    Images,
    Lines,
    Mosh,
    Git,
    Vim,
    Openssh,
}

impl Arguments {
    fn remote(&self) -> Option<Remote> {
        Some(Remote {
            host: self.apihost.clone()?,
            key: self.auth.clone()?,
            docker: self.docker.clone(),
            is_insecure: self.insecure,
        })
    }
}

fn main() {
    if plain::take_over() {
        return;
    }
    let arguments = Arguments::parse();
    let is_wanted = |it: &&Workload| arguments.only.is_empty() || arguments.only.contains(it);
    println!("{}\n", processes::describe_machine());
    let mut tables = Tables::default();
    for workload in Workload::value_variants().iter().filter(is_wanted) {
        eprintln!("{workload:?}…");
        let build = |package, tables| {
            builds::measure(
                &package,
                &arguments.sources,
                arguments.remote().as_ref(),
                tables,
            );
        };
        match workload {
            Workload::BuildAndBrowse => retail::build_and_browse(&arguments, &mut tables),
            Workload::UpdateAndPurchase => retail::update_and_purchase(&arguments, &mut tables),
            Workload::Images => images::measure(&arguments, &mut tables),
            Workload::Lines => lines::count(&mut tables),
            Workload::Mosh => build(builds::MOSH, &mut tables),
            Workload::Git => build(builds::GIT, &mut tables),
            Workload::Vim => build(builds::VIM, &mut tables),
            Workload::Openssh => build(builds::OPENSSH, &mut tables),
        }
    }
    println!("{tables}");
}
