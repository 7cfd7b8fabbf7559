use std::fs;
use std::ops::Deref;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::{Client, eventually};

pub const MARKER: &str = "XXX_THE_END_OF_A_WHISK_ACTIVATION_XXX";
const LISTENING: &str = "trapeze: listening on ";

/// A running `trapeze proxy`. Its two streams go to files, so they can be read at any moment.
#[derive(Debug)]
pub struct Proxy {
    child: Child,
    client: Client,
    streams: [NamedTempFile; 2],
}

impl Proxy {
    pub fn start(mut trapeze: Command, options: &[&str]) -> Self {
        let streams = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let child = trapeze
            .args(["proxy", "--listen", "127.0.0.1:0"])
            .args(options)
            .stdin(Stdio::null())
            .stdout(streams[0].reopen().unwrap())
            .stderr(streams[1].reopen().unwrap())
            .spawn()
            .unwrap();
        let client = Client(([127, 0, 0, 1], 0).into());
        let mut proxy = Self {
            child,
            client,
            streams,
        };
        eventually("the proxy listens", || {
            let exited = proxy.child.try_wait().unwrap();
            let said = proxy.stream(1);
            assert_eq!(exited, None, "the proxy did not start: {said}");
            let address = said
                .strip_prefix(LISTENING)
                .and_then(|rest| rest.split_once('\n'));
            address
                .map(|(address, _)| proxy.client.0 = address.parse().unwrap())
                .is_some()
        });
        proxy
    }

    pub fn stdout(&self) -> String {
        self.stream(0)
    }

    /// Without the line that gives the address.
    pub fn stderr(&self) -> String {
        self.stream(1).split_once('\n').unwrap().1.into()
    }

    /// Both streams.
    pub fn log(&self) -> String {
        self.stdout() + &self.stderr()
    }

    /// The end markers so far, which must be as many in one stream as in the other.
    #[track_caller]
    pub fn markers(&self) -> usize {
        let count = |text: String| text.lines().filter(|line| *line == MARKER).count();
        assert_eq!(count(self.stdout()), count(self.stderr()), "{}", self.log());
        count(self.stdout())
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    pub fn descendants(&self) -> Vec<Pid> {
        descendants_of(self.pid())
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    fn stream(&self, index: usize) -> String {
        String::from_utf8_lossy(&fs::read(&self.streams[index]).unwrap()).into()
    }
}

/// Parents first.
pub fn descendants_of(root: Pid) -> Vec<Pid> {
    let mut found = vec![root];
    let mut next = 0;
    while let Some(pid) = found.get(next) {
        let threads = fs::read_dir(format!("/proc/{pid}/task"))
            .into_iter()
            .flatten();
        for thread in threads.flatten() {
            let children = fs::read_to_string(thread.path().join("children"));
            let children = children.unwrap_or_default();
            let pids = children.split_whitespace().map(|pid| pid.parse().unwrap());
            found.extend(pids.map(Pid::from_raw));
        }
        next += 1;
    }
    found.split_off(1)
}

pub fn is_alive(pid: &Pid) -> bool {
    fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| !status.contains("State:\tZ"))
}

/// Returns once it has closed its descriptors, whether or not its parent has noticed.
pub fn kill_and_wait(victim: Pid) {
    kill(victim, Signal::SIGKILL).unwrap();
    eventually("every thread has died", || {
        let threads = fs::read_dir(format!("/proc/{victim}/task")).into_iter();
        threads.flatten().flatten().all(|thread| {
            let tid = thread.file_name().to_string_lossy().parse().unwrap();
            !is_alive(&Pid::from_raw(tid))
        })
    });
}

impl Deref for Proxy {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            kill(self.pid(), Signal::SIGTERM).unwrap();
            self.child.wait().unwrap();
        }
        if std::thread::panicking() {
            eprintln!(
                "The proxy's log:\n{:.8000}",
                self.stream(0) + &self.stream(1)
            );
        }
    }
}
