//! The Landlock rules, with which the kernel keeps a tree to its files.

use std::path::Path;

use landlock::{
    ABI, Access, AccessFs, AccessNet, BitFlags, CompatLevel, Compatible, PathBeneath, PathFd,
    Ruleset, RulesetAttr, RulesetCreated, RulesetCreatedAttr, RulesetStatus, Scope,
};

use super::{DEVICES, Files};
use crate::error::During;
use crate::kernel::MINIMUM_LANDLOCK_ABI;
use crate::{Error, sys};

/// No Landlock ABI newer than this is used. Raising it changes what is enforced, so that is not left to a
/// library upgrade.
const NEWEST_LANDLOCK_ABI: i32 = 6;

impl Files {
    /// Builds the Landlock rules for a tree. Fails unless the kernel enforces every right named here.
    pub fn ruleset(&self) -> Result<RulesetCreated, Error> {
        self.rules_with(&[])
    }

    /// Puts this process under a tree's rules, so that it can open for a tree only what the tree may use. It
    /// keeps what its own work needs.
    pub fn confine_supervisor(&self) -> Result<(), Error> {
        let read = AccessFs::ReadFile | AccessFs::ReadDir;
        let own = [
            (
                Path::new("/proc"),
                read | AccessFs::WriteFile | AccessFs::Truncate,
            ),
            (Path::new("/sys"), read),
            (&self.scratch, AccessFs::MakeSock.into()),
        ];
        enforce(self.rules_with(&own)?)
    }

    fn rules_with(&self, more: &[(&Path, BitFlags<AccessFs>)]) -> Result<RulesetCreated, Error> {
        let version = sys::landlock_abi().during("ask for the Landlock version")?;
        let abi = ABI::from(version.clamp(MINIMUM_LANDLOCK_ABI, NEWEST_LANDLOCK_ABI));
        let mut ruleset = handle_everything(abi).during("create the Landlock rules")?;
        let mut allow = |path: &Path, mut rights: BitFlags<AccessFs>| {
            if !path.is_dir() {
                rights &= AccessFs::from_file(abi);
            }
            let file = PathFd::new(path).during(format_args!("open {path:?}"))?;
            let added = (&mut ruleset).add_rule(PathBeneath::new(file, rights));
            added.map(drop).during(format_args!("allow {path:?}"))
        };
        for root in &self.readable {
            allow(root, AccessFs::from_read(abi))?;
        }
        for (device, writable) in DEVICES {
            allow(Path::new(device), AccessFs::ReadFile.into())?;
            if writable {
                allow(Path::new(device), AccessFs::WriteFile.into())?;
            }
        }
        let special = AccessFs::MakeBlock | AccessFs::MakeChar | AccessFs::MakeSock;
        allow(&self.scratch, AccessFs::from_all(abi) & !special)?;
        for (path, rights) in more.iter().filter(|(path, _)| path.exists()) {
            allow(path, *rights)?;
        }
        Ok(ruleset)
    }
}

/// Puts the calling thread under Landlock rules.
pub(crate) fn enforce(ruleset: RulesetCreated) -> Result<(), Error> {
    const DOING: &str = "enforce the Landlock rules";
    match ruleset.restrict_self().during(DOING)?.ruleset {
        RulesetStatus::FullyEnforced => Ok(()),
        _ => Err("the kernel applied only some").during(DOING),
    }
}

/// Creates a ruleset that denies everything that this ABI can. Seccomp and ptrace already close the
/// network and signals; newer kernels add a second barrier.
fn handle_everything(abi: ABI) -> Result<RulesetCreated, landlock::RulesetError> {
    let mut ruleset = Ruleset::default()
        .set_compatibility(CompatLevel::HardRequirement)
        .handle_access(AccessFs::from_all(abi))?;
    if abi >= ABI::V4 {
        ruleset = ruleset.handle_access(AccessNet::from_all(abi))?;
    }
    if abi >= ABI::V6 {
        ruleset = ruleset.scope(Scope::from_all(abi))?;
    }
    ruleset.create()
}
