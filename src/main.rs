//! The `trapeze` command.

mod action;
mod audit;
mod deploy;
mod dev;
mod doctor;
mod gg;
mod init;
mod key;
mod options;
mod parameters;
mod policy;
mod policy_graph;
mod prompt;
mod proxy;
mod run;
mod secret;
mod stop;
mod store;
mod stream;
mod time;
mod token;
mod user;
mod user_bucket;
mod webhook;
mod worker;

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

/// An OpenWhisk action runtime that keeps tenants' data apart by security label
#[derive(Parser)]
#[command(version, after_help = options::ENVIRONMENT_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve /init and /run for an OpenWhisk invoker
    Proxy(proxy::Arguments),
    /// Run one activation of a file, folder or archive, and print its result
    Run(run::Arguments),
    /// Write a small application that works
    Init(init::Arguments),
    /// Run a whole application on this machine, behind OpenWhisk's own routes
    Dev(dev::Arguments),
    /// Put an application's actions on OpenWhisk
    Deploy(deploy::Arguments),
    /// Deliver an application's streams, and run its workflows and schedules
    Worker(worker::Arguments),
    /// List, retry or drop the records that a stream could not deliver
    #[command(subcommand)]
    Stream(stream::Command),
    /// Build from thunks, on a service that several tenants share
    #[command(subcommand)]
    Gg(gg::Command),
    /// Print a bearer token for some labels, or for a user
    Token(token::Arguments),
    /// Manage users and their grants
    #[command(subcommand)]
    User(user::Command),
    /// Check or draw a policy, ask it about a flow, or get the digest of a declassifier or granter
    #[command(subcommand)]
    Policy(policy::Command),
    /// Print refusals, raises, declassifications and conflicts: time, kind, action, activation and labels
    Audit(audit::Arguments),
    /// Look at keys and facets, roll writes back, erase a tenant, or move the store to another database
    #[command(subcommand)]
    Store(store::Command),
    /// Disable an action, or enable it again
    #[command(subcommand)]
    Action(action::Command),
    /// Set, list or remove the secrets that actions use
    #[command(subcommand)]
    Secret(secret::Command),
    /// Make or rotate the deployment key
    #[command(subcommand)]
    Key(key::Command),
    /// Print a shell's completions for this command
    Completions { shell: clap_complete::Shell },
    /// Say what this kernel and container, or an OpenWhisk's containers, enforce, and what to change
    Doctor(doctor::Arguments),
}

fn main() -> ExitCode {
    if std::env::args_os()
        .nth(1)
        .is_some_and(|first| first == options::SUPERVISOR)
    {
        return trapeze_sandbox::supervise();
    }
    let mut arguments = std::env::args_os();
    let name = PathBuf::from(arguments.next().unwrap_or_default());
    let outcome = match trapeze_gg::infer::is_stand_in(&name) {
        true => block_on(trapeze_gg::infer::stand_in(&name, arguments.collect()))
            .map(|()| ExitCode::SUCCESS),
        false => block_on(execute(Cli::parse().command)),
    };
    outcome.unwrap_or_else(|error| {
        report(&error);
        ExitCode::FAILURE
    })
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    tokio::task::LocalSet::new().block_on(&runtime, work)
}

async fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Proxy(arguments) => proxy::execute(arguments).await,
        Command::Run(arguments) => run::execute(arguments).await,
        Command::Dev(arguments) => dev::execute(arguments).await,
        Command::Init(arguments) => init::execute(&arguments),
        Command::Deploy(arguments) => deploy::execute(arguments).await,
        Command::Stream(command) => stream::execute(command).await,
        Command::Gg(command) => gg::execute(command).await,
        Command::Worker(arguments) => worker::execute(arguments).await,
        Command::Token(arguments) => token::execute(arguments).await,
        Command::User(command) => user::execute(command).await,
        Command::Policy(command) => policy::execute(command).await,
        Command::Audit(arguments) => audit::execute(arguments).await,
        Command::Store(command) => store::execute(command).await,
        Command::Action(command) => action::execute(command).await,
        Command::Secret(command) => secret::execute(command).await,
        Command::Key(command) => key::execute(command).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "trapeze", &mut script);
            print(String::from_utf8_lossy(&script).trim_end()).map(|()| ExitCode::SUCCESS)
        }
        Command::Doctor(arguments) => doctor::execute(arguments).await,
    }
}

/// Prints a line on standard output. Unlike `println!`, this does not panic when the reader has gone.
fn print(line: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

/// Joins fields with tabs. Control characters become spaces, so no field can end the line or steer
/// the terminal.
fn columns(fields: &[&String]) -> String {
    let plain = fields
        .iter()
        .map(|field| field.replace(char::is_control, " "));
    plain.collect::<Vec<_>>().join("\t")
}

fn report(error: &anyhow::Error) {
    let cause = error.downcast_ref::<std::io::Error>();
    if cause.is_none_or(|cause| cause.kind() != ErrorKind::BrokenPipe) {
        let _ = writeln!(std::io::stderr(), "trapeze: {error:#}");
    }
}

fn exit_code(success: bool) -> ExitCode {
    if success {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
