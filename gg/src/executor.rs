//! Runs one thunk whose inputs are all known. The service and local builds share it.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{Read, Seek};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Error, Result, anyhow, ensure};

use crate::storage::{Storage, result_key};
use crate::thunk::substitute;
use crate::wire::{
    EXECUTION_FAILURE, Executed, FETCH_FAILURE, OPERATIONAL_FAILURE, Output, Response,
    UPLOAD_FAILURE,
};
use crate::{Hash, Input, Thunk, image};

/// At most this much of the programs' output is kept. Escaped for JSON, this much still fits in a result.
const MAX_PRINTED_BYTES: usize = 128 * 1024;

/// A `ThunkFailure` holds the error that stopped a thunk, with gg's return code for it.
struct ThunkFailure(u32, Error);

struct ThunkDirectory<'a> {
    storage: &'a dyn Storage,
    blobs: PathBuf,
    work: PathBuf,
    /// This gives the path at which each input can be read.
    paths: HashMap<Hash, PathBuf>,
}

/// Runs a thunk, adds the outcome to `response`, and says whether it succeeded. If so, its result is cached.
pub(crate) fn execute(
    storage: &dyn Storage,
    hash: &Hash,
    bytes: &[u8],
    response: &mut Response,
) -> bool {
    match attempt(storage, hash, bytes, &mut response.stdout) {
        Ok(outputs) => response.executed_thunks.push(Executed {
            thunk_hash: hash.clone(),
            outputs,
        }),
        Err(ThunkFailure(code, error)) => {
            response.return_code = code;
            response.stdout += &format!("gg: the thunk {hash}: {:.2000}\n", format!("{error:#}"));
        }
    }
    response.return_code == 0
}

fn attempt(
    storage: &dyn Storage,
    hash: &Hash,
    bytes: &[u8],
    printed: &mut String,
) -> Result<Vec<Output>, ThunkFailure> {
    let failing = |code| move |error| ThunkFailure(code, error);
    let thunk = read(hash, bytes).map_err(failing(OPERATIONAL_FAILURE))?;
    let folder =
        tempfile::tempdir().map_err(|error| ThunkFailure(OPERATIONAL_FAILURE, error.into()))?;
    let directory = ThunkDirectory::new(storage, folder.path(), hash, bytes);
    let mut directory = directory.map_err(failing(OPERATIONAL_FAILURE))?;
    (directory.find_in_image(&thunk)).map_err(failing(OPERATIONAL_FAILURE))?;
    directory.fetch(&thunk).map_err(failing(FETCH_FAILURE))?;
    directory
        .lay_out(&thunk)
        .map_err(failing(OPERATIONAL_FAILURE))?;
    (directory.run(hash, &thunk, printed)).map_err(failing(EXECUTION_FAILURE))?;
    let outputs = thunk.outputs.iter().map(|tag| directory.describe(tag));
    let outputs: Vec<_> = outputs
        .collect::<Result<_>>()
        .map_err(failing(EXECUTION_FAILURE))?;
    directory
        .store(hash, &outputs)
        .map_err(failing(UPLOAD_FAILURE))?;
    Ok(outputs)
}

fn read(hash: &Hash, bytes: &[u8]) -> Result<Thunk> {
    let thunk = Thunk::parse(bytes)?;
    let found = Hash::of(bytes)?;
    ensure!(found == *hash, "its data has another hash, {found}");
    match thunk.thunks.first() {
        Some(input) => Err(anyhow!("its input {} has not been run yet", input.source)),
        None => Ok(thunk),
    }
}

impl<'a> ThunkDirectory<'a> {
    fn new(storage: &'a dyn Storage, root: &Path, hash: &Hash, thunk: &[u8]) -> Result<Self> {
        let (blobs, work) = (root.join("blobs"), root.join("work"));
        fs::create_dir(&blobs)?;
        fs::create_dir(&work)?;
        fs::write(blobs.join(hash.as_str()), thunk)?;
        Ok(Self {
            storage,
            blobs,
            work,
            paths: HashMap::new(),
        })
    }

    fn find_in_image(&mut self, thunk: &Thunk) -> Result<()> {
        for (input, path) in thunk.blobs().filter_map(|it| Some((it, it.in_image()?))) {
            image::check(self.storage, path, &input.source.hash)?;
            self.paths.insert(input.source.hash.clone(), path.into());
        }
        Ok(())
    }

    fn fetch(&mut self, thunk: &Thunk) -> Result<()> {
        let executables = thunk.executables.iter().map(|input| (input, 0o755));
        for (input, mode) in executables.chain(thunk.values.iter().map(|input| (input, 0o644))) {
            let (hash, name) = (
                &input.source.hash,
                input.name.as_deref().unwrap_or_default(),
            );
            if self.paths.contains_key(hash) {
                continue;
            }
            let content = self.storage.open(hash)?;
            let mut content =
                content.with_context(|| format!("its input {hash} {name:?} is missing"))?;
            let path = self.blobs.join(hash.as_str());
            let mut file = File::options()
                .write(true)
                .create_new(true)
                .mode(mode)
                .open(&path)?;
            (hash.verify(&mut content, &mut file))
                .with_context(|| format!("its input {name:?}"))?;
            self.paths.insert(hash.clone(), path);
        }
        Ok(())
    }

