//! Finds out whom a request is from: somebody who has logged in, or the sender of an envelope (G5).

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use indexmap::IndexMap;
use serde_json::value::RawValue;
use tokio::time::Instant;
use trapeze_policy::{Edition, Grants, Label, SecurityContext};

use super::action::{Action, Membership};
use super::parameters::Payload;
use super::route::Route;
use super::{Activation, credentials, web};
use crate::calls::message::{Call, FIELD, Waiting};
use crate::causes::Causes;
use crate::keys::envelope::Destination;
use crate::login::{Authenticator, Identity, Rejection, token};

/// A `Request` asks for one activation, in a form that any host can give.
#[derive(Default)]
pub struct Request {
    /// This id names the activation in the log and the audit. It is empty if the host gave no id.
    pub id: String,
    /// The parameters stay JSON text on one line. They are never turned into values here, so no number loses
    /// digits.
    pub parameters: String,
    /// The activation must end by this time. Without a deadline, the operator's time limit applies.
    pub deadline: Option<Instant>,
    /// This says whether the caller expects an error as an HTTP response.
    pub is_web_request: bool,
    /// The monitor calls other actions in this namespace.
    pub namespace: String,
    /// The monitor calls other actions with this key.
    pub api_key: Option<String>,
    /// The activation runs at this label, or for a web request in edition 2, has it as its only grant. Only the command line sets one, as its user
    /// holds the deployment key anyway.
    pub label: Option<Label>,
}

/// An `Input` holds what an admitted request has for the code. It holds no credentials of the caller's.
#[derive(Debug)]
pub struct Input {
    pub(super) request: Request,
    pub(super) payload: Payload,
}

/// A `Rejected` describes a request whose login or envelope was refused.
#[derive(Debug)]
pub struct Rejected {
    pub rejection: Rejection,
    pub is_web_request: bool,
    pub(super) id: String,
    /// This names what was refused: `login` or `envelope`.
    pub(super) channel: &'static str,
}

/// A `Sender` holds what a login or an envelope has shown about a request.
struct Sender {
    caller: SecurityContext,
    grants: Option<Grants>,
    payload: Payload,
    route: Route,
}

impl<'a> Activation<'a> {
    /// Admits a request. Without an authenticator there is no policy, and everybody is `public`. No refusal
    /// depends on what an envelope's sender may know.
    pub async fn admit(
        action: &'a Action,
        authenticator: Option<&Authenticator>,
        mut request: Request,
        time_limit: Duration,
    ) -> Result<(Self, Input), Rejected> {
        let (membership, is_web_request) = (action.membership.as_ref(), request.is_web_request);
        let envelope = membership.and_then(|_| envelope_in(&request.parameters));
        let (channel, sender) = match membership.zip(envelope) {
            Some((membership, envelope)) => ("envelope", open_envelope(membership, &envelope)),
            None => {
                let found = log_in(action, authenticator, &mut request).await;
                (
                    "login",
                    found.map(|(caller, grants)| user(caller, grants, membership, is_web_request)),
                )
            }
        };
        let id = request.id.clone();
        let Sender {
            caller,
            grants,
            payload,
            mut route,
        } = match sender {
            Ok(sender) => sender,
            Err(rejection) => {
                return Err(Rejected {
                    rejection,
                    is_web_request,
                    id,
                    channel,
                });
            }
        };
        let began = Instant::now();
        let activation = Self {
            action,
            caller,
            grants: grants.map_or_else(OnceLock::new, OnceLock::from),
            causes: route.begin(&action.name, &id),
            id,
            began,
            deadline: route.deadline(request.deadline.unwrap_or_else(|| began + time_limit)),
            route,
        };
        Ok((activation, Input { request, payload }))
    }
}

impl Rejected {
    /// Returns the line for the operator's log.
    pub fn note(&self) -> String {
        match &self.rejection {
            Rejection::Unavailable(cause) => cause.to_string(),
            // It would name the caller, and the log's readers may not be allowed to know.
            Rejection::Label(_) => "a login's label is not valid under this policy".into(),
            Rejection::NotStarted(refusal) => format!("a caller was refused by {}", refusal.rule),
            other => format!("a caller was refused: {other}"),
        }
    }
}

/// Takes the login out of the request's parameters, and gives the context in which the request starts. In
/// edition 2 it also gives the user's grants.
async fn log_in(
    action: &Action,
    authenticator: Option<&Authenticator>,
    request: &mut Request,
) -> Result<(SecurityContext, Option<Grants>), Rejection> {
    let Some(authenticator) = authenticator else {
        return Ok((SecurityContext::unlabelled(), None));
    };
    let (policy, header) = (
        authenticator.policy(),
        credentials::take(&mut request.parameters)?,
    );
    let named = request.label.clone();
    let identity = match (request.label.take(), policy.edition()) {
        (Some(label), Edition::First) => Identity::Labelled(label),
        (Some(label), Edition::Second) => {
            Identity::LoggedIn(token::login_for(None, &[label]), None)
        }
        (None, _) => authenticator.identify(header.as_deref()).await?,
    };
    let (grants, login) = match identity {
        Identity::Labelled(label) => return Ok((SecurityContext::of_user(label), None)),
        Identity::Anonymous => (None, None),
        Identity::LoggedIn(mut login, remember) => (
            Some(authenticator.grants_of(&mut login, remember).await?),
            Some(Arc::new(login)),
        ),
    };
    let start = web::start_in(&request.parameters)?;
    let label = match named.filter(|_| start.method.is_empty() && start.path.is_empty()) {
        Some(label) => label,
        None => policy.start(action.name_of_rules(policy), &start, grants.as_ref())?,
    };
    Ok((
        SecurityContext {
            login,
            ..SecurityContext::of_user(label)
        },
        grants,
    ))
}

fn user(
    caller: SecurityContext,
    grants: Option<Grants>,
    membership: Option<&Membership>,
    is_web_request: bool,
) -> Sender {
    let route = Route {
        call: String::new(),
        waiting: Waiting::User((&caller.label).into()),
        observer: Some(caller.label.clone()),
        later_steps: membership.map_or_else(Vec::new, |it| it.later_steps.clone()),
        fixed_answer: None,
        is_web_request,
        claim: None,
        causes: Causes::NONE,
    };
    Sender {
        caller,
        grants,
        payload: Payload::Plain,
        route,
    }
}

/// Finds the envelope among the parameters. Anything in its place that is not text is a malformed one.
fn envelope_in(parameters: &str) -> Option<String> {
    let fields: IndexMap<String, &RawValue> = serde_json::from_str(parameters).ok()?;
    Some(serde_json::from_str(fields.get(FIELD)?.get()).unwrap_or_default())
}

fn open_envelope(membership: &Membership, envelope: &str) -> Result<Sender, Rejection> {
    let (deployment, policy) = (&membership.deployment, &membership.deployment.policy);
    let destination = Destination::Action(&deployment.application.name, &membership.called_as);
    let call: Call = deployment.keys.open(destination, envelope)?;
    let caller = policy
        .resolve_context(&call.from)
        .or(Err(Rejection::OtherPolicy))?;
    let observer = match &call.waiting {
        Waiting::Nobody | Waiting::Workflow { .. } => None,
        Waiting::Caller(label) | Waiting::User(label) => {
            Some(policy.resolve(label).or(Err(Rejection::OtherPolicy))?)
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
        grants: None,
        payload: call.payload.map_or(Payload::Lost, Payload::Sealed),
        route,
    })
}

opaque_debug!(Request);
