//! The ways to run one activation. Each checks the result that it gets.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::unistd::Pid;
use serde_json::Value;

use crate::processes;
use crate::support::{Client, Output, eventually};

pub const TRAPEZE: &str = "Trapeze";
pub const WITH_GRANTS: &str = "The same in edition 2, with a route and a user's grants";
pub const WITH_POLICY: &str = "Trapeze with a policy, a token and a store read";
pub const NO_FORK: &str = "Trapeze `--no-fork`";
pub const EMBEDDED: &str = "Trapeze, to a faceted bucket in SQLite";
pub const ADAPTER: &str = "Trapeze's store, called from Rust";
pub const PLAIN_SQL: &str = "Plain SQL from Rust";
pub const PLAIN_FROM_NODE: &str = "Plain SQL from a reused Node process";
pub const PEER: &str = "Peer";
pub const REUSED: &str = "Reused Node process";
pub const NEW_PROCESS: &str = "New Node process";
pub const BUBBLEWRAP: &str = "bubblewrap";
pub const BARE: &str = "Bare command";

/// Those that start Node for each activation get no more than this in a turn.
const SLOW_TURN: usize = 10;

pub trait Contender {
    fn name(&self) -> &'static str;

    /// How long the caller waited.
    fn activate(&mut self) -> Duration;

    fn cpu_time(&self) -> Option<Duration>;

    /// Held between activations.
    fn memory_megabytes(&self) -> Option<f64> {
        None
    }

    /// Waits until it has finished working ahead.
    fn settle(&self) {}

    fn most_per_turn(&self) -> usize {
        if self.name().ends_with(NO_FORK) || self.name() == NEW_PROCESS {
            SLOW_TURN
        } else {
            usize::MAX
        }
    }
}

/// The parameters of an activation, and its right result. That is null if any will do but an error.
#[derive(Clone)]
pub struct Call {
    pub parameters: Value,
    pub result: Value,
}

/// Anything that serves `/run`. `_owner` stops it when dropped.
pub struct Server<Owner> {
    pub name: &'static str,
    pub client: Client,
    pub pid: Option<Pid>,
    pub call: Call,
    pub _owner: Owner,
}

impl<Owner> Contender for Server<Owner> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn activate(&mut self) -> Duration {
        let body = invoker_request(&self.call.parameters);
        let began = Instant::now();
        let reply = self.client.request("POST", "/run", body.as_bytes());
        let waited = began.elapsed();
        let (result, expected) = (reply.result(), &self.call.result);
        assert!(
            expected.is_null() || result == *expected,
            "{}: {result}",
            self.name
        );
        waited
    }

    fn cpu_time(&self) -> Option<Duration> {
        self.pid.map(processes::cpu_time)
    }

    fn memory_megabytes(&self) -> Option<f64> {
        self.pid.map(processes::private_megabytes)
    }

    fn settle(&self) {
        let mut quiet = 0;
        eventually("the server is idle", || {
            quiet = if self.pid.is_none_or(processes::is_idle) {
                quiet + 1
            } else {
                0
            };
            quiet == 3
        });
    }
}

/// With the fields that the invoker adds.
fn invoker_request(parameters: &Value) -> String {
    let request = serde_json::json!({
        "value": parameters,
        "namespace": "guest",
        "action_name": "/guest/benchmark",
        "action_version": "0.0.1",
        "activation_id": "5f6c0e0ddb6d4a4fac0e0ddb6d7a4f1b",
        "transaction_id": "b1cJ2mZ0cS4yXq8LkP3vN7wR5tY9uE6a",
        "deadline": crate::support::deadline_in(Duration::from_secs(60)),
    });
    request.to_string()
}

/// A command that prints its result. It pays for no HTTP.
pub struct Spawned {
    pub name: &'static str,
    pub command: Command,
    pub result: Value,
}

impl Contender for Spawned {
    fn name(&self) -> &'static str {
        self.name
    }

    fn activate(&mut self) -> Duration {
        let began = Instant::now();
        let output = Output::of(&mut self.command, b"");
        let waited = began.elapsed();
        let result: Value = serde_json::from_str(&output.success()).unwrap();
        assert_eq!(result, self.result, "{}", self.name);
        waited
    }

    fn cpu_time(&self) -> Option<Duration> {
        Some(processes::cpu_time_of_commands())
    }
}

/// Starts a server, has it answer once, and stops it. It returns the time until the answer.
pub struct Cold<'a>(pub &'static str, pub Box<dyn FnMut() -> Duration + 'a>);

impl Contender for Cold<'_> {
    fn name(&self) -> &'static str {
        self.0
    }

    fn activate(&mut self) -> Duration {
        self.1()
    }

    fn cpu_time(&self) -> Option<Duration> {
        Some(processes::cpu_time_of_commands())
    }
}

/// It makes many calls, and returns the mean time of one.
pub struct Timed(pub &'static str, pub Box<dyn FnMut() -> Duration>);

impl Contender for Timed {
    fn name(&self) -> &'static str {
        self.0
    }

    fn activate(&mut self) -> Duration {
        self.1()
    }

    fn cpu_time(&self) -> Option<Duration> {
        None
    }
}

/// A process that is killed when this is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id().cast_signed())
    }

    /// Starts a server that prints the address on which it is listening.
    pub fn announcing(command: &mut Command) -> (Self, Client) {
        let (reader, writer) = std::io::pipe().unwrap();
        let command = command
            .stdin(Stdio::null())
            .stdout(writer.try_clone().unwrap());
        let running = Self(command.stderr(writer).spawn().unwrap());
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let mut lines = BufReader::new(reader).lines().map(Result::unwrap);
        let line = lines
            .find(|line| line.contains("listening on"))
            .expect("the server did not start");
        let port = line.rsplit(':').next().unwrap().parse().unwrap();
        (running, Client(([127, 0, 0, 1], port).into()))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        nix::sys::signal::kill(self.pid(), nix::sys::signal::SIGTERM).unwrap();
        self.0.wait().unwrap();
    }
}
