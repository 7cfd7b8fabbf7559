//! Forces a graph of thunks: each is rewritten once its inputs are known, looked up, and else run.
//!
//! All that has been done is in the cache, so an interrupted build resumes by being started again.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::error::Error;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, Shared, try_join_all};
use tokio::sync::Semaphore;
use tokio::task::{spawn_blocking, spawn_local};

use super::batch::Batch;
use super::progress::{Progress, Tally};
use super::remote::{Remote, STORE};
use super::waits::Waits;
use crate::executor;
use crate::storage::{Storage, read_thunk, result_key};
use crate::wire::{BATCH, Item, Output, PART_BYTES, Request, Response, Results, SUCCESS};
use crate::{Hash, Reference, Thunk, Workspace};

/// A chain in which each thunk's output is the next thunk may be this long.
const LONGEST_CHAIN: usize = 10_000;

/// A `Node` is a shared future that gives a thunk's outputs, or `None` after a failure.
type Node = Shared<LocalBoxFuture<'static, Option<Rc<[Output]>>>>;

#[derive(Debug)]
pub struct Options {
    /// This build service runs the thunks. Without one, thunks run on this machine, and in no sandbox.
    pub remote: Option<Remote>,
    pub jobs: usize,
    pub trusts_public_results: bool,
    pub shows_progress: bool,
}

pub struct Build {
    pub(super) workspace: Workspace,
    options: Options,
    jobs: Semaphore,
    nodes: RefCell<HashMap<Hash, Node>>,
    waits: Waits,
    /// This keeps the build's first failure. Nothing starts after it.
    failure: OnceCell<Arc<dyn Error + Send + Sync>>,
    cached: Batch<Vec<Output>>,
    uploaded: Batch<()>,
    /// This holds the outputs of each forced thunk, by the hash that it had once its inputs were known.
    pub(super) results: RefCell<Results>,
    pub(super) progress: Progress,
}

impl Build {
    pub fn new(workspace: Workspace, options: Options) -> Rc<Self> {
        Rc::new(Self {
            workspace,
            jobs: Semaphore::new(options.jobs.max(1)),
            progress: Progress::new(options.shows_progress),
            options,
            nodes: RefCell::default(),
            waits: Waits::default(),
            failure: OnceCell::new(),
            cached: Batch::default(),
            uploaded: Batch::default(),
            results: RefCell::default(),
        })
    }

    pub fn tally(&self) -> Tally {
        self.progress.tally()
    }

    pub(super) fn remote(&self) -> Option<&Remote> {
        self.options.remote.as_ref()
    }

    /// Forces `reference` down to a value, perhaps as an input of the thunk `waiter`. An output that is a thunk is
    /// forced in its turn.
    pub(super) async fn value_of(
        self: &Rc<Self>,
        reference: &Reference,
        waiter: Option<&Hash>,
    ) -> Result<Output> {
        let (mut reference, mut seen) = (reference.clone(), HashSet::new());
        while seen.len() < LONGEST_CHAIN && seen.insert(reference.clone()) {
            if let Some(waiter) = waiter {
                self.waits.add(waiter, &reference.hash)?;
            }
            let outputs = self.node(&reference.hash).await;
            let outputs =
                outputs.ok_or_else(|| self.first_failure().unwrap_or_else(|| anyhow!("")))?;
            let first = outputs.first().context("a result has no output")?;
            let tagged = |tag: &String| outputs.iter().find(|output| output.tag == *tag);
            match reference.tag.as_ref().map_or(Some(first), tagged) {
                Some(output) if !output.hash.is_thunk() => return Ok(output.clone()),
                Some(output) => reference = output.hash.clone().into(),
                None if first.hash.is_thunk() => reference.hash = first.hash.clone(),
                None => bail!("there is no output {reference}"),
            }
        }
        bail!("{reference} leads from thunk to thunk without end")
    }

    /// Returns a thunk's node, and starts it if it is new. Each is a task, so a deep graph needs no
    /// deep stack.
    fn node(self: &Rc<Self>, hash: &Hash) -> Node {
        let start = || {
            self.progress.count(|tally| tally.thunks += 1);
            let (build, hash) = (self.clone(), hash.clone());
            let task = spawn_local(async move {
                let failed = |error: anyhow::Error| {
                    drop(build.failure.set(error.into_boxed_dyn_error().into()))
                };
                let outputs = build.reduce(&hash).await;
                build.waits.finish(&hash);
                outputs.map(Rc::from).map_err(failed).ok()
            });
            task.map(|ended| ended.ok().flatten())
                .boxed_local()
                .shared()
        };
        self.nodes
            .borrow_mut()
            .entry(hash.clone())
            .or_insert_with(start)
            .clone()
    }

