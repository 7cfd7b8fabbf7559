//! Acts on the files that the user names: replaces placeholders with their values, and publishes files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use walkdir::WalkDir;

use super::Build;
use super::remote::OPEN_SOURCE;
use crate::storage::Storage;
use crate::wire::{BATCH, Request};
use crate::{Hash, Reference, placeholder};

#[derive(Debug)]
pub struct Published {
    pub blobs: usize,
    pub results: usize,
}

/// Returns the key of the note that says which thunk's output a forced value is.
fn origin_key(value: &Hash) -> String {
    format!("origins/{value}")
}

impl Build {
    /// Replaces each placeholder in `targets` with its value. A folder stands for the placeholders
    /// below it, except objects and static libraries. A file that is no placeholder is left alone.
    pub async fn force(self: &Rc<Self>, targets: &[PathBuf]) -> Result<()> {
        // Hard links stay hard links.
        let mut by_file = BTreeMap::<_, (Reference, BTreeSet<PathBuf>)>::new();
        for target in targets {
            let real = target
                .canonicalize()
                .with_context(|| format!("cannot find {target:?}"))?;
            let entries = WalkDir::new(real).into_iter();
            for entry in
                entries.filter_entry(|it| it.file_name() != ".gg" && it.file_name() != ".git")
            {
                let entry = entry?;
                let is_step =
                    (entry.path().extension()).is_some_and(|end| end == "o" || end == "a");
                if entry.file_type().is_file()
                    && (entry.depth() == 0 || !is_step)
                    && let Some(output) = placeholder::read(entry.path())
                {
                    let file = entry.metadata()?;
                    let names = by_file.entry((file.dev(), file.ino()));
                    names
                        .or_insert((output, BTreeSet::new()))
                        .1
                        .insert(entry.into_path());
                }
            }
        }
        let forcing = by_file
            .values()
            .map(|(output, paths)| self.replace(output, paths));
        let forced = try_join_all(forcing).await;
        self.progress.print("");
        forced.map(drop)
    }

    async fn replace(self: &Rc<Self>, output: &Reference, paths: &BTreeSet<PathBuf>) -> Result<()> {
        let value = self.value_of(output, None).await?;
        self.bring(&value.hash).await?;
        (self.workspace).remember(&origin_key(&value.hash), output.to_string().as_bytes())?;
        let mut first = None::<&Path>;
        for path in paths {
            if let Some(first) = first {
                let folder = path.parent().unwrap_or(path);
                let link = tempfile::Builder::new().make_in(folder, |to| fs::hard_link(first, to));
                link?
                    .persist(path)
                    .with_context(|| format!("cannot write {path:?}"))?;
                continue;
            }
            // So that make sees no change.
            let modified = path.metadata()?.modified()?;
            placeholder::replace(path, value.executable, |file| {
                value
                    .hash
                    .verify(&mut File::open(self.workspace.blob(&value.hash))?, file)?;
                Ok(file.set_modified(modified)?)
            })?;
            first = Some(path);
        }
        Ok(())
    }

    /// Makes these files readable by every tenant. If a thunk made a file, the results and outputs
    /// of that thunk and of all that it depends on are published too, but none of their sources.
    pub async fn publish(self: &Rc<Self>, files: &[PathBuf]) -> Result<Published> {
        let remote = self.remote().context("publishing needs a service")?;
        let mut blobs = BTreeSet::new();
        for file in files {
            let mut output = placeholder::read(file);
            if output.is_none() {
                let hash = self.workspace.add_file(file)?;
                let origin = self.workspace.recall(&origin_key(&hash))?;
                output = origin
                    .map(|it| String::from_utf8_lossy(&it).parse())
                    .transpose()?;
                blobs.insert(hash);
            }
            if let Some(output) = output {
                self.value_of(&output, None).await?;
            }
        }
        let results: Vec<_> = self.results.take().into_iter().collect();
        blobs.extend(
            results
                .iter()
                .flat_map(|(_, outputs)| outputs)
                .map(|it| it.hash.clone()),
        );
        let blobs = Vec::from_iter(blobs);
        // The declassifier cannot read the tenant's blobs, so they go by way of this machine.
        let missing = remote.missing(OPEN_SOURCE, &blobs).await?;
        for hash in &missing {
            self.bring(hash).await?;
        }
        remote
            .upload(OPEN_SOURCE, &self.workspace, &missing)
            .await?;
        for some in results.chunks(BATCH) {
            let results = some.iter().cloned().collect();
            remote
                .ask(OPEN_SOURCE, &Request::PublishResults { results })
                .await?;
        }
        self.progress.print("");
        Ok(Published {
            blobs: blobs.len(),
            results: results.len(),
        })
    }
}
