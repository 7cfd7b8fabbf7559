//! The digest by which a policy pins a declassifier (G11): of its entry point's name, and of its files
//! as they are installed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use aws_lc_rs::digest::{Context, Digest, SHA256};

/// A `Listed` is an entry's path, its kind, and what stands for its content.
type Listed = (Vec<u8>, &'static str, Vec<u8>);

pub(crate) fn of_folder(root: &Path, main: &str) -> Result<String> {
    let mut entries = list(root).context("cannot read the action's files")?;
    entries.sort();
    let mut whole = Context::new(&SHA256);
    let mut add = |part: &[u8]| {
        whole.update(&(part.len() as u64).to_be_bytes());
        whole.update(part);
    };
    add(main.as_bytes());
    for (name, kind, content) in &entries {
        add(name);
        add(kind.as_bytes());
        add(content);
    }
    let whole = whole.finish();
    let digits = whole.as_ref().iter().map(|byte| format!("{byte:02x}"));
    Ok(format!("sha256:{}", digits.collect::<String>()))
}

/// Lists the files and links. Modes and empty folders are left out, as many archives do not keep them.
fn list(root: &Path) -> io::Result<Vec<Listed>> {
    let (mut pending, mut entries) = (vec![PathBuf::new()], Vec::new());
    while let Some(folder) = pending.pop() {
        for entry in fs::read_dir(root.join(&folder))? {
            let entry = entry?;
            let (name, kind) = (folder.join(entry.file_name()), entry.file_type()?);
            let spelled = name.as_os_str().as_bytes().to_vec();
            if kind.is_dir() {
                pending.push(name);
            } else if kind.is_symlink() {
                // Only the runtime's link to its own module can be absolute.
                let target = Some(fs::read_link(entry.path())?).filter(|to| to.is_relative());
                entries
                    .extend(target.map(|to| (spelled, "link", to.as_os_str().as_bytes().into())));
            } else {
                entries.push((spelled, "file", of_file(&entry.path())?.as_ref().into()));
            }
        }
    }
    Ok(entries)
}

fn of_file(path: &Path) -> io::Result<Digest> {
    let (mut file, mut digest) = (File::open(path)?, Context::new(&SHA256));
    let mut buffer = vec![0; 64 * 1024];
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(digest.finish()),
            count => digest.update(&buffer[..count]),
        }
    }
}
