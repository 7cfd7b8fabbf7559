use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Certificates, Home, Output, POLICY, Proxy, Server, free_port, python};

pub const ALICE: &str = "alice@example.com";
pub const BOB: &str = "bob@example.com";
pub const ADMIN: &str = "admin@example.com";
pub const STRANGER: &str = "eve@example.org";
pub const LOGIN: &str = "postmistress:sw%40rd%2Ffish";
pub const SENT: &str = "250 2.0.0 OK";
pub const TALK: &str = include_str!("talk.js");

pub struct Relay {
    server: Server,
    pub port: u16,
    pub authority: String,
    _folder: TempDir,
}

impl Relay {
    /// `mode` is `plain`, `starttls` or `implicit`.
    pub fn start(mode: &str) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        let files = Certificates::new(folder.path());
        let mut command = python();
        command.args(["-c", include_str!("relay.py"), &port.to_string(), mode]);
        command.arg(files.certificate).arg(files.key);
        Self {
            server: Server::start(&mut command, port, Signal::SIGKILL),
            port,
            authority: files.authority.to_str().unwrap().into(),
            _folder: folder,
        }
    }

    /// `url` has `PORT` for the port.
    pub fn serve(&self, home: Home, url: &str) -> Home {
        home.with_variable("TRAPEZE_SMTP", url.replace("PORT", &self.port.to_string()))
            .with_variable("SSL_CERT_FILE", &self.authority)
    }

    pub fn messages(&self) -> Vec<Value> {
        self.events("text")
    }

    /// Connections are accepted in order, so a last message shows that there was no other before it.
    #[track_caller]
    pub fn only_message(&self) -> Value {
        let counts = (self.events("connection").len(), self.messages().len());
        // One more connection showed that it listens.
        assert_eq!(counts, (2, 1), "{:.4000}", self.server.log());
        self.messages().remove(0)
    }

    fn events(&self, key: &str) -> Vec<Value> {
        let log = self.server.log();
        let events = log.lines().map(|line| serde_json::from_str(line).unwrap());
        events
            .filter(|event: &Value| event.get(key).is_some())
            .collect()
    }
}

/// Alice, Bob and an admin are its users.
pub fn home_with(more_policy: &str) -> Home {
    let home = Home::new().with_policy(&format!("{POLICY}{more_policy}"));
    for (address, label) in [(ALICE, "user:alice"), (BOB, "user:bob"), (ADMIN, "admin")] {
        register(&home, address, label);
    }
    home
}

pub fn register(home: &Home, address: &str, label: &str) {
    let name = address.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let arguments = ["user", "add", &name, "--label", label, "--email", address];
    Output::of(home.command().args(arguments), b"password").success();
}

/// A proxy whose action speaks SMTP as it is told to.
pub struct Talker {
    pub proxy: Proxy,
    pub home: Home,
}

impl Talker {
    pub fn new(home: Home) -> Self {
        let proxy = home.action(TALK, &[]);
        Self { proxy, home }
    }

    pub fn with_relay(more_policy: &str) -> (Self, Relay) {
        let relay = Relay::start("plain");
        let home = relay.serve(home_with(more_policy), "smtp://127.0.0.1:PORT");
        (Self::new(home), relay)
    }

    pub fn talk(&self, label: &str, steps: impl Into<Value>) -> Vec<String> {
        let parameters = json!({ "steps": steps.into() });
        let reply = self.proxy.run_as(&self.home.bearer(label), parameters);
        serde_json::from_value(reply.result()["replies"].take()).unwrap()
    }

    /// The reply to the end of a message from Alice's address.
    pub fn send(&self, label: &str, to: &[&str], text: &str) -> String {
        self.talk(label, message(ALICE, to, text)).pop().unwrap()
    }
}

/// The steps up to `DATA`.
pub fn envelope(sender: &str, to: &[&str]) -> Vec<Value> {
    let mut steps = vec![json!(format!("MAIL FROM:<{sender}>"))];
    steps.extend(to.iter().map(|to| json!(format!("RCPT TO:<{to}>"))));
    steps.push(json!("DATA"));
    steps
}

pub fn message(sender: &str, to: &[&str], text: &str) -> Vec<Value> {
    [envelope(sender, to), vec![json!(format!("{text}\r\n."))]].concat()
}
