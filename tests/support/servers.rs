//! Real servers on loopback, each started by the test that uses it.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::{Output, eventually};

pub fn clients_folder() -> &'static str {
    const FOLDER: &str = "/opt/trapeze-clients";
    assert!(
        Path::new(FOLDER).join("recipe").exists(),
        "run scripts/test, which installs {FOLDER}"
    );
    FOLDER
}

/// Outside the sandbox, with the packages of `tests/clients` and none of the system's.
pub fn python() -> Command {
    let mut python = Command::new("/usr/bin/python3");
    python.arg("-S");
    python.env_clear().env("AWS_EC2_METADATA_DISABLED", "true");
    python.env("PYTHONPATH", format!("{}/python", clients_folder()));
    python
}

/// Below the range that the kernel gives out, so that no connection takes it before its server does.
pub fn free_port() -> u16 {
    let pick = || {
        let mut bytes = [0; 2];
        aws_lc_rs::rand::fill(&mut bytes).unwrap();
        10_000 + u16::from_ne_bytes(bytes) % 20_000
    };
    // It must not listen: a child that another thread is starting holds it open for a moment.
    let is_free = |&port: &u16| {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(([127, 0, 0, 1], port).into()).is_ok()
    };
    std::iter::repeat_with(pick).find(is_free).unwrap()
}

/// It is stopped when this is dropped.
#[derive(Debug)]
pub struct Server {
    child: Child,
    log: NamedTempFile,
    stop_with: Signal,
}

impl Server {
    /// Returns once `port` accepts.
    pub fn start(command: &mut Command, port: u16, stop_with: Signal) -> Self {
        let log = NamedTempFile::new().unwrap();
        let stream = log.reopen().unwrap();
        let command = command
            .stdin(Stdio::null())
            .stdout(stream.try_clone().unwrap())
            .stderr(stream);
        let mut server = Self {
            child: command.spawn().unwrap(),
            log,
            stop_with,
        };
        eventually("the server listens", || {
            assert_eq!(server.child.try_wait().unwrap(), None, "{}", server.log());
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        server
    }

    /// Both of its streams.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into()
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            kill(self.pid(), self.stop_with).unwrap();
            self.child.wait().unwrap();
        }
    }
}

/// A new authority, and its certificate for `localhost`, `api.localhost` and 127.0.0.1, as PEM files.
#[derive(Debug)]
pub struct Certificates {
    pub authority: PathBuf,
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Certificates {
    pub fn new(folder: &Path) -> Self {
        const NEW: &str = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        const AUTHORITY: &str = "-subj /CN=authority -keyout authority.key -out authority.pem";
        const SERVER: &str = "-subj /CN=localhost -keyout server.key -out server.pem \
            -CA authority.pem -CAkey authority.key -addext basicConstraints=CA:false \
            -addext subjectAltName=DNS:localhost,DNS:api.localhost,IP:127.0.0.1";
        fs::create_dir_all(folder).unwrap();
        for rest in [AUTHORITY, SERVER] {
            let mut openssl = Command::new("openssl");
            openssl.args(NEW.split_whitespace().chain(rest.split_whitespace()));
            Output::of(openssl.current_dir(folder), b"").success();
        }
        let key = folder.join("server.key");
        fs::set_permissions(&key, PermissionsExt::from_mode(0o600)).unwrap();
        Self {
            authority: folder.join("authority.pem"),
            certificate: folder.join("server.pem"),
            key,
        }
    }
}
