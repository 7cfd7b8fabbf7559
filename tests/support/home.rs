use std::fs;
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::libc::{ENOSYS, EPERM, SYS_clone3, SYS_mount, SYS_unshare};
use nix::unistd::geteuid;
use tempfile::TempDir;

use super::{Proxy, compile};

/// Users are below `admin`, and each has a card label above their own.
pub const POLICY: &str = r#"
[labels]
"user:{id}" = ["admin", "card:{id}"]
"card:{id}" = []
admin = []
"#;

/// An id that no account has.
const ORDINARY_USER: u32 = 61234;
const NOBODY: u32 = 65534;

/// The kinds of machine that Trapeze runs on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Host {
    /// Without them it is as under Docker's seccomp profile.
    pub namespaces: bool,
    /// Otherwise it runs as whoever runs the tests.
    pub drops_root: bool,
}

impl Host {
    pub const USUAL: Self = Self::new(true, false);
    pub const NOT_ROOT: Self = Self::new(true, true);
    pub const NO_NAMESPACES: Self = Self::new(false, false);
    pub const ALL: [Self; 4] = [
        Self::USUAL,
        Self::NOT_ROOT,
        Self::NO_NAMESPACES,
        Self::new(false, true),
    ];

    const fn new(namespaces: bool, drops_root: bool) -> Self {
        Self {
            namespaces,
            drops_root,
        }
    }

    fn other_user(self) -> Option<u32> {
        (self.drops_root && geteuid().is_root()).then_some(ORDINARY_USER)
    }

    /// The user that sandboxed code runs as.
    pub fn sandbox_user(self) -> u32 {
        let own = geteuid();
        let default = if own.is_root() { NOBODY } else { own.as_raw() };
        self.other_user().unwrap_or(default)
    }
}

/// A temporary working directory, with the state directory and `TMPDIR` inside it.
#[derive(Debug)]
pub struct Home {
    folder: TempDir,
    pub host: Host,
    /// System calls that fail for Trapeze, each with its error.
    pub refused_calls: Vec<(i64, i32)>,
    /// Added to every command's environment.
    variables: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = piped.stderr(Stdio::piped()).spawn().unwrap();
        // It may exit without reading.
        let _ = child.stdin.take().unwrap().write_all(stdin);
        let output = child.wait_with_output().unwrap();
        Self {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    /// Standard output, trimmed, of a command that succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout.trim().into()
    }

    /// Standard error of a command that failed without crashing.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(matches!(self.code, Some(1 | 2)), "{self:#?}");
        self.stderr
    }
}

impl Home {
    pub fn new() -> Self {
        Self::on(Host::USUAL)
    }

    pub fn on(host: Host) -> Self {
        // Not under /tmp, which a sandbox with namespaces has its own of.
        let folder = tempfile::Builder::new()
            .prefix("trapeze-test-")
            .tempdir_in("/var/tmp");
        let no_namespaces = [
            (SYS_unshare, EPERM),
            (SYS_mount, EPERM),
            (SYS_clone3, ENOSYS),
        ];
        let home = Self {
            folder: folder.unwrap(),
            host,
            variables: Vec::new(),
            refused_calls: no_namespaces
                .into_iter()
                .filter(|_| !host.namespaces)
                .collect(),
        };
        for folder in [home.path(""), home.path("tmp")] {
            fs::create_dir_all(&folder).unwrap();
            fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
            chown(&folder, host.other_user(), host.other_user()).unwrap();
        }
        home
    }

    /// Every command then uses this policy.
    pub fn with_policy(self, policy: &str) -> Self {
        self.write("policy.toml", policy);
        self
    }

    pub fn with_variable(mut self, name: &str, value: impl Into<String>) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    /// Actions can then `require` and `import` what `tests/clients` lists. Python scripts start
    /// with `#!/usr/bin/python3 -S`, because boto3 and others use whatever else they find installed.
    pub fn with_clients(self) -> Self {
        let folder = super::clients_folder();
        self.with_variable("TRAPEZE_READ", folder)
            .with_variable("TRAPEZE_PASS_ENV", "NODE_PATH,PYTHONPATH,NODE_NO_WARNINGS")
            .with_variable("NODE_PATH", format!("{folder}/node_modules"))
            .with_variable("PYTHONPATH", format!("{folder}/python"))
            .with_variable(
                "TRAPEZE_PYTHON",
                format!("{folder}/plain-python/bin/python3"),
            )
            .with_variable("NODE_NO_WARNINGS", "1")
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    /// Puts a program where any user can execute it.
    pub fn install(&self, program: &Path) -> PathBuf {
        let copy = self.path("bin").join(program.file_name().unwrap());
        fs::create_dir_all(self.path("bin")).unwrap();
        // By another process: a file that one of our threads has open for writing cannot be run.
        if !copy.exists() && fs::hard_link(program, &copy).is_err() {
            Output::of(Command::new("cp").arg(program).arg(&copy), b"").success();
        }
        copy
    }

    /// `trapeze`, with a clean environment.
    pub fn command(&self) -> Command {
        self.command_of(Path::new(env!("CARGO_BIN_EXE_trapeze")))
    }

    /// The same, for any build of `trapeze`.
    pub fn command_of(&self, binary: &Path) -> Command {
        let mut binary = binary.to_owned();
        if self.host.other_user().is_some() {
            binary = self.install(&binary);
        }
        let mut command = Command::new(&binary);
        if !self.refused_calls.is_empty() {
            command = Command::new(self.install(&compile("tests/support/refusing.c")));
            let calls = self.refused_calls.iter();
            command.args(calls.map(|(call, errno)| format!("{call}={errno}")));
            command.arg("--").arg(&binary);
        }
        command
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.path(""))
            .env("TMPDIR", self.path("tmp"))
            .env("TRAPEZE_STATE_DIR", self.path("state"))
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .envs(self.variables.iter().cloned())
            .current_dir(self.path(""));
        if self.path("policy.toml").exists() {
            command.env("TRAPEZE_POLICY", self.path("policy.toml"));
        }
        if let Some(user) = self.host.other_user() {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn trapeze(&self, arguments: &[&str]) -> Output {
        Output::of(self.command().args(arguments), b"")
    }

    /// An `Authorization` header.
    pub fn bearer(&self, label: &str) -> String {
        format!(
            "Bearer {}",
            self.trapeze(&["token", "--label", label]).success()
        )
    }

    /// `password` is the whole of standard input.
    pub fn add_user(&self, name: &str, label: &str, password: &str) -> Output {
        let arguments = ["user", "add", name, "--label", label];
        Output::of(self.command().args(arguments), password.as_bytes())
    }

    pub fn proxy(&self, options: &[&str]) -> Proxy {
        Proxy::start(self.command(), options)
    }

    /// A proxy that has loaded `code`, which is source, a program or an archive.
    #[track_caller]
    pub fn action_of(&self, code: &[u8]) -> Proxy {
        let proxy = self.proxy(&[]);
        match str::from_utf8(code) {
            Ok(source) => proxy.init(source).result(),
            Err(_) => proxy.init_binary(code).result(),
        };
        proxy
    }

    /// A proxy that has loaded `code`.
    #[track_caller]
    pub fn action(&self, code: &str, options: &[&str]) -> Proxy {
        let proxy = self.proxy(options);
        proxy.init(code).result();
        proxy
    }
}
