//! An application in `app` of a [`Home`], and the `trapeze dev` and `trapeze worker` that run it.

use std::collections::HashMap;
use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{Home, eventually};

pub const NAMESPACE_KEY: &str = "00000000-0000-4000-8000-000000000000:a-key-that-is-only-for-tests";
/// An action that runs the function body in its `code`, with `t` for `require('trapeze')`.
pub const EVAL: &str = include_str!("eval.js");

/// A `trapeze` that runs until this is dropped. Its standard error goes to a file.
#[derive(Debug)]
pub struct Running {
    child: Child,
    log: NamedTempFile,
}

#[derive(Debug)]
pub struct Dev {
    pub running: Running,
    pub address: SocketAddr,
    bearers: Mutex<HashMap<String, String>>,
    pub home: Home,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub bytes: Vec<u8>,
    /// Null unless it is JSON.
    pub body: Value,
}

impl Home {
    /// `manifest` follows the tables of the `actions`, each a name and its source, and of `eval`.
    pub fn with_app(self, policy: &str, manifest: &str, actions: &[(&str, &str)]) -> Self {
        let mut text = String::from("name = \"test\"\n");
        for (name, code) in [("eval", EVAL)].iter().chain(actions) {
            self.write(&format!("app/{name}.js"), code);
            text += &format!("[actions.{name}]\ncode = \"{name}.js\"\n");
        }
        self.write("app/trapeze.toml", text + manifest);
        self.write("app/policy.toml", policy);
        self
    }

    /// Adds the workflow `flow`, which succeeds at once.
    pub fn with_empty_flow(self) -> Self {
        let flow = r#"{"StartAt": "End", "States": {"End": {"Type": "Succeed"}}}"#;
        self.write("app/flow.json", flow);
        self.add_to_manifest("\n[workflows.flow]\ndefinition = 'flow.json'");
        self
    }

    pub fn add_to_manifest(&self, lines: &str) {
        let manifest = fs::read_to_string(self.path("app/trapeze.toml")).unwrap();
        self.write("app/trapeze.toml", manifest + lines + "\n");
    }

    pub fn dev(self, options: &[&str]) -> Dev {
        let mut command = self.command();
        command.args([
            "dev",
            "app",
            "--listen",
            "127.0.0.1:0",
            "--auth",
            NAMESPACE_KEY,
        ]);
        let (running, address) = Running::start(command.args(options), "trapeze: listening on ");
        Dev {
            running,
            address: address.parse().unwrap(),
            bearers: Mutex::default(),
            home: self,
        }
    }
}

impl Running {
    /// Returns once it has begun a line with `ready`, with the rest of that line.
    pub fn start(command: &mut Command, ready: &str) -> (Self, String) {
        let log = NamedTempFile::new().unwrap();
        let command = command.stdin(Stdio::null()).stdout(Stdio::null());
        let child = command.stderr(log.reopen().unwrap()).spawn().unwrap();
        let (mut running, mut rest) = (Self { child, log }, None);
        eventually("it is ready", || {
            assert_eq!(running.child.try_wait().unwrap(), None, "{}", running.log());
            let log = running.log();
            let line = log
                .split_once(ready)
                .and_then(|(_, it)| it.split_once('\n'));
            rest = line.map(|(rest, _)| rest.to_owned());
            rest.is_some()
        });
        (running, rest.unwrap())
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        eventually(&format!("the log has {text:?}"), || {
            self.log().contains(text)
        });
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    pub fn wait(&mut self) -> std::process::ExitStatus {
        self.child.wait().unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn stop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            kill(self.pid(), Signal::SIGTERM).unwrap();
            self.child.wait().unwrap();
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
        if std::thread::panicking() {
            let log = self.log();
            let start = log.ceil_char_boundary(log.len().saturating_sub(6000));
            eprintln!("The end of the log:\n{}", &log[start..]);
        }
    }
}

impl Dev {
    pub fn host(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn log(&self) -> String {
        self.running.log()
    }

    /// `trapeze ARGUMENTS`, for this host.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.home.command();
        command.args(arguments).args(["--apihost", &self.host()]);
        command.env("TRAPEZE_AUTH", NAMESPACE_KEY);
        command
    }

    pub fn worker(&self, options: &[&str]) -> Running {
        let mut command = self.command(&["worker", "app"]);
        Running::start(command.args(options), "trapeze: working for ").0
    }

    pub fn http(&self, line: &str, headers: &[(&str, &str)], body: &[u8]) -> Response {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(100)))
            .unwrap();
        let mut head = format!("{line} HTTP/1.1\r\nHost: dev\r\nConnection: close\r\n");
        for (name, value) in headers {
            head += &format!("{name}: {value}\r\n");
        }
        head += &format!("Content-Length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut all = Vec::new();
        stream.read_to_end(&mut all).unwrap();
        let end = all.windows(4).position(|it| it == b"\r\n\r\n").unwrap();
        let (head, bytes) = (String::from_utf8_lossy(&all[..end]), &all[end + 4..]);
        Response {
            status: head["HTTP/1.1 ".len()..][..3].parse().unwrap(),
            head: head.to_ascii_lowercase(),
            bytes: bytes.into(),
            body: serde_json::from_slice(bytes).unwrap_or_default(),
        }
    }

    /// With the namespace key. `path` is below the namespace.
    pub fn rest(&self, method: &str, path: &str, body: &Value) -> Response {
        let key = format!("Basic {}", BASE64_STANDARD.encode(NAMESPACE_KEY));
        let headers = [
            ("Authorization", &*key),
            ("Content-Type", "application/json"),
        ];
        let line = format!("{method} /api/v1/namespaces/_/{path}");
        self.http(&line, &headers, body.to_string().as_bytes())
    }

    /// An `Authorization` header.
    pub fn bearer(&self, label: &str) -> String {
        let token = || {
            let arguments = ["token", "--policy", "app/policy.toml", "--label", label];
            format!("Bearer {}", self.home.trapeze(&arguments).success())
        };
        let mut known = self.bearers.lock().unwrap();
        known.entry(label.into()).or_insert_with(token).clone()
    }

    /// The result, or the error, that a user at `label` gets.
    pub fn invoke(&self, label: &str, action: &str, mut parameters: Value) -> Value {
        parameters["__ow_headers"] = json!({ "authorization": self.bearer(label) });
        let path = format!("actions/{action}?blocking=true&result=true");
        self.rest("POST", &path, &parameters).body
    }

    /// What the function body `code` returns at `label`.
    #[track_caller]
    pub fn eval(&self, label: &str, code: &str) -> Value {
        let code = format!("return {{ value: await (async () => {{ {code} }})() }}");
        let mut result = self.invoke(label, "eval", json!({ "code": code }));
        assert_eq!(result.get("error"), None, "{code}");
        result["value"].take()
    }

    pub fn get(&self, label: &str, key: &str) -> Value {
        self.eval(label, &format!("return t.store.get({key:?})"))
    }

    /// Waits until `code` returns `expected`.
    #[track_caller]
    pub fn until(&self, label: &str, code: &str, expected: &Value) {
        let mut last = Value::Null;
        for _ in 0..600 {
            last = self.eval(label, code);
            if last == *expected {
                return;
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        panic!("{code}\n  gives {last}\n  and never {expected}");
    }

    #[track_caller]
    pub fn until_stored(&self, label: &str, key: &str, expected: &Value) {
        self.until(label, &format!("return t.store.get({key:?})"), expected);
    }
}
