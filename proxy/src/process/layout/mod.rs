//! Where actions run on this machine: their folders, what they may read, and the sandbox itself.

mod image;
mod network;
mod readable;
mod substitutes;
mod work;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use trapeze_adapters::TcpDirectory;
use trapeze_monitor::Monitor;
use trapeze_sandbox::{
    Config, Error, Guarded, Limits, NameServer, PrivateRoot, Sandbox, Unguarded,
};

use crate::language;
use crate::settings::Settings;
use image::Image;
use network::Network;
pub(super) use substitutes::AUTHORITY_FILE;
use work::WorkFolder;

/// An `Isolation` says what surrounds the sandbox.
#[derive(Debug, Clone)]
pub enum Isolation {
    /// The proxy runs in the Trapeze image.
    Container,
    /// The sandbox has mount, process and network namespaces of its own.
    Namespaces,
    /// The sandbox has neither the image nor namespaces around it, for the given reason. Names in other
    /// proxies' scratch directories can then be probed.
    Plain(String),
}

/// `Folders` names the sandbox's three folders, either as the proxy sees them or as the action does.
#[derive(Debug, Clone)]
pub(crate) struct Folders {
    pub code: PathBuf,
    /// This holds each language's runner and client library.
    pub runtime: PathBuf,
    pub scratch: PathBuf,
}

/// A `SandboxLayout` says what a sandbox holds and where, and makes sandboxes that are laid out so.
pub(crate) struct SandboxLayout {
    /// The proxy finds the folders at these paths.
    pub outside: Folders,
    /// The action finds the folders at these paths.
    pub inside: Folders,
    pub isolation: Isolation,
    /// This holds the path of each interpreter that was found, by its language's name.
    interpreters: BTreeMap<&'static str, PathBuf>,
    /// An action finds Trapeze's own executable at this path. It is the code of the build service.
    pub program: Option<PathBuf>,
    /// The action finds the listed TCP servers at these addresses.
    pub tcp: Arc<TcpDirectory>,
    config: Config,
    supervisor: fn() -> Command,
    _image: Option<Image>,
    work: WorkFolder,
}

/// Says whether activations may raise their labels on this machine (G10).
///
/// That is settled once, before the first supervisor starts, so that no activation has a say in it. The
/// first call may change this process's `oom_score_adj`, which only root can do once its memory is hidden.
pub fn memory_guard() -> Result<&'static Guarded, &'static Unguarded> {
    static VERDICT: OnceLock<Result<Guarded, Unguarded>> = OnceLock::new();
    let settle = || trapeze_sandbox::memory_guard(&Image::temporary_folder());
    VERDICT.get_or_init(settle).as_ref()
}

impl SandboxLayout {
    /// Makes the folders and starts the first sandbox. It fails unless a sandbox really starts (G12).
    pub fn prepare(settings: &Settings, monitor: &Monitor) -> Result<(Self, Sandbox)> {
        // The supervisor inherits what this puts right. A refusal is for those who raise.
        let _ = memory_guard();
        let network = Network::of(monitor)?;
        let image = Image::claim(settings);
        let work = WorkFolder::create(&Image::temporary_folder(), &network.authorities)?;
        let mut outside = work.folders();
        if let Some(image) = &image {
            image.use_standard_folders(&mut outside, settings)?;
        }
        let mut interpreters = BTreeMap::new();
        let mut needed = Vec::new();
        for language in language::ALL {
            let found = language.find_interpreter(settings)?;
            needed.extend(found.as_deref().and_then(|it| language.libraries(it)));
            needed.extend(found.clone());
            interpreters.extend(found.map(|path| (language.name(), path)));
        }
        let readable = readable::paths(settings, needed.into_iter(), work.path())?;
        let limits = &settings.limits;
        let config = Config {
            readable,
            scratch: outside.scratch.clone(),
            private_root: None,
            ports: trapeze_adapters::PORTS.into(),
            diverted: network.diverted,
            name_server: NameServer {
                address: trapeze_adapters::NAME_SERVER,
                reported_as: trapeze_adapters::NAME_SERVER_BY_UDP,
            },
            substitutes: Vec::new(),
            watches_includes: monitor.policy().watches_includes(),
            limits: Limits {
                memory_bytes: limits.memory.0,
                tasks: limits.processes,
                scratch_bytes: limits.scratch.0,
            },
        };
        let mount_point = work.mount_point();
        let mut layout = Self {
            inside: outside.clone(),
            outside,
            isolation: Isolation::Container,
            interpreters,
            program: None,
            tcp: network.tcp,
            config,
            supervisor: settings.supervisor,
            _image: image,
            work,
        };
        let sandbox = layout
            .first_sandbox(mount_point)
            .context("the sandbox cannot be enforced here, so no action will run")?;
        Ok((layout, sandbox))
    }

    pub fn new_sandbox(&self) -> Result<Sandbox, Error> {
        Sandbox::new((self.supervisor)(), self.config.clone())
    }

    /// Takes the sandbox's rules from the policy of `monitor`, and says whether they have changed.
    pub fn update_rules(&mut self, monitor: &Monitor) -> Result<bool> {
        let network = Network::of(monitor)?;
        self.work.trust(&network.authorities)?;
        self.tcp = network.tcp;
        let wanted = (network.diverted, monitor.policy().watches_includes());
        let config = &mut self.config;
        let has_changed = (&config.diverted, config.watches_includes) != (&wanted.0, wanted.1);
        (config.diverted, config.watches_includes) = wanted;
        Ok(has_changed)
    }

    /// Gives the interpreter of the named language, if one was found.
    pub fn interpreter(&self, language: &str) -> Option<&Path> {
        self.interpreters.get(language).map(PathBuf::as_path)
    }

    pub fn interpreters(&self) -> impl Iterator<Item = &Path> {
        self.interpreters.values().map(PathBuf::as_path)
    }

    pub fn is_readable(&self, path: &Path) -> bool {
        let mut roots = self.config.readable.iter();
        roots.any(|root| path.starts_with(root))
    }

    /// Starts the first sandbox, which settles whether this machine allows namespaces.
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
            self.config.substitutes = substitutes::within(&inside.runtime);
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
        self.config.substitutes = substitutes::within(&runtime);
        self.config.readable.extend([code, runtime]);
        self.program = program.filter(|path| readable::is_within_reach(path));
        self.config.readable.extend(self.program.clone());
        self.new_sandbox()
    }

    /// Gives the usual places, unless the operator has made something readable there.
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
