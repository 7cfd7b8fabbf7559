//! The build service on `trapeze dev`, and its client, with the machine's own gcc and make.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod builds;
mod executor;
mod tenants;
mod thunks;
mod trouble;

use std::process::Command;

use serde_json::Value;
use support::{Dev, Home, Output};

const ALICE: &str = "tenant:alice";
const BOB: &str = "tenant:bob";

/// A tenant in a folder of their own.
struct Tenant<'a> {
    dev: &'a Dev,
    label: &'a str,
    folder: &'a str,
}

fn service_on(home: Home) -> Dev {
    home.trapeze(&["gg", "service", "app"]).success();
    home.dev(&[])
}

fn service() -> Dev {
    service_on(Home::new())
}

impl<'a> Tenant<'a> {
    fn new(dev: &'a Dev, label: &'a str, folder: &'a str) -> Self {
        std::fs::create_dir_all(dev.home.path(folder)).unwrap();
        Self { dev, label, folder }
    }

    /// `project` is a folder of this repository.
    fn with_copy_of(self, project: &str) -> Self {
        let from = format!("{}/{project}/.", env!("CARGO_MANIFEST_DIR"));
        self.run(&["cp", "-r", &from, "."]).success();
        self
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        self.dev
            .home
            .write(&format!("{}/{name}", self.folder), content);
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.dev.home.path(self.folder).join(name)).unwrap()
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.dev.home.command();
        let bearer = self.dev.bearer(self.label);
        command
            .arg("gg")
            .args(arguments)
            .current_dir(self.dev.home.path(self.folder));
        command.env("TRAPEZE_APIHOST", self.dev.host());
        command.env("TRAPEZE_TOKEN", bearer.strip_prefix("Bearer ").unwrap());
        command
    }

    fn gg(&self, arguments: &[&str]) -> Output {
        Output::of(&mut self.command(arguments), b"")
    }

    fn run(&self, words: &[&str]) -> Output {
        let mut command = Command::new(words[0]);
        Output::of(
            command
                .args(&words[1..])
                .current_dir(self.dev.home.path(self.folder)),
            b"",
        )
    }

    /// A thunk of a shell script.
    fn script(&self, options: &[&str], script: &str) -> String {
        self.gg(&[&["thunk"], options, &["--", "sh", "-c", script]].concat())
            .success()
    }

    /// How many thunks were run and were cached, and how many blobs were uploaded.
    #[track_caller]
    fn force(&self, arguments: &[&str]) -> [u64; 3] {
        let printed = self
            .gg(&[&["force", "--json"], arguments].concat())
            .success();
        let tally: Value = serde_json::from_str(&printed).unwrap();
        ["run", "cached", "uploaded"].map(|name| tally[name].as_u64().unwrap())
    }
}
