//! Another action proxy, already running or started by `--peer-command`.

use std::cell::OnceCell;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::contenders::{Call, PEER, Running, Server};
use crate::processes;
use crate::support::Client;

const STARTS_WITHIN: Duration = Duration::from_secs(30);

pub struct Peer {
    client: Client,
    command: Option<String>,
    /// Set once it has had its `/init`.
    serving: OnceCell<Option<Running>>,
}

pub fn address(url: &str) -> Result<SocketAddr, String> {
    let expected = || "expected a URL such as http://127.0.0.1:8080".to_owned();
    let host = url.strip_prefix("http://").ok_or_else(expected)?;
    let mut found = host
        .trim_end_matches('/')
        .to_socket_addrs()
        .map_err(|_| expected())?;
    found.next().ok_or_else(expected)
}

impl Peer {
    pub fn new(address: SocketAddr, command: Option<String>) -> Self {
        let is_free = command.is_none() || processes::listening_socket(address.port()).is_none();
        assert!(is_free, "{address} is in use");
        Self {
            client: Client(address),
            command,
            serving: OnceCell::new(),
        }
    }

    pub fn can_be_started(&self) -> bool {
        self.command.is_some()
    }

    /// Returns as soon as its port accepts.
    pub fn start(&self) -> (Option<Running>, Client) {
        let running = self.command.as_ref().map(|command| {
            let address = self.client.0;
            let mut shell = Command::new("sh");
            shell
                .arg("-c")
                .arg(format!("exec env {command}"))
                .stdout(Stdio::null())
                .stderr(Stdio::null());
            let running = Running(shell.spawn().unwrap());
            let began = Instant::now();
            while TcpStream::connect(address).is_err() {
                assert!(began.elapsed() < STARTS_WITHIN, "the peer did not start");
                std::thread::sleep(Duration::from_millis(1));
            }
            running
        });
        (running, self.client)
    }

    /// `package` holds every action, and `call` names one.
    pub fn serving(&self, package: &[u8], call: Call) -> Server<()> {
        self.serving.get_or_init(|| {
            let (running, client) = self.start();
            client.init_binary(package).result();
            running
        });
        let address = self.client.0;
        let pid = address
            .ip()
            .is_loopback()
            .then(|| processes::listener(address.port()));
        Server {
            name: PEER,
            client: self.client,
            pid: pid.flatten(),
            call,
            _owner: (),
        }
    }
}
