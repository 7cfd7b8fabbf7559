//! Makes the thunks of `ar`, `ranlib` and `strip`.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::Call;
use crate::Recipe;

/// Makes the thunk of `ar rcs ARCHIVE MEMBER…`. If the archive exists already, it is an input too.
pub(super) fn model_archiver(call: &Call, words: &[String]) -> Result<()> {
    let [letters, files @ ..] = words else {
        bail!("it has no arguments");
    };
    let is_known = letters
        .trim_start_matches('-')
        .chars()
        .all(|it| "rqcsuvSD".contains(it));
    let only_writes = is_known && letters.contains(['r', 'q', 's']);
    ensure!(only_writes, "the operation {letters} is not modelled");
    let files = paths(call, files)?;
    let Some((archive, members)) = files.split_first() else {
        bail!("it names no archive");
    };
    let mut recipe = Recipe::new(&call.workspace, &call.folder)?;
    for file in members
        .iter()
        .chain(Some(archive).filter(|it| Path::new(it).exists()))
    {
        recipe.input(Path::new(file))?;
    }
    // In a thunk every file is new, so `u` would mean something else.
    let command = call.command([letters.replace('u', "")].into_iter().chain(files.clone()));
    recipe
        .finish(&call.program, &command, &[archive.into()])
        .map(drop)
}

/// Makes a thunk for each file given to a tool that rewrites files in place, such as `strip`.
pub(super) fn model_in_place(call: &Call, tool: &str, words: &[String]) -> Result<()> {
    let plain: &[&str] = match tool {
        "strip" => &[
            "-s",
            "-g",
            "-S",
            "-x",
            "-D",
            "--strip-all",
            "--strip-debug",
            "--strip-unneeded",
        ],
        _ => &["-D"],
    };
    let (options, files): (Vec<_>, Vec<_>) =
        words.iter().cloned().partition(|it| plain.contains(&&**it));
    ensure!(!files.is_empty(), "it names no file");
    for file in paths(call, &files)? {
        let mut recipe = Recipe::new(&call.workspace, &call.folder)?;
        recipe.input(Path::new(&file))?;
        let command = call.command(options.iter().chain([&file]).cloned());
        recipe.finish(&call.program, &command, &[file.into()])?;
    }
    Ok(())
}

fn paths(call: &Call, words: &[String]) -> Result<Vec<String>> {
    match words.iter().find(|word| word.starts_with(['-', '@'])) {
        Some(option) => bail!("{option} is not modelled"),
        None => Ok(words.iter().map(|word| call.portable(word)).collect()),
    }
}
