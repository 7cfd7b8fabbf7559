use std::fs::File;
use std::net::TcpStream;
use std::process::Command;

use nix::sched::{CloneFlags, setns};

use crate::docker::{self, IMAGE, podman};
use crate::support::{Client, Home, MARKER, Output, eventually};

pub const ROOT: &str = "0:0";
/// The user that actions run as.
pub const NOBODY: &str = "65534:65534";

/// A running container, removed when dropped. It has no network but its own loopback.
pub struct Container {
    id: String,
    network: File,
}

impl Container {
    /// `flags` are for `podman run`.
    pub fn start(flags: &[&str]) -> Self {
        Self::of(IMAGE, 256, flags)
    }

    pub fn of(image: &str, megabytes: u32, flags: &[&str]) -> Self {
        let home = Home::new();
        let mut run = docker::run(&home, megabytes, &[]);
        let id = Output::of(run.arg("--detach").args(flags).arg(image), b"").success();
        let network = File::open("/proc/thread-self/ns/net").unwrap();
        // Made at once, so that a failure below still removes the container.
        let mut container = Self { id, network };
        let pid = container.inspect("{{.State.Pid}}");
        container.network = File::open(format!("/proc/{pid}/ns/net")).unwrap();
        eventually("the proxy listens", || {
            TcpStream::connect(container.client().0).is_ok()
        });
        container
    }

    /// Moves this thread into the container's network, so it ends the use of any other's client.
    pub fn client(&self) -> Client {
        setns(&self.network, CloneFlags::CLONE_NEWNET).unwrap();
        // A proxy that listened only on 127.0.0.1 would be out of the invoker's reach, and of ours.
        Client(([127, 0, 0, 2], 8080).into())
    }

    /// A program in the container, outside the sandbox.
    pub fn command(&self, user: &str, arguments: &[&str]) -> Command {
        let mut command = podman();
        command.args(["exec", "--interactive", "--user", user, &self.id]);
        command.args(arguments);
        command
    }

    #[track_caller]
    pub fn output(&self, user: &str, arguments: &[&str]) -> String {
        Output::of(&mut self.command(user, arguments), b"").success()
    }

    pub fn inspect(&self, format: &str) -> String {
        self.manage(&["inspect", "--format", format]).success()
    }

    /// The two streams, once each holds this many end markers.
    pub fn log_of(&self, activations: usize) -> [String; 2] {
        let mut streams = [String::new(), String::new()];
        eventually("the markers are logged", || {
            let log = self.manage(&["logs"]);
            streams = [log.stdout, log.stderr];
            let markers = |stream: &String| stream.matches(MARKER).count();
            streams.iter().all(|stream| markers(stream) == activations)
        });
        streams
    }

    /// A Podman subcommand on this container.
    pub fn manage(&self, arguments: &[&str]) -> Output {
        Output::of(podman().args(arguments).arg(&self.id), b"")
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.manage(&["logs"]);
            eprintln!("The container's log:\n{:.8000}", log.stdout + &log.stderr);
        }
        self.manage(&["rm", "--force", "--time", "0"]);
    }
}
