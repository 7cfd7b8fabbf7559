//! Loads the application, and again whenever its files change. The worker follows it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use tokio::task::{JoinSet, spawn_blocking};
use trapeze_monitor::clients::openwhisk::OpenWhiskClient;
use trapeze_monitor::keys::envelope::Keys;
use trapeze_policy::Openings;

use super::catalog::Change;
use super::{Platform, Settings, report};
use crate::App;
use crate::document::{self, Built, DIGEST, OWNER, Runtime};
use crate::manifest::load_noting;
use crate::package::Packer;
use crate::secrets::Secrets;
use crate::sources::Sources;

const BETWEEN_LOOKS: Duration = Duration::from_millis(200);
/// The pause between looks is at least this many times as long as a look, so that watching a large
/// folder takes a small share of a core.
const IDLE_SHARE: u32 = 20;

pub(super) struct Loader {
    folder: PathBuf,
    openings: Openings,
    keys: Keys,
    packer: Packer,
    sources: Sources,
}

pub(super) struct Loaded {
    pub app: App,
    built: Built,
}

impl Loader {
    pub fn new(settings: &Settings, namespace_key: &str) -> Result<Self> {
        Ok(Self {
            folder: settings.folder.clone(),
            openings: settings.openings.clone(),
            keys: settings.state.envelope_keys()?,
            packer: Packer::new(Secrets::new(&settings.state, Some(namespace_key))),
            sources: Sources::default(),
        })
    }

    pub fn load(&mut self) -> Result<Loaded> {
        self.sources = Sources::default();
        let app = load_noting(&self.folder, &mut self.sources)?;
        self.openings.check_beside(&app.policy)?;
        let built = document::build(&app, &self.keys, &Runtime::default(), &mut self.packer)?;
        Ok(Loaded { app, built })
    }

    /// Loads the application again once its files have changed and then settled, as an editor may
    /// save in steps.
    async fn next(mut self) -> Result<(Self, Result<Loaded>)> {
        let (mut seen, mut pause) = (self.sources.clone(), BETWEEN_LOOKS);
        loop {
            tokio::time::sleep(pause).await;
            let (began, before) = (Instant::now(), seen.clone());
            let current = spawn_blocking(move || before.again()).await?;
            pause = BETWEEN_LOOKS.max(began.elapsed() * IDLE_SHARE);
            if current == seen && current != self.sources {
                break;
            }
            seen = current;
        }
        let load = move || {
            let loaded = self.load();
            (self, loaded)
        };
        Ok(spawn_blocking(load).await?)
    }
}

/// Installs a loaded application. Actions that have not changed keep their warm proxies.
pub(super) fn install(platform: &Platform, Loaded { app, built }: Loaded) -> Result<App> {
    platform.pool.launch.set_policy(app.policy_text())?;
    platform.accounts.follow(&app)?;
    platform.samples.follow(&app);
    let mut catalog = platform.catalog.borrow_mut();
    let names = catalog
        .entries()
        .map(|entry| (entry.name.clone(), entry.has(OWNER)));
    for (name, is_deployed) in names.collect::<Vec<_>>() {
        let is_kept = built.documents.iter().any(|it| it.name == name);
        if is_deployed && !is_kept {
            catalog.remove(&name);
        }
        // One that a client has created may have another policy now.
        if !is_deployed || !is_kept {
            platform.pool.forget(&name);
        }
    }
    for document in built.documents {
        let installed = catalog.get(&document.name);
        if installed.is_none_or(|entry| *entry.annotation(DIGEST) != *document.digest) {
            let change: Change = serde_json::from_value(document.body)?;
            let fits = change.check_size(document.code.as_deref());
            let put = fits.and_then(|()| catalog.put(&document.name, change, document.code));
            put.map_err(|why| anyhow!("the action {:?}: {why}", document.name))?;
            platform.pool.forget(&document.name);
        }
    }
    built.warnings.iter().for_each(report::line);
    Ok(app)
}

/// Runs the worker, and reloads the application whenever it changes. Returns only if it cannot go on.
pub(super) async fn follow(
    platform: &Platform,
    mut loader: Loader,
    mut app: App,
    settings: &Settings,
    openwhisk: OpenWhiskClient,
) -> Result<()> {
    loop {
        let mut working = JoinSet::new();
        if let Some(worker) = &settings.worker {
            working.spawn_local(worker.work(&app, &settings.state, openwhisk.clone())?);
        } else if let Some(need) = app.need_for_a_worker() {
            report::line(need);
        }
        app = loop {
            let loaded;
            (loader, loaded) = loader.next().await?;
            let installing = async {
                let loaded = loaded?;
                loaded.app.label_order(&settings.state).adopt().await?;
                install(platform, loaded)
            };
            match installing.await {
                Ok(new) => {
                    report::line(format_args!("{} is reloaded", new.outline.name));
                    if !new.needs_same_worker_as(&app) {
                        break new;
                    }
                }
                Err(error) => report::line(format_args!(
                    "{error:#}\n  the application runs on as it was before"
                )),
            }
        };
        working.shutdown().await;
    }
}
