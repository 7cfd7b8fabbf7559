//! Builds a folder from untrusted names and contents, within limits, and with nothing outside it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, openat2};

use super::script;
use crate::language;
use crate::size::Size;

pub(super) const MAX_SIZE: Size = Size::megabytes(512);
const MAX_ENTRIES: usize = 100_000;
const MAX_DEPTH: usize = 100;
/// This limits the size of a script that [`script::repair`] is given. A longer script is left as it is.
const MAX_REPAIRED_BYTES: u64 = 16 << 20;

/// A `Tree` is a folder that is being filled with an action's files.
pub(super) struct Tree<'a> {
    root: &'a Path,
    bytes_left: u64,
    entries: usize,
    /// This holds the path and the target of each link that is still to be made. Links are made last, so that
    /// nothing is ever written through one.
    links: Vec<(PathBuf, PathBuf)>,
}

impl<'a> Tree<'a> {
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            bytes_left: MAX_SIZE.0,
            entries: 0,
            links: Vec::new(),
        }
    }

    /// Fails at once for content whose stated size is past the limit.
    pub fn expect(&self, bytes: u64) -> Result<()> {
        ensure!(
            bytes <= self.bytes_left,
            "it expands past the limit of {MAX_SIZE}"
        );
        Ok(())
    }

    /// Fails at once if this many more would be past the limit.
    pub fn expect_entries(&self, count: usize) -> Result<()> {
        ensure!(
            count <= MAX_ENTRIES - self.entries,
            "it has more than the limit of {MAX_ENTRIES} entries"
        );
        Ok(())
    }

    pub fn add_folder(&mut self, name: &Path) -> Result<()> {
        // Some tools give the archive's own top an entry of this name.
        if name == Path::new("/") {
            return self.count();
        }
        let place = self.place(name)?;
        self.create_folder(&place)
            .with_context(|| format!("entry {name:?}"))
    }

    /// Adds a file. Its time matters to caches that are kept beside it, such as Python's bytecode.
    pub fn add_file(
        &mut self,
        name: &Path,
        content: impl Read,
        executable: bool,
        modified: Option<SystemTime>,
    ) -> Result<()> {
        let place = self.place(name)?;
        let mut content = content.take(self.bytes_left + 1);
        write_file(&place, &mut content, executable)
            .and_then(|file| modified.map_or(Ok(()), |time| file.set_modified(time)))
            .with_context(|| format!("entry {name:?}"))?;
        let written = self.bytes_left + 1 - content.limit();
        self.expect(written)?;
        self.bytes_left -= written;
        Ok(())
    }

    /// Adds a hard link, which becomes a copy of an earlier entry.
    pub fn add_copy(&mut self, name: &Path, original: &Path) -> Result<()> {
        // GNU tar stores a file that it is given twice as a link to itself.
        if inside(name)? == inside(original)? {
            return self.count();
        }
        let source = self.root.join(inside(original)?);
        let file = File::open(source).with_context(|| format!("link {name:?}"))?;
        let found = file.metadata()?;
        let executable = found.permissions().mode() & 0o100 != 0;
        self.add_file(name, file, executable, found.modified().ok())
    }

    pub fn add_link(&mut self, name: &Path, target: &Path) -> Result<()> {
        self.place(name)?;
        let name = inside(name)?;
        if !(language::ALL.iter()).any(|it| it.does_without_link(&name, target)) {
            self.links.push((name, target.into()));
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        // Every link's parents are real folders by now, so no link can be made below another.
        for (name, target) in &self.links {
            symlink(target, self.root.join(name)).with_context(|| format!("link {name:?}"))?;
        }
        let root = File::open(self.root)?;
        let beneath = OpenHow::new()
            .flags(OFlag::O_PATH | OFlag::O_CLOEXEC)
            .resolve(ResolveFlag::RESOLVE_BENEATH);
        for (name, target) in &self.links {
            // EAGAIN means that a rename somewhere on the machine made the kernel unsure.
            let attempts = std::iter::repeat_with(|| openat2(&root, name, beneath).err());
            match attempts.take(1000).find(|e| *e != Some(Errno::EAGAIN)) {
                Some(None) => {}
                // A dangling link leads nowhere, and npm leaves them behind.
                Some(Some(Errno::ENOENT | Errno::ENOTDIR)) if !turns_back(target) => {}
                Some(Some(Errno::ELOOP)) => bail!("the link {name:?} leads to itself"),
                _ => bail!("the link {name:?} leads out of the action's folder, to {target:?}"),
            }
        }
        Ok(())
    }

    /// Counts the entry, and makes the folders above it.
    fn place(&mut self, name: &Path) -> Result<PathBuf> {
        self.count()?;
        let relative = inside(name)?;
        let mut folder = self.root.to_owned();
        for part in relative.parent().into_iter().flatten() {
            folder.push(part);
            self.create_folder(&folder)
                .with_context(|| format!("entry {name:?}"))?;
        }
        Ok(self.root.join(relative))
    }

    fn create_folder(&mut self, folder: &Path) -> Result<()> {
        match fs::create_dir(folder) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && folder.is_dir() => Ok(()),
            created => {
                created?;
                fs::set_permissions(folder, PermissionsExt::from_mode(0o755))?;
                self.count()
            }
        }
    }

    fn count(&mut self) -> Result<()> {
        self.expect_entries(1)?;
        self.entries += 1;
        Ok(())
    }
}

/// Says whether a `..` follows a name. Where such a link leads would change if the missing name
/// appeared, as `node_modules` does.
fn turns_back(target: &Path) -> bool {
    let parts = target.components();
    let mut rest = parts.skip_while(|part| !matches!(part, Component::Normal(_)));
    rest.any(|part| part == Component::ParentDir)
}

fn inside(name: &Path) -> Result<PathBuf> {
    ensure!(
        name.components().count() <= MAX_DEPTH,
        "an entry is more than {MAX_DEPTH} folders deep"
    );
    name.components()
        .filter(|part| *part != Component::CurDir)
        .map(|part| match part {
            Component::Normal(part) => Ok(part),
            _ => Err(anyhow!("the entry {name:?} leaves the action's folder")),
        })
        .collect()
}

/// Writes one file. The sandbox runs as another user, so everything is made readable.
fn write_file(place: &Path, content: &mut impl Read, executable: bool) -> io::Result<File> {
    let mut head = Vec::new();
    content.take(script::HEAD_BYTES).read_to_end(&mut head)?;
    let executable = executable || script::is_program(&head);
    if script::needs_repair(place, &head) {
        let read = content.take(MAX_REPAIRED_BYTES).read_to_end(&mut head)?;
        if (read as u64) < MAX_REPAIRED_BYTES {
            head = script::repair(&head);
        }
    }
    let mut file = File::create(place)?;
    file.set_permissions(PermissionsExt::from_mode(if executable {
        0o755
    } else {
        0o644
    }))?;
    file.write_all(&head)?;
    io::copy(content, &mut file).map(|_| file)
}
