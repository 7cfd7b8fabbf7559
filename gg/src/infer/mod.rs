//! Turns a build's commands into thunks, by standing in for its tools on `PATH`.
//!
//! A command that cannot be modelled runs on this machine, once the placeholders that it names have been
//! forced here.

mod binutils;
mod call;
mod compiler;
mod dependencies;
mod gcc_arguments;
mod stand_in;
mod toolchain;

use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use anyhow::{Context, Result};

use crate::Workspace;
use call::Call;
pub use stand_in::{is_stand_in, stand_in};

const ROOT_VARIABLE: &str = "TRAPEZE_GG_ROOT";
const FORCE_AND_RUN: &str = "gg-force-and-run";
const LOG: &str = "infer.log";
const MODELLED: &str = "thunk: ";
const COMPILERS: [&str; 4] = ["gcc", "g++", "cc", "c++"];
const OTHER_TOOLS: [&str; 12] = [
    "ar", "ranlib", "strip", "ld", "ld.bfd", "nm", "objcopy", "objdump", "readelf", "size",
    "strings", "xxd",
];

#[derive(Debug)]
pub struct Summary {
    pub status: ExitStatus,
    pub modelled: usize,
    pub local: usize,
    pub log: PathBuf,
}

/// Returns the tool that `name` is a version of: `gcc` for `x86_64-linux-gnu-gcc-12`.
fn tool_of(name: &str) -> Option<&'static str> {
    let bare = name
        .trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
        .trim_end_matches('-');
    let last = bare.rsplit('-').next()?;
    COMPILERS
        .into_iter()
        .chain(OTHER_TOOLS)
        .find(|tool| *tool == last)
}

/// Runs `command` with `this_program` in place of the tools. That must then call [`stand_in`].
pub fn run(workspace: &Workspace, this_program: &Path, command: &[OsString]) -> Result<Summary> {
    let search_path = env::var_os("PATH").unwrap_or_default();
    // The folder is the same each time, as a build may record its tools' paths.
    let (tools, log) = (workspace.path("tools"), workspace.path(LOG));
    fs::create_dir_all(&tools)?;
    let entries = env::split_paths(&search_path)
        .flat_map(fs::read_dir)
        .flatten()
        .flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    for name in names
        .filter(|name| tool_of(name).is_some())
        .chain([FORCE_AND_RUN.into()])
    {
        if fs::read_link(tools.join(&name)).is_ok_and(|old| old == this_program) {
            continue;
        }
        let link = tempfile::Builder::new().make_in(&tools, |at| symlink(this_program, at))?;
        link.persist(tools.join(name))?;
    }
    File::create(&log)?;
    let folders = [tools.clone()]
        .into_iter()
        .chain(env::split_paths(&search_path));
    let (program, arguments) = command
        .split_first()
        .context("name a command, such as make")?;
    let status = Command::new(program)
        .args(arguments)
        .env(
            "PATH",
            env::join_paths(folders).context("the project's path holds a colon")?,
        )
        .env(ROOT_VARIABLE, &workspace.root)
        .status();
    let status = status.with_context(|| format!("cannot run {program:?}"))?;
    let lines = String::from_utf8_lossy(&fs::read(&log)?).into_owned();
    let modelled = lines
        .lines()
        .filter(|line| line.starts_with(MODELLED))
        .count();
    let local = lines.lines().count() - modelled;
    Ok(Summary {
        status,
        modelled,
        local,
        log,
    })
}

fn real_search_path() -> Result<OsString> {
    let search_path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&search_path).filter(|folder| !folder.ends_with(".gg/tools"));
    Ok(env::join_paths(folders)?)
}

/// Finds a program on `PATH`, skipping the stand-ins.
pub fn find_program(name: &str) -> Result<PathBuf> {
    toolchain::find(name, &real_search_path()?)
}
