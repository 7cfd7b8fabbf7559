//! Whom a run is from: somebody who has logged in, or the sender of an envelope (G5).

use indexmap::IndexMap;
use serde_json::value::RawValue;
use trapeze_adapters::envelope::Destination;
use trapeze_adapters::invoke::letter::{Call, FIELD};
use trapeze_policy::{Label, Standing};

use super::Runtime;
use super::action::Place;
use super::entry::Payload;
use super::route::Route;
use crate::auth::Rejection;
use crate::code::Kind;
use crate::contract::login_headers;
use crate::{Answer, Run};

const NOT_AN_ARGUMENT: &str = "The argument must be a JSON object or array.";

pub(super) struct Admitted {
    pub from: Standing,
    pub payload: Payload,
    pub route: Route,
}

impl Runtime {
    /// `run` is left with no credentials in it. No refusal depends on what an envelope's sender may know.
    pub(super) async fn admit(&mut self, run: &mut Run) -> Result<Admitted, Answer> {
        let log = self.launcher.settings().log;
        let kind = self.action_to_run().await?;
        if !run.value.starts_with(['{', '[']) {
            // The two stock runtimes differ here.
            let status = if kind == Kind::Native {
                log.end_activation();
                404
            } else {
                403
            };
            return Err(Answer::error(status, NOT_AN_ARGUMENT));
        }
        let place = self.action.as_ref().and_then(|action| action.place.clone());
        let envelope = place
            .as_ref()
            .zip(place.as_ref().and_then(|_| envelope_in(run)));
        let channel = if envelope.is_some() {
            "envelope"
        } else {
            "login"
        };
        let is_web_request = is_web_request(&run.value);
        let admitted = match envelope {
            Some((place, envelope)) => open(place, &envelope),
            None => self.log_in(run).await.map(|label| Admitted {
                route: Route::to_user(label.clone(), place.as_deref(), is_web_request),
                from: Standing::of_user(label),
                payload: Payload::Plain,
            }),
        };
        admitted.map_err(|rejection| {
            match &rejection {
                Rejection::Unavailable(cause) => log.note(cause),
                // It would name the caller, and the log's readers may not be allowed to know.
                Rejection::Label(_) => log.note("a login's label is not valid under this policy"),
                other => log.note(format_args!("a caller was refused: {other}")),
            }
            log.end_activation();
            if !matches!(rejection, Rejection::Unavailable(_)) {
                let action = self
                    .action
                    .as_ref()
                    .map(|it| it.name.clone())
                    .unwrap_or_default();
                let policy = &self.launcher.settings().policy;
                self.oversight
                    .recorder
                    .rejection(policy, (action, run.id()), channel);
            }
            Answer::rejected(&rejection, is_web_request)
        })
    }

    async fn log_in(&mut self, run: &mut Run) -> Result<Label, Rejection> {
        let Some(authenticator) = &mut self.authenticator else {
            return Ok(Label::public());
        };
        let login = login_headers::take(&mut run.value)?;
        if let Some(label) = run.label.take() {
            return Ok(label);
        }
        authenticator.identify(login.as_deref()).await
    }
}

fn is_web_request(value: &str) -> bool {
    const METHOD: &str = "__ow_method";
    let fields = || serde_json::from_str::<IndexMap<String, &RawValue>>(value);
    value.contains(METHOD) && fields().is_ok_and(|fields| fields.contains_key(METHOD))
}

/// Anything in its place that is not text is a malformed envelope.
fn envelope_in(run: &Run) -> Option<String> {
    let fields: IndexMap<String, &RawValue> = serde_json::from_str(&run.value).ok()?;
    Some(serde_json::from_str(fields.get(FIELD)?.get()).unwrap_or_default())
}

fn open(place: &Place, envelope: &str) -> Result<Admitted, Rejection> {
    let deployment = &place.deployment;
    let destination = Destination::Action(&deployment.application.name, &place.called_as);
    let mut call: Call = deployment.keys.open(destination, envelope)?;
    let from = call.from.read(&deployment.policy);
    Ok(Admitted {
        from: from.or(Err(Rejection::OtherPolicy))?,
        payload: call.payload.take().map_or(Payload::Lost, Payload::Sealed),
        route: Route::of_call(call, place).or(Err(Rejection::OtherPolicy))?,
    })
}
