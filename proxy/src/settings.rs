//! What the operator chooses. None of it comes from a request (G7).

use std::fmt;
use std::path::PathBuf;
use std::process::Command;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use trapeze_policy::Policy;
use trapeze_sandbox::ContainerMemory;

use crate::{Destination, State};

#[derive(Debug)]
pub struct Settings {
    pub policy: Arc<Policy>,
    pub policy_file: Option<PathBuf>,
    pub state: State,
    pub limits: Limits,
    /// What actions may read besides their code and the system's programs.
    pub readable: Vec<PathBuf>,
    /// Names of further variables that actions get from this process's environment.
    pub passed_variables: Vec<String>,
    /// The Node binary, if not the one on `PATH`.
    pub node: Option<PathBuf>,
    /// Whether a Node action's processes may be copies of a template.
    pub forks: bool,
    /// The action to run when `/init` brings no code.
    pub built_in_action: Option<PathBuf>,
    pub log: Destination,
    /// Makes a command whose program calls [`trapeze_sandbox::supervise`].
    pub supervisor: fn() -> Command,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// For a request that names no deadline.
    pub time: Duration,
    pub memory: Size,
    /// Processes and threads together.
    pub processes: usize,
    pub scratch: Size,
    pub log: Size,
    pub result: Size,
}

impl Limits {
    /// The container's limit less room for the proxy, else 512 MB.
    pub fn default_memory() -> Size {
        ContainerMemory::find().map_or(Size::megabytes(512), |container| {
            Self::memory_within(Size(container.limit_bytes))
        })
    }

    /// What an activation gets of a container's memory.
    pub fn memory_within(Size(limit): Size) -> Size {
        let headroom = Size::megabytes(48).0.max(limit / 8).min(limit / 2);
        Size(limit - headroom)
    }
}

/// A number of bytes. As in OpenWhisk, a kB is 1024 of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

const UNITS: [(&str, u32); 3] = [("GB", 30), ("MB", 20), ("kB", 10)];

impl Size {
    pub const fn megabytes(count: u64) -> Self {
        Self(count << 20)
    }

    pub fn bytes(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a size with a unit, such as 64kB, 256MB or 2GB";
        let text = text.trim().to_ascii_lowercase();
        let unit = text.trim_start_matches(|digit: char| digit.is_ascii_digit());
        let count: u64 = text[..text.len() - unit.len()].parse().or(Err(EXPECTED))?;
        let shift = match unit.trim_start() {
            "b" => 0,
            "k" | "kb" | "kib" => 10,
            "m" | "mb" | "mib" => 20,
            "g" | "gb" | "gib" => 30,
            _ => return Err(EXPECTED),
        };
        match count.checked_mul(1 << shift) {
            Some(bytes @ 1..=0xffff_ffff_ffff) => Ok(Self(bytes)),
            _ => Err("the size must be above zero and below 256 TB"),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|unit| self.0.trailing_zeros() >= unit.1) {
            Some((name, shift)) => write!(f, "{} {name}", self.0 >> shift),
            None => write!(f, "{} bytes", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Size;

    #[test]
    fn sizes_need_a_unit_and_print_in_the_largest_exact_one() {
        let round_trip = |text: &str| text.parse::<Size>().map(|size| size.to_string());
        assert_eq!(round_trip("256m").unwrap(), "256 MB");
        assert_eq!(round_trip(" 2048 MiB").unwrap(), "2 GB");
        assert_eq!(round_trip("1500B").unwrap(), "1500 bytes");
        for bad in [
            "",
            "256",
            "MB",
            "-1MB",
            "0MB",
            "1.5GB",
            "99999999999999GB",
            "1é",
        ] {
            assert!(round_trip(bad).is_err(), "{bad}");
        }
    }
}