    async fn reduce(self: &Rc<Self>, hash: &Hash) -> Result<Vec<Output>> {
        self.bring(hash).await?;
        let bytes = read_thunk(&self.workspace, hash)?.unwrap_or_default();
        let thunk = Thunk::parse(&bytes).with_context(|| format!("the thunk {hash}"))?;
        let (bytes, thunk) = match thunk.thunks.is_empty() {
            true => (bytes, thunk),
            false => {
                let sources = thunk.thunks.iter().map(|input| input.source.clone());
                let value = async |source: Reference| {
                    let output = Box::pin(self.value_of(&source, Some(hash))).await?;
                    anyhow::Ok((source, (output.hash, output.executable)))
                };
                let values = BTreeMap::from_iter(try_join_all(sources.map(value)).await?);
                let thunk = thunk.resolved(|source| values.get(source).cloned())?;
                (thunk.to_bytes()?, thunk)
            }
        };
        let hash = Hash::of(&bytes)?;
        let outputs = match self.look_up(&hash).await? {
            Some(outputs) => {
                self.progress.count(|tally| tally.cached += 1);
                outputs
            }
            None => self.run(&hash, bytes, &thunk).await?,
        };
        let has_its_tags = outputs.iter().map(|it| &it.tag).eq(&thunk.outputs);
        ensure!(
            has_its_tags,
            "the result of {hash} has other outputs than the thunk"
        );
        self.results.borrow_mut().insert(hash, outputs.clone());
        Ok(outputs)
    }

    /// Makes sure that the blob is on this machine.
    pub(super) async fn bring(&self, hash: &Hash) -> Result<()> {
        if self.workspace.has(hash) {
            return Ok(());
        }
        let remote = self
            .remote()
            .with_context(|| format!("there is no blob {hash} in .gg"))?;
        self.workspace
            .add(hash, &mut remote.download_unverified(hash).await?)
    }

    async fn look_up(&self, hash: &Hash) -> Result<Option<Vec<Output>>> {
        let note = self.workspace.recall(&result_key(hash))?;
        let local = note.and_then(|note| serde_json::from_slice::<Vec<Output>>(&note).ok());
        let local = local.filter(|outputs| outputs.iter().all(|it| self.workspace.has(&it.hash)));
        let (None, Some(remote)) = (&local, self.remote()) else {
            return Ok(local);
        };
        let ask = async |all: &[Hash]| {
            self.go_on()?;
            let mut found = Vec::new();
            for some in all.chunks(BATCH) {
                let (hashes, public) = (some.into(), self.options.trusts_public_results);
                found.extend(
                    remote
                        .ask(STORE, &Request::Results { hashes, public })
                        .await?
                        .results,
                );
            }
            Ok(found)
        };
        self.cached.ask(std::slice::from_ref(hash), ask).await?;
        Ok(self.cached.answer(hash))
    }

    fn first_failure(&self) -> Option<anyhow::Error> {
        self.failure.get().cloned().map(anyhow::Error::new)
    }

    fn go_on(&self) -> Result<()> {
        self.first_failure().map_or(Ok(()), Err)
    }

    async fn run(&self, hash: &Hash, bytes: Vec<u8>, thunk: &Thunk) -> Result<Vec<Output>> {
        let mut item = Item {
            hash: hash.clone(),
            data: bytes,
            outputs: thunk.outputs.clone(),
        };
        if let Some(remote) = self.remote() {
            let uploads = thunk.blobs().filter(|input| input.in_image().is_none());
            let mut inputs: Vec<Hash> = uploads.map(|it| it.source.hash.clone()).collect();
            if hash.size() > PART_BYTES {
                inputs.push(self.workspace.add_bytes(&std::mem::take(&mut item.data))?);
            }
            self.uploaded
                .ask(&inputs, async |all| self.upload(remote, all).await)
                .await?;
        }
        let _job = self.jobs.acquire().await?;
        self.go_on()?;
        let response = match self.remote() {
            Some(remote) => remote.execute(item).await?,
            None => self.run_here(item).await?,
        };
        self.go_on()?;
        self.progress.print(&response.stdout);
        let executed = response.executed_thunks.into_iter().next();
        let executed = executed.filter(|_| response.return_code == SUCCESS);
        let mut outputs = (executed.map(|it| it.outputs))
            .with_context(|| format!("cannot build {:?}", thunk.outputs.join(", ")))?;
        for output in &mut outputs {
            self.uploaded.learn(output.hash.clone(), ());
            let data = std::mem::take(&mut output.data);
            if !data.is_empty() {
                self.workspace.add(&output.hash, &mut &data[..])?;
            }
        }
        self.progress.count(|tally| tally.run += 1);
        Ok(outputs)
    }

    async fn run_here(&self, item: Item) -> Result<Response> {
        let workspace = self.workspace.clone();
        let run = move || {
            let mut response = Response::default();
            executor::execute(&workspace, &item.hash, &item.data, &mut response);
            response
        };
        Ok(spawn_blocking(run).await?)
    }

    async fn upload(&self, remote: &Remote, all: &[Hash]) -> Result<Vec<(Hash, ())>> {
        self.go_on()?;
        let missing = remote.missing(STORE, all).await?;
        remote.upload(STORE, &self.workspace, &missing).await?;
        self.progress.count(|tally| {
            tally.uploaded += missing.len();
            tally.uploaded_bytes += missing.iter().map(Hash::size).sum::<u64>();
        });
        Ok(Vec::new())
    }
}

impl std::fmt::Debug for Build {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Build({:?})", self.workspace.root)
    }
}
