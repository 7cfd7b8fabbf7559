//! Makes the thunk of a command, from the files that it reads and writes.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::workspace::without_dots;
use crate::{Hash, Input, Reference, Thunk, Workspace, image, placeholder};

const SEARCH_PATH: &str = "PATH=/usr/local/bin:/usr/bin:/bin";
/// This program changes a thunk's working directory, as the format has no field for one.
const ENV: &str = "/usr/bin/env";
/// An empty file of this name keeps a folder in a thunk, as the format has no empty folders.
const KEEPER: &str = ".gg-keep";

/// A `Recipe` builds the thunk of one command. An input from the project is uploaded, one that is a
/// placeholder becomes a dependency, and one from the system must be the same in the executor's image.
///
/// ```
/// # use std::path::Path;
/// # use trapeze_gg::{Recipe, Workspace};
/// # let folder = tempfile::tempdir()?;
/// # let folder = folder.path();
/// std::fs::write(folder.join("words"), "b\na\n")?;
/// let workspace = Workspace::around(folder)?;
/// let mut recipe = Recipe::new(&workspace, folder)?;
/// recipe.input(Path::new("words"))?;
/// let command = ["sort", "-o", "sorted", "words"].map(String::from);
/// let thunk = recipe.finish(Path::new("/usr/bin/sort"), &command, &["sorted".into()])?;
/// assert!(std::fs::read_to_string(folder.join("sorted"))?.contains(thunk.as_str()));
/// # anyhow::Ok(())
/// ```
#[derive(Debug)]
pub struct Recipe<'a> {
    workspace: &'a Workspace,
    /// The command runs in this folder.
    folder: PathBuf,
    variables: Vec<String>,
    values: BTreeSet<Input>,
    thunks: BTreeSet<Input>,
    executables: BTreeSet<Input>,
    folders: BTreeSet<String>,
}

impl<'a> Recipe<'a> {
    /// Starts a recipe for a command that runs in `folder`, from which relative paths start.
    pub fn new(workspace: &'a Workspace, folder: &Path) -> Result<Self> {
        let folder = folder.canonicalize()?;
        let name = workspace.name_of(&folder);
        let name = name.with_context(|| format!("{folder:?} is outside the project"))?;
        Ok(Self {
            workspace,
            folder,
            variables: vec![SEARCH_PATH.into()],
            values: BTreeSet::new(),
            thunks: BTreeSet::new(),
            executables: BTreeSet::new(),
            folders: [name].into(),
        })
    }

    pub fn variable(&mut self, name: &str, value: &str) {
        let start = format!("{name}=");
        self.variables
            .retain(|earlier| !earlier.starts_with(&start));
        self.variables.push(start + value);
    }

    pub fn input(&mut self, path: &Path) -> Result<Reference> {
        let whole = self.folder.join(path);
        let (name, source) = match self.place(path)? {
            Some(name) => match placeholder::read(&whole) {
                Some(output) => (name, output),
                None => (name, self.workspace.add_file(&whole)?.into()),
            },
            None => return self.system_input(path, false),
        };
        let list = match source.hash.is_thunk() && placeholder::read(&whole).is_some() {
            true => &mut self.thunks,
            false if whole.metadata()?.permissions().mode() & 0o100 != 0 => &mut self.executables,
            false => &mut self.values,
        };
        let (input, name) = (source.clone(), Some(name));
        list.insert(Input { source, name });
        Ok(input)
    }

    fn system_input(&mut self, path: &Path, is_program: bool) -> Result<Reference> {
        // Such as /usr/lib/gcc/…/../../libc.so, which may pass through a link.
        let real = match path.iter().any(|part| part == "..") {
            true => path.canonicalize()?,
            false => without_dots(path),
        };
        let name = real.to_str().filter(|_| image::holds(&real));
        let name =
            name.with_context(|| format!("{path:?} is neither in the project nor the system's"))?;
        let source = Reference::from(image::hash(self.workspace, &real)?);
        let list = if is_program {
            &mut self.executables
        } else {
            &mut self.values
        };
        let (input, name) = (source.clone(), Some(name.into()));
        list.insert(Input { source, name });
        Ok(input)
    }

