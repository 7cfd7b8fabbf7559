//! Decides the label at which an activation starts.
//!
//! [`admit`] finds the caller's label from a login or an envelope (G5). Once there is a process,
//! [`begin`] gives it that label, or a lower one for a declassifier (G11), and [`raise_at_entry`]
//! applies the policy's `runs_at`.

use std::sync::Arc;

use indexmap::IndexMap;
use serde_json::value::RawValue;
use tokio::time::{Instant, timeout_at};
use trapeze_adapters::audit::{Audit, DECLASSIFIED, Event};
use trapeze_adapters::envelope::Destination;
use trapeze_adapters::invoke::Causes;
use trapeze_adapters::invoke::letter::{Call, FIELD, Waiting};
use trapeze_adapters::shim::{NotRaised, Origin, Session};
use trapeze_policy::{Label, Standing};

use super::action::{Action, Membership};
use super::parameters::{self, Payload};
use super::request::Request;
use super::response::Response;
use super::route::Route;
use super::{Activation, Pipeline, credentials, release};
use crate::auth::{Authenticator, Rejection};
use crate::error::{ActivationError, EntryError};
use crate::process::memory_guard;
use crate::settings::Settings;

type Object<'a> = IndexMap<String, &'a RawValue>;

/// An `Input` is what an admitted request has for the code. It holds no credentials of the caller's.
pub(super) struct Input {
    pub request: Request,
    payload: Payload,
}

/// A `Sender` is what a login or an envelope has shown about a request.
struct Sender {
    caller: Standing,
    payload: Payload,
    route: Route,
}

/// Finds out whom a request is from, or gives the refusal. No refusal depends on what an envelope's
/// sender may know.
pub(super) async fn admit<'a>(
    pipeline: &mut Pipeline,
    action: &'a Action,
    mut request: Request,
) -> Result<(Activation<'a>, Input), Response> {
    if !request.parameters.starts_with(['{', '[']) {
        let stock = action.program.kind.language.stock_runtime();
        if stock.bad_argument_ends_log {
            pipeline.config.settings.log.end_activation();
        }
        return Err(Response::BadArgument(stock));
    }
    let membership = action.membership.as_ref();
    let envelope = membership.and_then(|_| envelope_in(&request.parameters));
    let (channel, sender) = match membership.zip(envelope) {
        Some((membership, envelope)) => ("envelope", open_envelope(membership, &envelope)),
        None => {
            let label = log_in(pipeline.authenticator.as_ref(), &mut request).await;
            let sender = label.map(|label| user(label, membership, request.is_web_request));
            ("login", sender)
        }
    };
    let Sender {
        caller,
        payload,
        mut route,
    } = sender.map_err(|rejection| reject(pipeline, action, &request, channel, rejection))?;
    let activation = Activation {
        action,
        id: request.id.clone(),
        caller,
        causes: route.begin(&action.name, &request.id),
        began: Instant::now(),
        deadline: route.deadline(pipeline.config.settings.limits.deadline(request.deadline)),
        route,
    };
    Ok((activation, Input { request, payload }))
}

/// Takes the login out of the request's parameters, and gives its label.
async fn log_in(
    authenticator: Option<&Authenticator>,
    request: &mut Request,
) -> Result<Label, Rejection> {
    let Some(authenticator) = authenticator else {
        return Ok(Label::public());
    };
    let login = credentials::take(&mut request.parameters)?;
    if let Some(label) = request.label.take() {
        return Ok(label);
    }
    authenticator.identify(login.as_deref()).await
}

fn user(label: Label, membership: Option<&Membership>, is_web_request: bool) -> Sender {
    let route = Route {
        call: String::new(),
        waiting: Waiting::User(label.to_string()),
        observer: Some(label.clone()),
        later_steps: membership.map_or_else(Vec::new, |it| it.later_steps.clone()),
        fixed_answer: None,
        is_web_request,
        claim: None,
        causes: Causes::NONE,
    };
    Sender {
        caller: Standing::of_user(label),
        payload: Payload::Plain,
        route,
    }
}

/// Finds the envelope among the parameters. Anything in its place that is not text is a malformed one.
fn envelope_in(parameters: &str) -> Option<String> {
    let fields: Object<'_> = serde_json::from_str(parameters).ok()?;
    Some(serde_json::from_str(fields.get(FIELD)?.get()).unwrap_or_default())
}

fn open_envelope(membership: &Membership, envelope: &str) -> Result<Sender, Rejection> {
    let (deployment, policy) = (&membership.deployment, &membership.deployment.policy);
    let destination = Destination::Action(&deployment.application.name, &membership.called_as);
    let call: Call = deployment.keys.open(destination, envelope)?;
    let caller = call.from.read(policy).or(Err(Rejection::OtherPolicy))?;
    let observer = match &call.waiting {
        Waiting::Nobody | Waiting::Workflow { .. } => None,
        Waiting::Caller(label) | Waiting::User(label) => {
            Some(policy.label(label).or(Err(Rejection::OtherPolicy))?)
        }
    };
    let route = Route {
        call: call.id,
        waiting: call.waiting,
        observer,
        later_steps: [&membership.later_steps[..], &call.later_steps].concat(),
        fixed_answer: call.fixed_answer,
        is_web_request: call.is_web_request,
        claim: call.claim,
        causes: call.causes,
    };
    Ok(Sender {
        caller,
        payload: call.payload.map_or(Payload::Lost, Payload::Sealed),
        route,
    })
}

