//! The `trapeze` binaries that are measured: this checkout's, and perhaps a baseline to compare it with.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Home, Proxy};

/// What begins the name of each contender that the baseline runs.
pub const BASELINE: &str = "Baseline: ";

pub struct Build {
    binary: PathBuf,
    prefix: &'static str,
}

impl Build {
    pub fn all(baseline: Option<PathBuf>) -> Vec<Self> {
        let own = (env!("CARGO_BIN_EXE_trapeze").into(), "");
        let builds = std::iter::once(own).chain(baseline.map(|binary| (binary, BASELINE)));
        builds
            .map(|(binary, prefix)| Self { binary, prefix })
            .collect()
    }

    /// Returns the name that a contender has when this build runs it.
    pub fn name(&self, contender: &str) -> &'static str {
        format!("{}{contender}", self.prefix).leak()
    }

    pub fn command(&self, home: &Home) -> Command {
        home.command_of(&self.binary)
    }

    pub fn proxy(&self, home: &Home, options: &[&str]) -> Proxy {
        Proxy::start(self.command(home), options)
    }
}

/// Reads the value of `--baseline`. The path is made absolute, as each contender has its own directory.
pub fn binary(path: &str) -> Result<PathBuf, String> {
    match Path::new(path).canonicalize() {
        Ok(path) if path.is_file() => Ok(path),
        Ok(_) => Err("expected the path of a trapeze binary, and not a directory".into()),
        Err(error) => Err(error.to_string()),
    }
}
