//! The options of every subcommand that runs actions.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::RangedU64ValueParser;
use trapeze_monitor::State;
use trapeze_policy::{Openings, Policy};
use trapeze_proxy::{Limits, LogDestination, Settings, Size};

/// With this first argument, the program becomes a sandbox's supervisor.
pub const SUPERVISOR: &str = "__supervise";

pub const ENVIRONMENT_HELP: &str = "\
Environment:
  TRAPEZE_KEY        The deployment secret, 32 bytes or more [default: made in the state directory]
  TRAPEZE_OLD_KEYS   Earlier secrets, separated by commas, whose envelopes still open
  TRAPEZE_STORE      sqlite://PATH, postgres://… or mysql://… [default: store.db in the state directory]
  TRAPEZE_STATE_DIR  The state directory [default: ~/.local/state/trapeze]

A secret can be a file instead, named by TRAPEZE_KEY_FILE, TRAPEZE_OLD_KEYS_FILE, TRAPEZE_STORE_FILE,
TRAPEZE_AUTH_FILE, TRAPEZE_SMTP_FILE or TRAPEZE_WEBHOOK_FILE.";

#[derive(Args, Clone)]
#[command(after_help = ENVIRONMENT_HELP)]
pub struct Options {
    /// The policy file, or an application's folder. Without one there is a single label and no login
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    pub policy: Option<PathBuf>,

    /// Let actions read and execute this file or folder too
    #[arg(long, env = "TRAPEZE_READ", value_name = "PATH", value_delimiter = ':')]
    read: Vec<PathBuf>,

    /// Give actions this variable from the environment
    #[arg(
        long,
        env = "TRAPEZE_PASS_ENV",
        value_name = "NAME",
        value_delimiter = ','
    )]
    pass_env: Vec<String>,

    #[command(flatten)]
    allowed: Allowed,

    /// The Node binary [default: the one on PATH]
    #[arg(long, env = "TRAPEZE_NODE", value_name = "PATH")]
    node: Option<PathBuf>,

    /// The Python binary. Actions may read the lib folder beside its own [default: the system's python3]
    #[arg(long, env = "TRAPEZE_PYTHON", value_name = "PATH")]
    python: Option<PathBuf>,

    /// Load a Node or Python action anew for each activation, instead of forking it
    #[arg(long, env = "TRAPEZE_NO_FORK", value_parser = clap::builder::FalseyValueParser::new())]
    no_fork: bool,

    /// Time for a request that brings no deadline
    #[arg(long, env = "TRAPEZE_TIMEOUT", value_name = "TIME", default_value = "60s",
          value_parser = parse_time, help_heading = "Limits")]
    timeout: Duration,

    /// Memory of one activation [default: the container's less headroom, else 512MB]
    #[arg(
        long,
        env = "TRAPEZE_MEMORY",
        value_name = "SIZE",
        help_heading = "Limits"
    )]
    memory: Option<Size>,

    /// Processes and threads of one activation
    #[arg(long, env = "TRAPEZE_PROCESSES", value_name = "COUNT", default_value_t = 256,
          value_parser = RangedU64ValueParser::<usize>::new().range(1..), help_heading = "Limits")]
    processes: usize,

    /// Files in the scratch directory
    #[arg(
        long,
        env = "TRAPEZE_SCRATCH_SIZE",
        value_name = "SIZE",
        default_value = "512MB",
        help_heading = "Limits"
    )]
    scratch_size: Size,

    /// Log of one activation, as Docker stores it
    #[arg(
        long,
        env = "TRAPEZE_LOG_SIZE",
        value_name = "SIZE",
        default_value = "8MB",
        help_heading = "Limits"
    )]
    log_size: Size,

    /// Result of one activation
    #[arg(
        long,
        env = "TRAPEZE_RESULT_SIZE",
        value_name = "SIZE",
        default_value = "1MB",
        help_heading = "Limits"
    )]
    result_size: Size,
}

#[derive(Args, Clone)]
pub struct Allowed {
    /// Without a policy, let actions connect to this server, in any protocol
    #[arg(
        long,
        env = "TRAPEZE_ALLOW_TCP",
        value_name = "HOST:PORT",
        value_delimiter = ','
    )]
    allow_tcp: Vec<String>,

    /// Without a policy, let actions make requests to this origin, which may have a wildcard
    #[arg(
        long,
        env = "TRAPEZE_ALLOW_HTTP",
        value_name = "ORIGIN",
        value_delimiter = ','
    )]
    allow_http: Vec<String>,
}

impl Allowed {
    pub fn openings(&self) -> Result<Openings> {
        Ok(Openings::parse(&self.allow_tcp, &self.allow_http)?)
    }
}

#[derive(Args)]
pub struct LogFormat {
    /// Write each line of the log as a JSON object
    #[arg(long, env = "TRAPEZE_LOG_JSON", value_parser = clap::builder::FalseyValueParser::new())]
    pub log_json: bool,
}

impl Options {
    pub fn into_settings(self, log: LogDestination) -> Result<Settings> {
        let policy_file = self
            .policy
            .as_deref()
            .map(crate::policy::file_of)
            .transpose()?;
        let policy = policy_file
            .as_deref()
            .map(crate::policy::load)
            .transpose()?;
        let policy = policy.unwrap_or_else(|| {
            Policy::single_label_on(&std::env::var("__OW_API_HOST").unwrap_or_default())
        });
        let openings = self.allowed.openings()?;
        let policy = Arc::new(openings.add_to(policy)?);
        for name in &self.pass_env {
            let is_ours = name.starts_with("TRAPEZE_");
            ensure!(!is_ours, "--pass-env: {name} is never given to actions");
        }
        // This is done now, while any user may still lower its own score. A refusal matters only to a raise.
        let _ = trapeze_proxy::memory_guard();
        Ok(Settings {
            policy,
            policy_file,
            openings,
            state: State::from_environment()?,
            limits: Limits {
                time: self.timeout,
                memory: self.memory.unwrap_or_else(Limits::default_memory),
                processes: self.processes,
                scratch: self.scratch_size,
                log: self.log_size,
                result: self.result_size,
            },
            readable: self.read,
            passed_variables: self.pass_env,
            node: self.node,
            python: self.python,
            logs_samples: false,
            forks: !self.no_fork,
            built_in_action: None,
            log,
            supervisor,
        })
    }
}

pub fn parse_time(text: &str) -> Result<Duration, &'static str> {
    match humantime::parse_duration(text) {
        Ok(Duration::ZERO) => Err("the time must be above zero"),
        Ok(time) => Ok(time),
        Err(_) => Err("expected a time with a unit, such as 500ms, 30s or 2h"),
    }
}

/// Makes a command that runs this very program, even if its file has been replaced since it started.
pub fn this_program() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("trapeze");
    command
}

fn supervisor() -> Command {
    let mut command = this_program();
    command.arg(SUPERVISOR);
    command
}
