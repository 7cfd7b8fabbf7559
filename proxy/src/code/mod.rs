//! Puts an action's code in its folder, and tells from the code what kind of action it is.

mod archive;
mod digest;
mod encoded;
mod folder;
mod samples;
mod script;
mod tree;

use std::fs::{self, File};
use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;

use crate::language::{CodeKind, Sample};
pub(crate) use digest::of_folder as digest_of_folder;
pub use samples::{read_samples, samples_file};
use tree::Tree;

/// `Code` is an action's code, in the form in which it was given.
#[derive(Debug, Clone)]
pub enum Code {
    /// The code is what the image or `--action` provides, if anything.
    BuiltIn,
    /// The code is source or a script.
    Text(Bytes),
    /// The code is an archive or an executable, in base64.
    Base64(Bytes),
    /// The code is a file, folder or archive on this machine.
    Path(PathBuf),
}

impl Code {
    /// Gives the digest by which a policy pins a declassifier. It is the same for a folder and for an
    /// archive of it.
    pub fn digest(&self, main: &str) -> Result<String> {
        digest::of_folder(self.unpack()?.path(), main)
    }

    /// Says whether a file is unpacked, rather than installed as it is.
    pub fn is_archive(file: &Path) -> Result<bool> {
        let mut head = Vec::new();
        File::open(file)?
            .take(script::HEAD_BYTES)
            .read_to_end(&mut head)?;
        Ok(archive::Format::of(&head).is_some())
    }

    /// Gives a folder with the files as a proxy installs them.
    pub fn unpack(&self) -> Result<tempfile::TempDir> {
        let folder = tempfile::tempdir()?;
        install(self, folder.path())?;
        Ok(folder)
    }
}

/// An `Installed` is code that is in place.
pub(crate) struct Installed {
    pub kind: CodeKind,
    entries: Vec<PathBuf>,
}

impl Installed {
    /// Removes code that did not load, so that the next attempt starts clean.
    pub fn remove(self) -> Result<()> {
        self.entries.iter().try_for_each(|entry| remove(entry))
    }
}

/// Gives the kind of the action that an image has left in `folder`.
pub(crate) fn built_in_kind(folder: &Path) -> Option<CodeKind> {
    let has_entries = fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some());
    has_entries.then(|| CodeKind::of(Sample::Folder(folder)))
}

/// Unpacks `code` aside, and only then moves it into `folder`, over what has the same name there.
pub(crate) fn install(code: &Code, folder: &Path) -> Result<Installed> {
    let staging = tempfile::tempdir_in(folder)
        .with_context(|| format!("cannot write the action to {folder:?}"))?;
    let mut tree = Tree::new(staging.path());
    let kind = match code {
        Code::BuiltIn => bail!("there is no code"),
        Code::Text(text) => add_file(&mut tree, Cursor::new(text), true)?,
        Code::Base64(text) => {
            let decoded = encoded::decode(text, tempfile::tempfile_in(folder)?)?;
            add_file(&mut tree, decoded, false)?
        }
        Code::Path(path) if path.is_dir() => {
            folder::copy(path, &mut tree)?;
            None
        }
        Code::Path(path) => {
            let file = File::open(path).with_context(|| format!("cannot read {path:?}"))?;
            let kind = add_file(&mut tree, file, true)?;
            if let (Some(_), Ok(samples)) = (kind, File::open(samples_file(path))) {
                tree.add_file(Path::new(samples::FILE), samples, false, None)?;
            }
            kind
        }
    };
    tree.finish()?;
    let kind = kind.unwrap_or_else(|| CodeKind::of(Sample::Folder(staging.path())));
    kind.language.finish_unpacking(staging.path())?;
    let mut entries = Vec::new();
    for entry in fs::read_dir(staging.path())?.collect::<Result<Vec<_>, _>>()? {
        let place = folder.join(entry.file_name());
        remove(&place)?;
        fs::rename(entry.path(), &place)?;
        entries.push(place);
    }
    let library = kind.language.library_entry().map(|name| folder.join(name));
    entries.extend(library.filter(|entry| !entry.exists()));
    Ok(Installed { kind, entries })
}

/// Adds one file, and gives its kind. That is `None` for an archive, whose kind depends on what it holds.
fn add_file(
    tree: &mut Tree<'_>,
    mut file: impl Read + Seek,
    may_be_source: bool,
) -> Result<Option<CodeKind>> {
    let mut head = Vec::new();
    (&mut file)
        .take(script::HEAD_BYTES)
        .read_to_end(&mut head)?;
    file.rewind()?;
    if let Some(format) = archive::Format::of(&head) {
        archive::unpack(format, file, tree).context("error uncompressing the action")?;
        return Ok(None);
    }
    if script::is_program(&head) {
        let mut script = Vec::new();
        if !script::is_elf(&head) {
            (&mut file)
                .take(tree::MAX_SIZE.0)
                .read_to_end(&mut script)?;
        }
        let kind = CodeKind::of(match &*trapeze_common::text::decode_lossy(&script) {
            "" => Sample::Executable,
            text => Sample::Script(text),
        });
        for name in kind.language.file_names() {
            file.rewind()?;
            tree.add_file(Path::new(name), &mut file, true, None)?;
        }
        return Ok(Some(kind));
    }
    if !may_be_source {
        bail!(
            "error uncompressing the action: it is base64, but not a zip, tar.gz, script or ELF file"
        );
    }
    let mut bytes = Vec::new();
    file.take(tree::MAX_SIZE.0).read_to_end(&mut bytes)?;
    ensure!(
        !script::is_other_format(&bytes),
        "the file is not source, a zip, a tar.gz or an ELF file"
    );
    let source = trapeze_common::text::decode(&bytes)?;
    let kind = CodeKind::of(Sample::Source(&source));
    for name in kind.language.file_names() {
        tree.add_file(Path::new(name), source.as_bytes(), false, None)?;
    }
    Ok(Some(kind))
}

fn remove(entry: &Path) -> Result<()> {
    let removed = match entry.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(entry),
        Ok(_) => fs::remove_file(entry),
        Err(_) => Ok(()),
    };
    removed.with_context(|| format!("cannot replace {entry:?}"))
}
