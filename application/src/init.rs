//! Writes a small application that works.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

const USUAL_NAME: &str = "notes";
/// This file tells editors where the types are.
pub const EDITOR_SETTINGS: &str = "jsconfig.json";
/// This file declares the types of `require('trapeze')`.
pub const TYPES: &str = "types/trapeze.d.ts";

const DECLARATIONS: &str = include_str!("../../proxy/node/trapeze/index.d.ts");
/// The declarations need Node's types only for `Buffer`, and a new folder does not have them.
const NODE_TYPES: &str = "/// <reference types=\"node\" />";
const WITHOUT_NODE_TYPES: &str = "\
// `trapeze init` wrote these types of require('trapeze'). Only editors and tsc read them.

/** This is Node's Buffer if Node's types are installed. */
type Buffer = typeof globalThis extends { Buffer: { alloc(size: number): infer B } } ? B : Uint8Array;
export {};";

macro_rules! starter {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../starter/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &starter![
    "trapeze.toml",
    "policy.toml",
    "actions/notes.js",
    "actions/drafts.js",
    "actions/count.js",
    "tests/notes.test.mjs",
    "tests/app.mjs",
    "jsconfig.json"
];

/// Writes the starter application into `folder` and names it after the folder. Returns the files' paths.
/// A folder that has its own [`EDITOR_SETTINGS`] keeps them.
pub fn write(folder: &Path) -> Result<Vec<PathBuf>> {
    let name_line = |name: &str| format!("name = \"{name}\"");
    let own_line = name_line(&name_after(&std::path::absolute(folder)?));
    let types = DECLARATIONS.replacen(NODE_TYPES, WITHOUT_NODE_TYPES, 1);
    let files: Vec<_> = FILES
        .iter()
        .filter(|(name, _)| *name != EDITOR_SETTINGS || !folder.join(name).exists())
        .map(|(name, text)| (*name, text.replacen(&name_line(USUAL_NAME), &own_line, 1)))
        .chain([(TYPES, types)])
        .collect();
    write_files(folder, &files)
}

/// Writes files, each given as a name and its text. Fails before writing any if one exists already.
pub fn write_files(folder: &Path, files: &[(&str, impl AsRef<[u8]>)]) -> Result<Vec<PathBuf>> {
    let paths: Vec<PathBuf> = files.iter().map(|(name, _)| folder.join(name)).collect();
    for path in &paths {
        let is_free = path.symlink_metadata().is_err();
        ensure!(is_free, "there is a {path:?} already; name a new folder");
    }
    for (path, (_, text)) in paths.iter().zip(files) {
        let write = || {
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            File::create_new(path)?.write_all(text.as_ref())
        };
        write().with_context(|| format!("cannot write {path:?}"))?;
    }
    Ok(paths)
}

fn name_after(folder: &Path) -> String {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let words = name.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let name = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("-");
    match name.is_empty() {
        true => USUAL_NAME.into(),
        false => format!("{name:.64}"),
    }
}