/// Logs and audits a refused login or envelope, and gives the response to it.
fn reject(
    pipeline: &mut Pipeline,
    action: &Action,
    request: &Request,
    channel: &'static str,
    rejection: Rejection,
) -> Response {
    let Settings { log, policy, .. } = &pipeline.config.settings;
    match &rejection {
        Rejection::Unavailable(cause) => log.note(cause),
        // It would name the caller, and the log's readers may not be allowed to know.
        Rejection::Label(_) => log.note("a login's label is not valid under this policy"),
        other => log.note(format_args!("a caller was refused: {other}")),
    }
    log.end_activation();
    if !matches!(rejection, Rejection::Unavailable(_)) {
        let names = (action.name.clone(), request.id.clone());
        pipeline
            .bookkeeper
            .recorder
            .rejection(policy, names, channel);
    }
    Response::Rejected {
        rejection,
        is_web_request: request.is_web_request,
    }
}

/// Labels the session of a process that was ready at `ready_at`. Gives the security context in which
/// the code starts, and the request with the parameters that the code is to get.
pub(super) async fn begin(
    settings: &Settings,
    activation: &Activation<'_>,
    session: &Session,
    input: Input,
    ready_at: Instant,
) -> Result<(Standing, Request), ActivationError> {
    let Activation {
        action,
        caller,
        route,
        ..
    } = activation;
    let Input {
        mut request,
        payload,
    } = input;
    let policy = &settings.policy;
    if release::implied_raise(policy, route, &caller.label, activation.began).is_some() {
        may_raise()?;
    }
    let is_direct = matches!(payload, Payload::Plain);
    let entering = async {
        parameters::prepare(policy, action, payload, &mut request.parameters)?;
        declassify(settings, activation, is_direct, &request.parameters).await
    };
    let lowered = timeout_at(activation.deadline, entering).await;
    let lowered = lowered.or(Err(ActivationError::Time))??;

    let declassified_from = lowered.as_ref().map(|_| caller.label.clone());
    let security = lowered.unwrap_or_else(|| caller.clone());
    let origin = Origin {
        action: action.name.clone(),
        activation: activation.id.clone(),
        causes: activation.causes.clone(),
        user: Some(security.user.clone()),
        declassified_from,
        raised: release::implied_raise(session.policy(), route, &security.label, ready_at),
        is_watched: route.is_observed(),
        unguarded: may_raise().err().map(|why| why.to_string()),
        claimed_call: route.call_to_report_on().map(Into::into),
        task: route.task(),
        namespace: request.namespace.clone(),
        api_key: request.api_key.clone(),
    };
    session.begin_from(origin, security.label.clone(), activation.deadline);
    Ok((security, request))
}

/// Fails if this container cannot hide what raised code does from its caller.
fn may_raise() -> Result<(), EntryError> {
    memory_guard().map(drop).map_err(EntryError::Unguarded)
}

/// Gives the lower security context in which a declassifier is to run, once that is in the audit.
/// Gives `None` if the action is to run at its caller's label.
async fn declassify(
    settings: &Settings,
    activation: &Activation<'_>,
    is_direct: bool,
    parameters: &str,
) -> Result<Option<Standing>, ActivationError> {
    let Activation { action, caller, .. } = activation;
    let Some(digest) = &action.trusted_digest else {
        return Ok(None);
    };
    let parameter = |name: &str| {
        let parameters: Object<'_> = serde_json::from_str(parameters).ok()?;
        serde_json::from_str(parameters.get(name)?.get()).ok()
    };
    let (policy, code) = (&settings.policy, (&*action.name, &**digest));
    let permit = policy.declassify(code, (caller, is_direct), parameter);
    let Some(permit) = permit.map_err(EntryError::Declassify)? else {
        return Ok(None);
    };
    let event = Event {
        kind: DECLASSIFIED.into(),
        action: action.name.clone(),
        activation: activation.id.clone(),
        user: caller.user.to_string(),
        from: caller.label.to_string(),
        to: permit.standing().label.to_string(),
        ..Event::default()
    };
    if let Err(error) = Audit(settings.state.database.clone()).record(&event).await {
        if policy.log(&caller.label).is_ok() {
            settings.log.note(error);
        }
        return Err(ActivationError::NotAudited);
    }
    Ok(Some(permit.standing().clone()))
}

/// Raises the session to the label that the policy gives the action with `runs_at`, if it gives one.
pub(super) async fn raise_at_entry(
    session: &Arc<Session>,
    action: &Action,
    security: &Standing,
) -> Result<(), ActivationError> {
    let permit = session.policy().raise_at_entry(&action.name, security);
    let Some(permit) = permit.map_err(EntryError::RunsAt)? else {
        return Ok(());
    };
    session
        .raise_at_entry(permit)
        .await
        .map_err(|error| match error {
            NotRaised::Unavailable => ActivationError::NoStore,
            refused => EntryError::Raise(refused).into(),
        })
}