    /// Adds a folder of the project that must exist in the thunk, even with nothing in it.
    pub fn folder(&mut self, path: &Path) -> Result<()> {
        let name = self.place(path)?;
        self.folders.extend(name);
        Ok(())
    }

    /// Returns the name that `path` has in the thunk, or `None` for an absolute path outside the project.
    fn place(&mut self, path: &Path) -> Result<Option<String>> {
        if path.is_absolute() {
            let is_outside = self.workspace.name_of(path).is_none();
            ensure!(
                is_outside,
                "{path:?} would be elsewhere in a thunk; give a relative path"
            );
            return Ok(None);
        }
        let mut walked = self.folder.clone();
        for part in path.components() {
            if part == Component::ParentDir {
                ensure!(!walked.is_symlink(), "{path:?} goes up from a link");
                self.folders.extend(self.workspace.name_of(&walked));
            }
            walked = without_dots(&walked.join(part));
            if !walked.starts_with(&self.workspace.root) {
                bail!("{path:?} leaves the project; run `trapeze gg init` in a folder above it");
            }
        }
        let name = self.workspace.name_of(&walked);
        name.with_context(|| format!("{path:?} is not UTF-8"))
            .map(Some)
    }

    /// Writes the thunk, and a placeholder for each output. `command` begins with the program's name.
    pub fn finish(
        mut self,
        program: &Path,
        command: &[String],
        outputs: &[PathBuf],
    ) -> Result<Hash> {
        let mut tags = Vec::new();
        for output in outputs {
            let tag = self.place(output)?;
            tags.push(
                tag.with_context(|| format!("the output {output:?} is outside the project"))?,
            );
        }
        let (program, arguments) = self.start(program, command)?;
        self.keep_empty_folders(&tags)?;
        let thunk = Thunk {
            program,
            arguments,
            variables: self.variables,
            values: self.values.into_iter().collect(),
            thunks: self.thunks.into_iter().collect(),
            executables: self.executables.into_iter().collect(),
            outputs: tags.clone(),
            links: Vec::new(),
            timeout: 0,
        };
        let hash = self.workspace.add_thunk(&thunk)?;
        for (index, (output, tag)) in outputs.iter().zip(tags).enumerate() {
            let (hash, tag) = (hash.clone(), (index > 0).then_some(tag));
            placeholder::write(&self.folder.join(output), &Reference { hash, tag })?;
        }
        Ok(hash)
    }

    fn start(&mut self, program: &Path, command: &[String]) -> Result<(Reference, Vec<String>)> {
        let source = match program.is_absolute() {
            true => self.system_input(program, true)?,
            false => self.input(program)?,
        };
        let folder = self.workspace.name_of(&self.folder).unwrap_or_default();
        if folder.is_empty() {
            return Ok((source, command.into()));
        }
        let program = Path::new(".").join(program).to_string_lossy().into();
        let start = ["env".into(), format!("--chdir={folder}"), program];
        let arguments = start.into_iter().chain(command.iter().skip(1).cloned());
        Ok((
            self.system_input(Path::new(ENV), true)?,
            arguments.collect(),
        ))
    }

    fn keep_empty_folders(&mut self, tags: &[String]) -> Result<()> {
        let inputs = self
            .values
            .iter()
            .chain(&self.thunks)
            .chain(&self.executables);
        let names: Vec<_> = inputs
            .filter_map(|it| it.name.clone())
            .chain(tags.to_vec())
            .collect();
        for folder in &self.folders {
            if !names.iter().any(|name| Path::new(name).starts_with(folder)) {
                self.values.insert(Input {
                    source: self.workspace.add_bytes(&[])?.into(),
                    name: Some(format!("{folder}/{KEEPER}")),
                });
            }
        }
        Ok(())
    }
}
