//! What `/proc` says of processes and of the machine.

use std::fs;
use std::process::Command;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;

use crate::support::{Output, descendants_of};

/// Linux reports times in hundredths of a second.
const TICK: Duration = Duration::from_millis(10);

fn family(root: Pid) -> impl Iterator<Item = Pid> {
    [root].into_iter().chain(descendants_of(root))
}

/// Of a process and all under it, those that have exited included.
pub fn cpu_time(root: Pid) -> Duration {
    let of_one = |pid| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let times = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(4);
        times
            .map(|ticks| ticks.parse::<u32>().ok())
            .sum::<Option<u32>>()
    };
    TICK * family(root).filter_map(of_one).sum::<u32>()
}

/// Of the commands that this program has waited for.
pub fn cpu_time_of_commands() -> Duration {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap();
    Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds() as u64)
}

/// A field of `smaps_rollup`, such as `Rss`, summed over `processes`.
pub fn megabytes(processes: impl IntoIterator<Item = Pid>, field: &str) -> f64 {
    let of_one = |pid| {
        let rollup = fs::read_to_string(format!("/proc/{pid}/smaps_rollup"));
        let is_hidden = rollup
            .as_ref()
            .is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied);
        assert!(!is_hidden, "only root can read a proxy's memory figures");
        let rollup = rollup.ok()?;
        let line = rollup
            .lines()
            .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
        line.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    };
    processes.into_iter().filter_map(of_one).sum::<f64>() / 1024.0
}

/// Each page counts once, however many of them share it. Pages of files do not count.
pub fn private_megabytes(root: Pid) -> f64 {
    megabytes(family(root), "Pss_Anon")
}

/// Whether none of them is running or about to.
pub fn is_idle(root: Pid) -> bool {
    let is_asleep = |pid| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        !stat.contains(") R ") && !stat.contains(") D ")
    };
    family(root).all(is_asleep)
}

/// As a link in `/proc/PID/fd` spells it.
pub fn listening_socket(port: u16) -> Option<String> {
    const LISTENING: &str = "0A";
    let tables = ["tcp", "tcp6"]
        .map(|name| fs::read_to_string(format!("/proc/net/{name}")).unwrap_or_default());
    tables
        .iter()
        .flat_map(|table| table.lines())
        .find_map(|line| {
            let fields: Vec<_> = line.split_whitespace().collect();
            let is_it = fields[1].ends_with(&format!(":{port:04X}")) && fields[3] == LISTENING;
            is_it.then(|| format!("socket:[{}]", fields[9]))
        })
}

/// The process that listens on a TCP port of this machine.
pub fn listener(port: u16) -> Option<Pid> {
    let socket = listening_socket(port)?;
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let pid = process.file_name().to_str()?.parse().ok()?;
        let mut descriptors = fs::read_dir(process.path().join("fd")).ok()?.flatten();
        let holds_it =
            descriptors.any(|link| fs::read_link(link.path()).is_ok_and(|to| to == *socket));
        holds_it.then_some(Pid::from_raw(pid))
    })
}

pub fn describe_machine() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name\t: "));
    let ask = |program: &str, flag| Output::of(Command::new(program).arg(flag), b"").success();
    let kernel = ask("uname", "-r");
    format!(
        "{} cores of {}, Linux {}, Node {}, gcc {}, {}",
        std::thread::available_parallelism().unwrap(),
        model.unwrap_or("an unknown processor"),
        kernel.split('-').next().unwrap(),
        ask("node", "--version"),
        ask("gcc", "-dumpfullversion"),
        ask("bwrap", "--version"),
    )
}
