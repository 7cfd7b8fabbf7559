//! Where actions run on this machine: their folders, what they may read, and the sandbox itself.

mod image;
mod node_binary;
mod readable;
mod work;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use trapeze_adapters::shim::Services;
use trapeze_sandbox::{Config, Error, Guarded, Limits, PrivateRoot, Sandbox, Unguarded};

use crate::Settings;
use image::Image;
pub(crate) use readable::{ensure_holds_no_secret, resolve};
pub(crate) use work::AUTHORITY_FILE;
use work::WorkFolder;

/// What surrounds the sandbox.
#[derive(Debug, Clone)]
pub enum Isolation {
    /// The Trapeze image.
    Container,
    /// Mount, process and network namespaces of its own.
    Namespaces,
    /// Neither, for the given reason. Names in other proxies' scratch directories can then be probed.
    Plain(String),
}

/// Three folders, either as the proxy sees them or as the action does.
#[derive(Debug, Clone)]
pub(crate) struct Folders {
    pub code: PathBuf,
    /// The runner and the `trapeze` module.
    pub runtime: PathBuf,
    pub scratch: PathBuf,
}

pub(crate) struct Site {
    pub outside: Folders,
    pub inside: Folders,
    pub isolation: Isolation,
    pub node: Option<PathBuf>,
    /// Where an action finds this very program, which is the code of the build service.
    pub program: Option<PathBuf>,
    config: Config,
    supervisor: fn() -> Command,
    _image: Option<Image>,
    _work: WorkFolder,
}

/// Settled once, before the first supervisor starts, so that no activation has a say in it.
pub(crate) fn memory_guard() -> Result<&'static Guarded, &'static Unguarded> {
    static VERDICT: OnceLock<Result<Guarded, Unguarded>> = OnceLock::new();
    let settle = || trapeze_sandbox::memory_guard(&Image::temporary_folder());
    VERDICT.get_or_init(settle).as_ref()
}

impl Site {
    /// Fails unless a sandbox really starts (G12).
    pub fn prepare(settings: &Settings, services: &Services) -> Result<(Self, Sandbox)> {
        // The supervisor inherits what this puts right. A refusal is for those who raise.
        let _ = memory_guard();
        let image = Image::claim(settings);
        let work = WorkFolder::create(&Image::temporary_folder(), services.authority())?;
        let mut outside = work.folders();
        if let Some(image) = &image {
            image.use_standard_folders(&mut outside, settings)?;
        }
        let node = node_binary::find(settings.node.as_deref())?;
        let readable = readable::paths(settings, node.as_deref(), work.path())?;
        let limits = &settings.limits;
        let config = Config {
            readable,
            scratch: outside.scratch.clone(),
            private_root: None,
            ports: services.ports(),
            diverted: services.diverted().map_err(anyhow::Error::msg)?,
            watches_includes: services.policy().watches_includes(),
            limits: Limits {
                memory_bytes: limits.memory.0,
                tasks: limits.processes,
                scratch_bytes: limits.scratch.0,
            },
        };
        let mount_point = work.mount_point();
        let mut site = Self {
            inside: outside.clone(),
            outside,
            isolation: Isolation::Container,
            node,
            program: None,
            config,
            supervisor: settings.supervisor,
            _image: image,
            _work: work,
        };
        let sandbox = site
            .first_sandbox(mount_point)
            .context("the sandbox cannot be enforced here, so no action will run")?;
        Ok((site, sandbox))
    }

    pub fn new_sandbox(&self) -> Result<Sandbox, Error> {
        Sandbox::new((self.supervisor)(), self.config.clone())
    }

    /// Whether the policy of `services` asks for another sandbox than the last did.
    pub fn follow(&mut self, services: &Services) -> Result<bool> {
        let diverted = services.diverted().map_err(anyhow::Error::msg)?;
        let wanted = (diverted, services.policy().watches_includes());
        let config = &mut self.config;
        let has_changed = (&config.diverted, config.watches_includes) != (&wanted.0, wanted.1);
        (config.diverted, config.watches_includes) = wanted;
        Ok(has_changed)
    }

    pub fn is_readable(&self, path: &Path) -> bool {
        let mut roots = self.config.readable.iter();
        roots.any(|root| path.starts_with(root))
    }

    /// Settles whether this machine allows namespaces.
    fn first_sandbox(&mut self, mount_point: PathBuf) -> Result<Sandbox, Error> {
        let program = std::env::current_exe().ok().filter(|path| path.is_file());
        if !Image::is_present() {
            let inside = self.private_folders();
            self.program = (program.as_ref()).map(|_| inside.runtime.with_extension("program"));
            let mut relocated = vec![
                (self.outside.code.clone(), inside.code.clone()),
                (self.outside.runtime.clone(), inside.runtime.clone()),
            ];
            relocated.extend(program.clone().zip(self.program.clone()));
            self.config.private_root = Some(PrivateRoot {
                mount_point,
                scratch_at: inside.scratch.clone(),
                relocated,
            });
            match self.new_sandbox() {
                Err(Error::Namespaces(why)) => self.isolation = Isolation::Plain(why),
                started => {
                    (self.inside, self.isolation) = (inside, Isolation::Namespaces);
                    return started;
                }
            }
        }
        self.config.private_root = None;
        let Folders { code, runtime, .. } = self.outside.clone();
        self.config.readable.extend([code, runtime]);
        self.program = program.filter(|path| readable::is_within_reach(path));
        self.config.readable.extend(self.program.clone());
        self.new_sandbox()
    }

    /// The usual places, unless the operator has made something readable there.
    fn private_folders(&self) -> Folders {
        let place = |usual: &str| {
            let lies_there = |path: &PathBuf| {
                path.starts_with(usual) || path.canonicalize().is_ok_and(|p| p.starts_with(usual))
            };
            let taken = self.config.readable.iter().any(lies_there);
            PathBuf::from(format!("{}{usual}", if taken { "/.sandbox" } else { "" }))
        };
        Folders {
            code: place("/action"),
            runtime: place("/trapeze"),
            scratch: place("/tmp"),
        }
    }
}
