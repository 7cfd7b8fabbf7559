//! Has the monitor admit a request, and logs a refusal.

use trapeze_monitor::activation::{self as monitor, Activation};

use super::request::Request;
use super::response::Response;
use super::{Action, Pipeline};
use crate::language::Variables;

/// An `Input` is what an admitted request has for the code.
pub(super) struct Input {
    pub admitted: monitor::Input,
    pub variables: Variables,
}

/// Finds out whom a request is from, or gives the refusal.
pub(super) async fn admit<'a>(
    pipeline: &mut Pipeline,
    action: &'a Action,
    Request { call, variables }: Request,
) -> Result<(Activation<'a>, Input), Response> {
    let (config, profile) = (&pipeline.config, &action.profile);
    let log = config.settings.log;
    if !call.parameters.starts_with(['{', '[']) {
        let language = action.program.kind.language;
        if language.stock_runtime().bad_argument_ends_log {
            log.end_activation();
        }
        return Err(Response::BadArgument(language));
    }
    let (authenticator, time_limit) = (
        pipeline.authenticator.as_ref(),
        config.settings.limits.time_limit(),
    );
    match Activation::admit(profile, authenticator, call, time_limit).await {
        Ok((activation, admitted)) => Ok((
            activation,
            Input {
                admitted,
                variables,
            },
        )),
        Err(rejected) => {
            log.note(rejected.note());
            log.end_activation();
            pipeline
                .bookkeeper
                .record_rejection(&config.monitor, profile, &rejected);
            Err(Response::Rejected {
                rejection: rejected.rejection,
                is_web_request: rejected.is_web_request,
            })
        }
    }
}
