//! A tmpfs that only one test's processes see. It takes a user namespace, and no privilege.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::unistd::geteuid;

use crate::support::{Home, Host, Output, Proxy};

const MOUNT: &str = "mkdir disk && mount -t tmpfs -o size=8m tmpfs disk && mkdir disk/tmp && \
    echo mounted && read -r _";

/// The state directory and `TMPDIR` are both on it.
pub struct SmallDisk {
    /// Keeps the namespaces until its input is closed.
    holder: Child,
    pub home: Home,
}

impl SmallDisk {
    pub fn new(policy: &str) -> Self {
        let home = Home::on(Host::NOT_ROOT).with_policy(policy);
        let mut unshare = as_owner_of(&home, "unshare");
        unshare.args([
            "--map-current-user",
            "--keep-caps",
            "--mount",
            "sh",
            "-c",
            MOUNT,
        ]);
        let piped = unshare.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut holder = piped.spawn().expect("this test needs util-linux's unshare");
        let said = BufReader::new(holder.stdout.take().unwrap()).lines().next();
        assert!(
            said.is_some(),
            "this test needs user namespaces that can mount a tmpfs"
        );
        Self { holder, home }
    }

    /// `trapeze`.
    pub fn command(&self) -> Command {
        let usual = self.home.command();
        let variables = usual
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?)));
        let mut command = self.enter();
        command.arg(usual.get_program()).envs(variables);
        command.env("TMPDIR", self.home.path("disk/tmp"));
        command.env("TRAPEZE_STATE_DIR", self.home.path("disk/state"));
        command
    }

    pub fn proxy(&self) -> Proxy {
        Proxy::start(self.command(), &[])
    }

    /// Runs `script` at the top of the disk.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        let script = format!("cd {:?} && {script}", self.home.path("disk"));
        Output::of(self.enter().args(["sh", "-c", &script]), b"").success()
    }

    pub fn fill(&self) {
        self.shell("! head -c 9M /dev/zero >> filler");
    }

    pub fn make_room(&self) {
        self.shell("rm filler");
    }

    fn enter(&self) -> Command {
        let mut command = as_owner_of(&self.home, "nsenter");
        command.arg(format!("--target={}", self.holder.id()));
        command.args(["--user", "--mount", "--preserve-credentials"]);
        command
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        // This closes its input first.
        self.holder.wait().unwrap();
    }
}

fn as_owner_of(home: &Home, program: &str) -> Command {
    let mut command = Command::new(program);
    command
        .env_clear()
        .env("PATH", "/usr/bin:/bin")
        .current_dir(home.path(""));
    if geteuid().is_root() {
        let user = home.host.sandbox_user();
        command.uid(user).gid(user);
    }
    command
}
