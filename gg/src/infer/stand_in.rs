//! What this program does when a build calls it as one of its tools.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt};

use anyhow::{Context, Result, anyhow, bail};

use super::{
    COMPILERS, Call, FORCE_AND_RUN, LOG, MODELLED, ROOT_VARIABLE, binutils, compiler,
    real_search_path, tool_of, toolchain,
};
use crate::client::{Build, Options};
use crate::{Workspace, placeholder};

/// Says whether a process that was started as `name` should call [`stand_in`].
pub fn is_stand_in(name: &Path) -> bool {
    let name = name.file_name().and_then(|name| name.to_str());
    name.is_some_and(|name| name == FORCE_AND_RUN || tool_of(name).is_some())
}

/// Acts as the tool `called_as`. Returns if it could write a thunk; otherwise the process becomes
/// the real tool.
pub async fn stand_in(called_as: &Path, mut arguments: Vec<OsString>) -> Result<()> {
    let name = called_as
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let root = env::var_os(ROOT_VARIABLE).map(PathBuf::from);
    let search_path = real_search_path()?;
    if name == FORCE_AND_RUN && !arguments.is_empty() {
        let program = PathBuf::from(arguments.remove(0));
        let workspace = Workspace::around(&root.unwrap_or(env::current_dir()?))?;
        log(
            &workspace,
            format_args!("here: {program:?}: the build runs it"),
        );
        force_here(&workspace, std::slice::from_ref(&program)).await?;
        bail!(
            "cannot run {program:?}: {}",
            Command::new(&program).args(arguments).exec()
        );
    }
    let program = toolchain::find(&name, &search_path)?;
    let mut real = Command::new(&program);
    real.arg0(&name).args(&arguments).env("PATH", &search_path);
    // Outside `infer`, where a build has recorded this path, it is the real tool.
    if let Some(root) = root {
        let call = Call {
            workspace: Workspace { root },
            folder: env::current_dir()?,
            program,
            name,
            search_path,
        };
        let words = arguments
            .iter()
            .map(|word| word.to_string_lossy().into_owned());
        let words: Vec<String> = words.collect();
        let modelled = match arguments.iter().all(|word| word.to_str().is_some()) {
            true => model(&call, &words),
            false => Err(anyhow!("an argument is not UTF-8")),
        };
        let (workspace, command) = (
            &call.workspace,
            format!("{} {}", call.name, words.join(" ")),
        );
        let Err(why) = modelled else {
            log(workspace, format_args!("{MODELLED}{command}"));
            return Ok(());
        };
        log(workspace, format_args!("here: {why:#}: {command}"));
        force_here(workspace, &named_placeholders(&words)).await?;
    }
    Err(real.exec()).context("cannot run the real tool")
}

/// Writes the thunks that stand for a call, or says why there can be none.
fn model(call: &Call, arguments: &[String]) -> Result<()> {
    match tool_of(&call.name) {
        Some(tool) if COMPILERS.contains(&tool) => compiler::model(call, arguments),
        Some("ar") => binutils::model_archiver(call, arguments),
        Some(tool @ ("ranlib" | "strip")) => binutils::model_in_place(call, tool, arguments),
        _ => bail!("its output is needed at once"),
    }
}

/// Finds the placeholders that a command may read, whether it names them in an argument or a part
/// of one, as a library, or in an `@file`.
fn named_placeholders(arguments: &[String]) -> Vec<PathBuf> {
    let listed = arguments
        .iter()
        .filter_map(|word| fs::read_to_string(word.strip_prefix('@')?).ok());
    let listed: Vec<String> = listed.collect();
    let listed = listed
        .iter()
        .flat_map(|text| text.split_whitespace())
        .map(|it| it.trim_matches(['"', '\'']));
    let whole: Vec<&str> = arguments.iter().map(String::as_str).chain(listed).collect();
    let parts: Vec<&str> = whole
        .iter()
        .flat_map(|word| word.split([',', '=']))
        .collect();
    let values = |flag: &'static str| {
        let next = parts.iter().skip(1).chain([&""]);
        (parts.iter().zip(next)).filter_map(move |(word, next)| {
            word.strip_prefix(flag)
                .map(|value| if value.is_empty() { *next } else { value })
        })
    };
    let libraries = values("-L").flat_map(|folder| {
        let files = values("-l").flat_map(compiler::library_files);
        files.map(move |file| Path::new(folder).join(file))
    });
    // An old placeholder at the output's place is only overwritten.
    let output: Vec<&str> = values("-o").collect();
    let words = whole
        .iter()
        .chain(&parts)
        .filter(|word| !output.contains(word))
        .map(PathBuf::from);
    words
        .chain(libraries)
        .filter(|path| placeholder::read(path).is_some())
        .collect()
}

async fn force_here(workspace: &Workspace, targets: &[PathBuf]) -> Result<()> {
    let options = Options {
        remote: None,
        jobs: std::thread::available_parallelism().map_or(1, Into::into),
        trusts_public_results: false,
        shows_progress: false,
    };
    Build::new(workspace.clone(), options).force(targets).await
}

/// Appends a line to the log in one write, as several tools may run at once. A failure to log does
/// not fail the build.
fn log(workspace: &Workspace, text: impl fmt::Display) {
    let line = text.to_string().replace(char::is_control, " ") + "\n";
    let file = File::options().append(true).open(workspace.path(LOG));
    let _ = file.and_then(|mut file| file.write_all(line.as_bytes()));
}
