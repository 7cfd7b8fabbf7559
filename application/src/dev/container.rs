//! Runs a `trapeze proxy` process in the place of an action's container.

use std::cell::RefCell;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, StatusCode};
use hyper_util::rt::TokioIo;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, ChildStderr};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::spawn_local;
use tokio::time::timeout;
use trapeze_proxy::{END_MARKER, Limits, Size};

const LISTENING: &str = "trapeze: listening on ";
const TIME_TO_STOP: Duration = Duration::from_secs(5);

/// A `Launch` holds the settings with which proxies are started.
pub(super) struct Launch {
    trapeze: fn() -> Command,
    api_host: String,
    /// Each proxy gets these further flags.
    flags: Vec<String>,
    /// Proxies read this copy of the policy file, so that none starts from a file that is being edited.
    policy: RefCell<Option<Rc<NamedTempFile>>>,
    /// Every container clones this token, so its reference count tells how many there are.
    count: Rc<()>,
}

/// A `Container` owns a running proxy. The proxy ends when this is dropped, as its standard input closes.
pub(super) struct Container {
    child: Child,
    http: SendRequest<Full<Bytes>>,
    /// This channel delivers the lines of the proxy's log. It needs no bound, as the proxy limits each
    /// activation's log.
    lines: UnboundedReceiver<String>,
    is_frozen: bool,
    _count: Rc<()>,
}

impl Launch {
    pub fn new(trapeze: fn() -> Command, api_host: &str, flags: Vec<String>) -> Self {
        Self {
            trapeze,
            api_host: api_host.into(),
            flags,
            policy: RefCell::default(),
            count: Rc::default(),
        }
    }

    /// Counts the proxies, including those that are still starting.
    pub fn running(&self) -> usize {
        Rc::strong_count(&self.count) - 1
    }

    /// Sets the policy for actions from outside the application. Its own actions have it in their charters.
    pub fn set_policy(&self, text: Option<&str>) -> std::io::Result<()> {
        let copy = |text: &str| {
            let mut file = NamedTempFile::with_prefix("trapeze-policy-")?;
            file.write_all(text.as_bytes()).map(|()| Rc::new(file))
        };
        self.policy.replace(text.map(copy).transpose()?);
        Ok(())
    }

    pub async fn start(&self, memory: Size) -> Result<Container> {
        let count = self.count.clone();
        let mut command = (self.trapeze)();
        command
            .args(["proxy", "--listen", "127.0.0.1:0", "--for-dev", "--memory"])
            .arg(format!("{}b", Limits::memory_within(memory).0))
            .args(&self.flags)
            .env("__OW_API_HOST", &self.api_host)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            // Ctrl-C is for `dev`, which then stops them in order.
            .process_group(0);
        for name in [
            "TRAPEZE_AUTH",
            "TRAPEZE_AUTH_FILE",
            "TRAPEZE_POLICY",
            "TRAPEZE_ACTION",
        ] {
            command.env_remove(name);
        }
        let policy = self.policy.borrow().clone();
        if let Some(file) = &policy {
            command.arg("--policy").arg(file.path());
        }
        let child = tokio::process::Command::from(command).spawn();
        let mut child = child.context("cannot start a proxy")?;
        let (sender, mut lines) = unbounded_channel();
        spawn_local(forward(child.stderr.take().context("no pipe")?, sender));

        let mut said = Vec::new();
        let address = loop {
            match lines.recv().await {
                Some(line) if line.starts_with(LISTENING) => {
                    break line[LISTENING.len()..].to_owned();
                }
                Some(line) => said.push(line.trim_start_matches("trapeze: ").to_owned()),
                None => bail!("a proxy did not start: {}", said.join("\n")),
            }
        };
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let (http, connection) = http1::handshake(TokioIo::new(stream)).await?;
        spawn_local(connection);
        Ok(Container {
            child,
            http,
            lines,
            is_frozen: false,
            _count: count,
        })
    }
}

async fn forward(stream: ChildStderr, lines: UnboundedSender<String>) {
    let mut stream = BufReader::new(stream).split(b'\n');
    while let Ok(Some(line)) = stream.next_segment().await {
        // Once nobody listens, the pipe must still be emptied.
        let _ = lines.send(String::from_utf8_lossy(&line).into());
    }
}

impl Container {
    pub fn is_alive(&self) -> bool {
        !self.http.is_closed()
    }

    pub fn pid(&self) -> Option<u32> {
        self.child.id()
    }

    /// Pauses or resumes the proxy. The proxy has the kernel wake it if this process dies.
    pub fn set_frozen(&mut self, is_frozen: bool) {
        if std::mem::replace(&mut self.is_frozen, is_frozen) != is_frozen
            && let Some(pid) = self.pid()
        {
            let signal = if is_frozen {
                Signal::SIGSTOP
            } else {
                Signal::SIGCONT
            };
            // It has ended, if this fails.
            let _ = kill(Pid::from_raw(pid.cast_signed()), signal);
        }
    }

    /// Kills the proxy, as `docker rm -f` would. The supervisor then ends the action's processes.
    pub fn kill(&mut self) {
        // It has ended by itself, if this fails.
        let _ = self.child.start_kill();
    }

    pub async fn post(&mut self, path: &str, body: String) -> Result<(StatusCode, Bytes)> {
        let request = Request::post(path).header("host", "action");
        let request = request.header("content-type", "application/json");
        self.http.ready().await?;
        let response = self.http.send_request(request.body(body.into())?).await?;
        Ok((response.status(), response.collect().await?.to_bytes()))
    }

    /// Reads the log of one activation, and says whether its end came within `limit`.
    pub async fn log(&mut self, limit: Duration) -> (Vec<String>, bool) {
        let mut log = Vec::new();
        let read = async {
            while let Some(line) = self.lines.recv().await {
                if line == END_MARKER {
                    return true;
                }
                log.push(line);
            }
            false
        };
        let is_whole = timeout(limit, read).await == Ok(true);
        (log, is_whole)
    }

    /// Stops the proxy, and waits until it has purged its files and ended. One that takes too long is killed.
    pub async fn stop(mut self) {
        self.set_frozen(false);
        if timeout(TIME_TO_STOP, self.child.wait()).await.is_err() {
            self.kill();
        }
    }
}