    /// Puts the inputs in the working directory. Links come last, so that nothing is written through one.
    fn lay_out(&self, thunk: &Thunk) -> Result<()> {
        let (mut folders, mut linked) = (HashSet::new(), HashSet::new());
        let mut place = |name: &str| {
            let path = self.work.join(name);
            if let Some(folder) = path.parent().filter(|it| folders.insert(it.to_path_buf())) {
                fs::create_dir_all(folder).with_context(|| format!("no folder for {name:?}"))?;
            }
            Ok::<_, Error>(path)
        };
        thunk
            .outputs
            .iter()
            .try_for_each(|tag| place(tag).map(drop))?;
        for Input { source, name } in thunk.blobs().filter(|input| input.in_image().is_none()) {
            let Some(name) = name else { continue };
            let (blob, path) = (self.path(&source.hash)?, place(name)?);
            // Two names of one file would change together.
            let may_link = blob.starts_with(&self.blobs)
                && !thunk.outputs.contains(name)
                && linked.insert(&source.hash);
            let placed = match may_link {
                true => fs::hard_link(blob, &path),
                false if path.is_file() => Ok(()),
                false => fs::copy(blob, &path).map(drop),
            };
            placed.with_context(|| format!("cannot create {name:?}"))?;
        }
        for (name, target) in &thunk.links {
            let linked = symlink(self.path(&target.hash)?, place(name)?);
            linked.with_context(|| format!("cannot create the link {name:?}"))?;
        }
        Ok(())
    }

    fn path(&self, hash: &Hash) -> Result<&Path> {
        let path = self.paths.get(hash).map(PathBuf::as_path);
        path.with_context(|| format!("{hash} is not among its inputs"))
    }

    fn run(&self, hash: &Hash, thunk: &Thunk, printed: &mut String) -> Result<()> {
        let expand = |text: &String| {
            substitute(text, |input| {
                Ok(self.path(&input.hash)?.to_string_lossy().into())
            })
        };
        let arguments = thunk
            .arguments
            .iter()
            .map(expand)
            .collect::<Result<Vec<_>>>()?;
        let variables = thunk
            .variables
            .iter()
            .map(expand)
            .collect::<Result<Vec<_>>>()?;
        let (name, arguments) = arguments.split_first().context("it has no arguments")?;
        // Not a pipe, which a stray child could keep open.
        let mut output = tempfile::tempfile()?;
        let status = Command::new(self.path(&thunk.program.hash)?)
            .arg0(name)
            .args(arguments)
            .env_clear()
            .env("TMPDIR", self.blobs.parent().unwrap_or(&self.blobs))
            .envs(variables.iter().filter_map(|pair| pair.split_once('=')))
            .env("__GG_THUNK_PATH__", self.blobs.join(hash.as_str()))
            .env("__GG_DIR__", &self.blobs)
            .env("__GG_ENABLED__", "1")
            .current_dir(&self.work)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?)
            .status();
        let status = status.with_context(|| format!("cannot start {name:?}"))?;

        let (room, mut bytes) = (MAX_PRINTED_BYTES.saturating_sub(printed.len()), Vec::new());
        output.rewind()?;
        output.take(room as u64 + 1).read_to_end(&mut bytes)?;
        *printed += &String::from_utf8_lossy(&bytes);
        if bytes.len() > room {
            *printed += "\ngg: the rest of the output is left out";
        }
        if !printed.is_empty() && !printed.ends_with('\n') {
            printed.push('\n');
        }
        ensure!(status.success(), "its program failed ({status})");
        Ok(())
    }

    fn describe(&self, tag: &str) -> Result<Output> {
        let path = self.work.join(tag);
        let file = path.metadata().ok().filter(fs::Metadata::is_file);
        let file = file.with_context(|| format!("its program did not write the output {tag:?}"))?;
        let hash = Hash::of_file(&path)?;
        Ok(Output {
            tag: tag.into(),
            size: hash.size(),
            hash,
            executable: file.permissions().mode() & 0o100 != 0,
            data: Vec::new(),
        })
    }

    /// Stores the outputs and then the result, so that a result never names a blob that is not there.
    fn store(&self, hash: &Hash, outputs: &[Output]) -> Result<()> {
        for output in outputs {
            let stored = self
                .storage
                .store(&output.hash, File::open(self.work.join(&output.tag))?);
            stored.with_context(|| format!("cannot store the output {:?}", output.tag))?;
        }
        self.storage
            .remember(&result_key(hash), &serde_json::to_vec(outputs)?)
    }
}
