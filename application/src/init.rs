//! Writes a small application that works.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

const USUAL_NAME: &str = "notes";
const FILES: [(&str, &str); 4] = [
    (crate::MANIFEST, include_str!("../starter/trapeze.toml")),
    ("policy.toml", include_str!("../starter/policy.toml")),
    (
        "actions/notes.js",
        include_str!("../starter/actions/notes.js"),
    ),
    (
        "actions/count.js",
        include_str!("../starter/actions/count.js"),
    ),
];

/// Writes the starter application into `folder` and names it after the folder. Returns the files' paths.
pub fn write(folder: &Path) -> Result<Vec<PathBuf>> {
    let name_line = |name: &str| format!("name = \"{name}\"");
    let own_line = name_line(&name_after(&std::path::absolute(folder)?));
    let files =
        FILES.map(|(name, text)| (name, text.replacen(&name_line(USUAL_NAME), &own_line, 1)));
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
