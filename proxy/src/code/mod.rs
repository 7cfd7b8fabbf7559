//! Puts an action's code in its folder, and tells from the code what kind of action it is.

mod archive;
mod digest;
mod encoded;
mod folder;
mod script;
mod tree;

use std::fs::{self, File};
use std::io::{Cursor, Read, Seek};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use serde::Serialize;

pub(crate) use digest::of_folder as digest_of_folder;
use tree::Tree;

/// The program of a native action.
pub(crate) const EXEC: &str = "exec";
const MODULES: &str = "node_modules";
/// The runner finds out which of the two kinds of module a single source file is.
const SOURCE_NAMES: [&str; 2] = ["action.cjs", "action.mjs"];

#[derive(Debug, Clone)]
pub enum Code {
    /// The action that the image or `--action` provides, if any.
    BuiltIn,
    Text(Bytes),
    Base64(Bytes),
    /// A file, folder or archive on this machine.
    Path(PathBuf),
}

impl Code {
    /// What a policy pins a declassifier by. It is the same for a folder and for an archive of it.
    pub fn digest(&self, main: &str) -> Result<String> {
        digest::of_folder(self.unpack()?.path(), main)
    }

    /// Whether a file is unpacked, rather than installed as it is.
    pub fn is_archive(file: &Path) -> Result<bool> {
        let mut head = Vec::new();
        File::open(file)?
            .take(script::HEAD_BYTES)
            .read_to_end(&mut head)?;
        Ok(archive::Format::of(&head).is_some())
    }

    /// The files as a proxy installs them.
    pub fn unpack(&self) -> Result<tempfile::TempDir> {
        let folder = tempfile::tempdir()?;
        install(self, folder.path())?;
        Ok(folder)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Kind {
    Native,
    NodeSource,
    NodePackage,
}

/// Code that is in place.
pub(crate) struct Installed {
    pub kind: Kind,
    entries: Vec<PathBuf>,
}

impl Installed {
    /// For code that did not load, so that another `/init` starts clean.
    pub fn remove(self) -> Result<()> {
        self.entries.iter().try_for_each(|entry| remove(entry))
    }
}

/// The kind of the action that an image has left in `folder`.
pub(crate) fn built_in_kind(folder: &Path) -> Option<Kind> {
    let has_entries = fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some());
    has_entries.then(|| kind_of(folder))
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
            add_file(&mut tree, file, true)?
        }
    };
    tree.finish()?;
    let kind = kind.unwrap_or_else(|| kind_of(staging.path()));
    if kind == Kind::Native {
        // Many tools make zips without modes.
        fs::set_permissions(staging.path().join(EXEC), PermissionsExt::from_mode(0o755))?;
    }
    let mut entries = Vec::new();
    for entry in fs::read_dir(staging.path())?.collect::<Result<Vec<_>, _>>()? {
        let place = folder.join(entry.file_name());
        remove(&place)?;
        fs::rename(entry.path(), &place)?;
        entries.push(place);
    }
    // `link_module` may add it.
    let modules = folder.join(MODULES);
    entries.extend((!modules.exists()).then_some(modules));
    Ok(Installed { kind, entries })
}

/// `NODE_PATH` serves `require`, but `import` looks only in `node_modules` folders.
pub(crate) fn link_module(folder: &Path, name: &str, target: &Path) {
    let modules = folder.join(MODULES);
    if fs::create_dir(&modules).is_ok() {
        let _ = fs::set_permissions(&modules, PermissionsExt::from_mode(0o755));
    }
    // This fails if the action brings its own copy or the folder is read-only, and neither matters.
    let _ = symlink(target, modules.join(name));
}

/// `None` for an archive, whose kind depends on what it holds.
fn add_file(
    tree: &mut Tree<'_>,
    mut file: impl Read + Seek,
    may_be_source: bool,
) -> Result<Option<Kind>> {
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
        tree.add_file(Path::new(EXEC), file, true)?;
        return Ok(Some(Kind::Native));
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
    let source = crate::text::decode(&bytes)?;
    for name in SOURCE_NAMES {
        tree.add_file(Path::new(name), source.as_bytes(), false)?;
    }
    Ok(Some(Kind::NodeSource))
}

fn kind_of(folder: &Path) -> Kind {
    if folder.join(EXEC).is_file() {
        Kind::Native
    } else {
        Kind::NodePackage
    }
}

fn remove(entry: &Path) -> Result<()> {
    let removed = match entry.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(entry),
        Ok(_) => fs::remove_file(entry),
        Err(_) => Ok(()),
    };
    removed.with_context(|| format!("cannot replace {entry:?}"))
}
