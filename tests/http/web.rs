//! The servers, and a Node action that runs whatever a test gives it.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{
    Certificates, Home, Host, POLICY, Proxy, Server, deadline_in, eventually, free_port, python,
};

pub const SCHEMES: [&str; 2] = ["http", "https"];

pub const ACTION: &str = r"
const { raiseLabel, store } = require('trapeze');
const ask = (url, options) => fetch(url, options).then(async (reply) => {
    const text = await reply.text();
    const body = text.startsWith('{') ? JSON.parse(text) : text;
    return { status: reply.status, headers: Object.fromEntries(reply.headers), body };
});
const raw = (port, text, host = '127.0.0.1') => new Promise((done, fail) => {
    let heard = '';
    const socket = require('net').connect(port, host, () => socket.write(text));
    socket.on('data', (data) => { heard += data; }).on('close', () => done(heard));
    // A request that is left unread resets the connection, after its answer.
    socket.on('error', (error) => heard || fail(error));
});
const begin = (url, options) => require(new URL(url).protocol.slice(0, -1)).request(url, options);
const once = require('events').once;
exports.main = async ({ script, it }) => ({ outcome: await eval(`(async () => { ${script} })()`) });";

pub struct Web {
    server: Server,
    pub port: u16,
    pub origin: String,
}

impl Web {
    /// What has happened to it, one event a line.
    pub fn events(&self) -> String {
        // The first connection only saw that it listens.
        let log = self.server.log();
        log.replacen("connected\n", "", 1)
            .replacen("closed\n", "", 1)
    }

    pub fn count(&self, event: &str) -> usize {
        self.events().matches(event).count()
    }

    #[track_caller]
    pub fn wait_for(&self, event: &str) {
        eventually(event, || self.count(event) > 0);
    }

    /// It takes connections in order, so one that came before the test's own would show.
    #[track_caller]
    pub fn assert_untouched(self) {
        let mut own = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        own.write_all(b"\r\n").unwrap();
        own.shutdown(Shutdown::Write).unwrap();
        let _ = own.read_to_end(&mut Vec::new());
        self.wait_for("closed");
        assert_eq!(self.events(), "connected\nclosed\n", "{}", self.origin);
    }
}

/// A home whose proxy trusts the servers that are started here.
pub struct Scene {
    pub home: Home,
    certificates: Certificates,
}

impl Scene {
    pub fn new() -> Self {
        Self::on(Host::USUAL)
    }

    pub fn on(host: Host) -> Self {
        let home = Home::on(host).with_clients();
        let certificates = Certificates::new(&home.path("tls"));
        let authority = certificates.authority.to_str().unwrap();
        Self {
            home: home.with_variable("SSL_CERT_FILE", authority),
            certificates,
        }
    }

    /// Its name is in no hosts file, and the proxy asks no name server for it.
    pub fn web(&self, scheme: &str) -> Web {
        let (port, mut command) = (free_port(), python());
        command.args(["-c", include_str!("server.py"), &port.to_string()]);
        if scheme == "https" {
            command.args([&self.certificates.certificate, &self.certificates.key]);
        }
        let server = Server::start(&mut command, port, Signal::SIGTERM);
        eventually("the server is idle", || server.log().contains("closed"));
        let origin = format!("{scheme}://api.localhost:{port}");
        Web {
            server,
            port,
            origin,
        }
    }

    pub fn distrust_servers(&self) {
        let other = Certificates::new(&self.home.path("other"));
        fs::copy(other.authority, &self.certificates.authority).unwrap();
    }

    /// `tables` follow the usual labels.
    pub fn action(&self, tables: &[String], code: impl AsRef<[u8]>) -> Proxy {
        self.home
            .write("policy.toml", POLICY.to_owned() + &tables.concat());
        self.home.action_of(code.as_ref())
    }

    pub fn scripts(&self, tables: &[String]) -> Scripts {
        Scripts {
            proxy: self.action(tables, ACTION),
            login: self.home.bearer("user:bob"),
            time: Duration::from_secs(60),
        }
    }
}

pub fn table(origin: &str, accepts: &str, replies: &str) -> String {
    format!("[http.'{origin}']\naccepts = '{accepts}'\nreplies = '{replies}'\n")
}

/// Bob may send there, and read the replies.
pub fn bobs(origin: &str) -> String {
    format!("[http.'{origin}']\naccepts = 'user:bob'\n")
}

/// Runs as Bob.
pub struct Scripts {
    pub proxy: Proxy,
    pub login: String,
    pub time: Duration,
}

impl Scripts {
    /// `script` is the body of an async function, and knows `it`.
    #[track_caller]
    pub fn answer(&self, it: Value, script: &str) -> Value {
        let headers = json!({ "authorization": self.login });
        let value = json!({ "script": script, "it": it, "__ow_headers": headers });
        let request = json!({ "value": value, "deadline": deadline_in(self.time) });
        self.proxy.post("/run", &request).result()
    }

    #[track_caller]
    pub fn run(&self, it: Value, script: &str) -> Value {
        self.answer(it, script)["outcome"].take()
    }

    #[track_caller]
    pub fn get(&self, url: &str) -> Value {
        self.run(json!(url), "return ask(it)")
    }
}

/// The shim's own answer, and not a server's.
#[track_caller]
pub fn assert_error(reply: &Value, status: u16, text: &str) {
    assert_eq!(reply["status"], status, "{reply}");
    assert_eq!(reply["headers"]["x-trapeze"], reply["body"]["code"]);
    crate::support::assert_contains(reply["body"]["error"].as_str().unwrap(), text);
}
