//! Decides what an action that is being loaded is trusted to be: a member of the application that its
//! sealed charter describes (G7), and a declassifier or granter whose code the policy pins (G11).

use anyhow::{Result, ensure};
use trapeze_monitor::activation::Membership;
use trapeze_monitor::application::{BoundCharter, CHARTER_PARAMETER};

use super::LoadRequest;
use crate::activation::Pipeline;
use crate::code;
use crate::language::Variables;
use crate::log::LogDestination;
use crate::process::Config;

/// Opens the request's charter, if it has one. The charter's policy replaces the container's, and
/// `request` gets the name that the action has there.
pub(super) fn join_application(
    pipeline: &mut Pipeline,
    request: &mut LoadRequest,
) -> Result<Option<Membership>> {
    let of_version_1 = request.variables.remove(CHARTER_PARAMETER);
    let pinned =
        BoundCharter::split(&request.main).map(|(main, it)| (main.to_owned(), it.to_owned()));
    let Some((main, sealed)) = pinned.or(of_version_1.map(|it| (request.main.clone(), it))) else {
        let has_joined = pipeline.config.monitor.is_in_application();
        ensure!(
            !has_joined,
            "an earlier /init had a charter, and this has none"
        );
        return Ok(None);
    };
    let state = &pipeline.config.settings.state;
    let membership = Membership::open(state, &request.name, &sealed)?;
    if !membership.binds_parameters() {
        pipeline.config.settings.log.note(
            "a caller can change this action's bound parameters and its charter; deploy it again",
        );
    }
    let deployment = &membership.deployment;
    let authenticator = state.authenticator(&deployment.policy)?;
    pipeline.launcher.discard();
    if pipeline.config.join(deployment.clone())? {
        pipeline.launcher.replace_supervisor();
    }
    pipeline.authenticator = authenticator;
    // The charter's policy was checked when it was deployed.
    pipeline.bookkeeper.policy_owner = None;

    (request.name, request.main) = (membership.action.clone(), main);
    Ok(Some(membership))
}

/// Gives the digest of the installed code, if that is what the policy pins for the action `name`.
pub(super) fn trusted_digest(config: &Config, name: &str, main: &str) -> Result<Option<String>> {
    let policy = &config.settings.policy;
    let Some(pinned) = policy.pinned_digest(name) else {
        return Ok(None);
    };
    let digest = code::digest_of_folder(&config.layout.outside.code, main)?;
    if digest != pinned {
        let (role, effect) = policy.when_not_pinned(name);
        config.settings.log.note(format_args!(
            "{name} is not the {role} that the policy pins, so it {effect}; if its code is to be trusted, set digest = \"{digest}\""
        ));
    }
    Ok(Some(digest).filter(|digest| digest == pinned))
}

/// Removes the variables that `/init` gives a declassifier or granter. One such as `LD_PRELOAD` can change what
/// the pinned code does, and a caller may have chosen it (G7).
pub(super) fn drop_unpinned(variables: &mut Variables, log: LogDestination) {
    for (name, _) in variables.extract_if(.., |name, _| !name.starts_with("__OW_")) {
        log.note(format_args!(
            "a declassifier gets no variable from /init, so {name:?} is not set; bind it as a parameter"
        ));
    }
}
