//! The parameters that an activation begins with, and its label, which a declassifier lowers (G11).

use std::sync::Arc;

use indexmap::IndexMap;
use serde_json::Map;
use serde_json::value::RawValue;
use trapeze_adapters::audit::{Audit, DECLASSIFIED, Event};
use trapeze_adapters::shim::{NotRaised, Session};
use trapeze_policy::{Logins, Standing};

use super::action::Action;
use super::failure::Failure;
use super::parameters::{bind, bind_as_version_1};
use crate::contract::login_headers;
use crate::{Run, Settings};

type Object<'a> = IndexMap<String, &'a RawValue>;

pub(super) enum Payload {
    /// The run's own value.
    Plain,
    /// From an envelope.
    Sealed(Box<RawValue>),
    /// An earlier step of the sequence has failed.
    Lost,
}

/// Puts the parameters in `run`. The standing is `Some` if the action is to run below its caller.
pub(super) async fn enter(
    settings: &Settings,
    action: &Action,
    (from, payload): (&Standing, Payload),
    run: &mut Run,
) -> Result<Option<Standing>, Failure> {
    let is_trusted = action.trusted_digest.is_some();
    let is_direct = matches!(payload, Payload::Plain);
    let place = action.place.as_ref();
    let bound = place.and_then(|place| place.parameters.as_ref());
    match (payload, bound) {
        (Payload::Lost, _) => return Err(Failure::EarlierStep),
        (Payload::Plain, Some(bound)) if !bound.is_empty() => run.value = bind(bound, &run.value)?,
        (Payload::Plain, _) if is_trusted => run.value = bind(&Map::new(), &run.value)?,
        (Payload::Plain, _) => {}
        (Payload::Sealed(payload), _) => {
            run.value = match bound {
                Some(bound) => bind(bound, payload.get())?,
                None => bind_as_version_1(&run.value, payload.get(), is_trusted)?,
            };
            if settings.policy.logins() != Logins::None {
                login_headers::take(&mut run.value).map_err(unusable)?;
            }
        }
    }
    let Some(digest) = &action.trusted_digest else {
        return Ok(None);
    };
    let parameter = |name: &str| {
        let parameters: Object<'_> = serde_json::from_str(&run.value).ok()?;
        serde_json::from_str(parameters.get(name)?.get()).ok()
    };
    let code = (&*action.name, &**digest);
    let permit = settings
        .policy
        .declassify(code, (from, is_direct), parameter);
    let Some(permit) = permit.map_err(refused)? else {
        return Ok(None);
    };
    let event = Event {
        kind: DECLASSIFIED.into(),
        action: action.name.clone(),
        activation: run.id(),
        user: from.user.to_string(),
        from: from.label.to_string(),
        to: permit.standing().label.to_string(),
        ..Event::default()
    };
    if let Err(error) = Audit(settings.state.database.clone()).record(&event).await {
        if settings.policy.log(&from.label).is_ok() {
            settings.log.note(error);
        }
        return Err(Failure::NotAudited);
    }
    Ok(Some(permit.standing().clone()))
}

/// For an action whose label the policy gives with `runs_at`.
pub(super) async fn raise(
    session: &Arc<Session>,
    action: &Action,
    standing: &Standing,
) -> Result<(), Failure> {
    match session
        .policy()
        .raise_at_entry(&action.name, standing)
        .map_err(refused)?
    {
        Some(permit) => match session.raise_at_entry(permit).await {
            Err(NotRaised::Unavailable) => Err(Failure::NoStore),
            raised => raised.map_err(refused),
        },
        None => Ok(()),
    }
}

fn unusable(cause: impl std::fmt::Display) -> Failure {
    Failure::Parameters(cause.to_string())
}

fn refused(cause: impl std::fmt::Display) -> Failure {
    Failure::Refused(cause.to_string())
}
