//! A project's `.gg` folder: its thunks, the blobs that it has on this machine, and notes.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result};

use crate::placeholder::replace;
use crate::storage::Storage;
use crate::{Hash, Thunk};

const FOLDER: &str = ".gg";

/// A `Workspace` is a handle on a project's `.gg` folder, which several processes may use at once.
#[derive(Debug, Clone)]
pub struct Workspace {
    /// This is the project's top folder. A thunk's working directory stands for it.
    pub root: PathBuf,
}

impl Workspace {
    /// Opens the nearest workspace at or above `folder`, or else creates one there.
    pub fn around(folder: &Path) -> Result<Self> {
        let folder = folder
            .canonicalize()
            .with_context(|| format!("cannot find {folder:?}"))?;
        match folder.ancestors().find(|above| above.join(FOLDER).is_dir()) {
            Some(root) => Ok(Self { root: root.into() }),
            None => Self::create(&folder),
        }
    }

    pub fn create(root: &Path) -> Result<Self> {
        let create = || {
            let root = root.canonicalize()?;
            fs::create_dir_all(root.join(FOLDER))?;
            fs::write(root.join(FOLDER).join(".gitignore"), "*\n").map(|()| Self { root })
        };
        create().with_context(|| format!("cannot create {:?}", root.join(FOLDER)))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.root.join(FOLDER).join(name)
    }

    pub(crate) fn blob(&self, hash: &Hash) -> PathBuf {
        self.path("blobs").join(hash.as_str())
    }

    pub(crate) fn has(&self, hash: &Hash) -> bool {
        self.blob(hash)
            .metadata()
            .is_ok_and(|file| file.len() == hash.size())
    }

    /// Adds a file as a blob. It is copied, so that a later edit does not change what a thunk means.
    pub fn add_file(&self, path: &Path) -> Result<Hash> {
        let hash = Hash::of_file(path)?;
        self.store(&hash, File::open(path)?)
            .with_context(|| format!("cannot copy {path:?}"))?;
        Ok(hash)
    }

    pub fn add_bytes(&self, mut bytes: &[u8]) -> Result<Hash> {
        let hash = Hash::of(bytes)?;
        self.add(&hash, &mut bytes).map(|()| hash)
    }

    pub fn add_thunk(&self, thunk: &Thunk) -> Result<Hash> {
        self.add_bytes(&thunk.to_bytes()?)
    }

    pub(crate) fn add(&self, hash: &Hash, content: &mut dyn Read) -> Result<()> {
        match self.has(hash) {
            true => Ok(()),
            false => write(&self.blob(hash), |file| hash.verify(content, file)),
        }
    }

    /// Returns the name in a thunk of the absolute `path`, if it is in the project. No link is followed.
    pub(crate) fn name_of(&self, path: &Path) -> Option<String> {
        Some(
            without_dots(path)
                .strip_prefix(&self.root)
                .ok()?
                .to_str()?
                .into(),
        )
    }
}

pub(crate) fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => drop(plain.pop()),
            Component::CurDir => {}
            other => plain.push(other),
        }
    }
    plain
}

fn write(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    replace(path, false, fill)
}

fn if_present<T>(opened: io::Result<T>) -> Result<Option<T>> {
    match opened {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => Ok(Some(other?)),
    }
}

impl Storage for Workspace {
    fn open(&self, hash: &Hash) -> Result<Option<Box<dyn Read + '_>>> {
        Ok(if_present(File::open(self.blob(hash)))?.map(|file| Box::new(file) as _))
    }

    fn store(&self, hash: &Hash, mut file: File) -> Result<()> {
        self.add(hash, &mut file)
    }

    fn recall(&self, key: &str) -> Result<Option<Vec<u8>>> {
        // One that is empty has been cut short by a loss of power.
        Ok(if_present(fs::read(self.path(key)))?.filter(|note| !note.is_empty()))
    }

    fn remember(&self, key: &str, note: &[u8]) -> Result<()> {
        write(&self.path(key), |file| Ok(file.write_all(note)?))
    }
}
