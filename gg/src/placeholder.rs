//! The small file that stands in for a thunk's output until it is forced.

use std::fs::{File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use crate::Reference;

/// A program's placeholder begins with this line. Running the placeholder forces it.
const FOR_A_PROGRAM: &str = "#!/usr/bin/env gg-force-and-run\n";
const FOR_THE_LINKER: &str = "OUTPUT_FORMAT(\"elf64-x86-64\")/*\n";
const LONGEST: u64 = 8192;

/// Returns the output that a placeholder stands for, or `None` if `path` is missing or is no placeholder.
pub(crate) fn read(path: &Path) -> Option<Reference> {
    path.metadata()
        .ok()
        .filter(|it| it.is_file() && it.len() <= LONGEST)?;
    let mut text = String::new();
    File::open(path).ok()?.read_to_string(&mut text).ok()?;
    let rest = text
        .strip_prefix(FOR_A_PROGRAM)
        .or(text.strip_prefix(FOR_THE_LINKER))?;
    let reference = rest.lines().next()?.parse::<Reference>().ok();
    reference.filter(|it| it.hash.is_thunk())
}

pub(crate) fn is_for_the_linker(path: &Path) -> bool {
    (path.extension()).is_some_and(|end| ["o", "a", "so"].iter().any(|known| end == *known))
}

pub(crate) fn write(path: &Path, output: &Reference) -> Result<()> {
    let (text, is_executable) = match is_for_the_linker(path) {
        true => (format!("{FOR_THE_LINKER}{output}\n*/\n"), false),
        false => (format!("{FOR_A_PROGRAM}{output}\n"), true),
    };
    replace(path, is_executable, |file| {
        Ok(file.write_all(text.as_bytes())?)
    })
}

/// Replaces a file with what `fill` writes. The file changes whole or not at all.
pub(crate) fn replace(
    path: &Path,
    is_executable: bool,
    fill: impl FnOnce(&mut File) -> Result<()>,
) -> Result<()> {
    let write = || {
        let folder = Path::new(".").join(path.parent().unwrap_or(path));
        let mode = Permissions::from_mode(if is_executable { 0o777 } else { 0o666 });
        let mut draft: NamedTempFile = tempfile::Builder::new()
            .prefix(".gg-")
            .permissions(mode)
            .tempfile_in(folder)?;
        fill(draft.as_file_mut())?;
        anyhow::Ok(draft.into_temp_path().persist(path)?)
    };
    write().with_context(|| format!("cannot write {path:?}"))
}
