//! Holds what the supervisor sets up once and uses for every tree.

use std::path::PathBuf;

use landlock::RulesetCreated;
use nix::sys::signalfd::SignalFd;

use crate::files::Files;
use crate::filter::Program;
use crate::{ContainerMemory, Limits, NameServer};

/// A `Setting` holds the supervisor's configuration and resources, which stay the same from one tree to the
/// next.
pub(crate) struct Setting {
    pub files: Files,
    pub limits: Limits,
    pub watches_includes: bool,
    pub ports: Vec<u16>,
    pub diverted: Vec<(Option<std::net::IpAddr>, Option<u16>)>,
    pub name_server: NameServer,
    pub substitutes: Vec<(PathBuf, PathBuf)>,
    /// This holds the host's root, when the sandbox has a private one.
    pub host_root: Option<std::os::fd::OwnedFd>,
    pub container: Option<ContainerMemory>,
    pub largest_template_bytes: Option<u64>,
    pub ruleset: RulesetCreated,
    pub filter: Program,
    /// This descriptor is readable when a child or tracee has changed state.
    pub child_signals: SignalFd,
}
