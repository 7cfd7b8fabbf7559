//! Finds the Node binary, behind any launcher that a version manager has put on the path.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// Gives the real Node binary, or `None` if there is none, which other languages do not mind.
pub(super) fn find(named: Option<&Path>) -> Result<Option<PathBuf>> {
    let on_path = || {
        env::split_paths(&env::var_os("PATH")?)
            .map(|folder| folder.join("node"))
            .find(|candidate| candidate.is_absolute() && candidate.is_file())
    };
    let Some(found) = named.map(Path::to_owned).or_else(on_path) else {
        return Ok(None);
    };
    let real = found
        .canonicalize()
        .with_context(|| format!("--node: cannot find {found:?}"))?;
    // Version managers put a small script or launcher on the path; Node itself is never small
    // unless a distribution has split off its library.
    let is_node = real.file_name().is_some_and(|name| name == "node")
        && (real.starts_with("/usr") || real.metadata()?.len() > 20 << 20);
    if is_node {
        return Ok(Some(real));
    }
    let asked = Command::new(&found)
        .args(["--print", "process.execPath"])
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run {found:?}"))?;
    let real = PathBuf::from(String::from_utf8_lossy(&asked.stdout).trim_end());
    ensure!(real.is_file(), "{found:?} is not Node; name it with --node");
    Ok(Some(real))
}
