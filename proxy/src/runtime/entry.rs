//! The parameters that an activation begins with, and its label, which a declassifier lowers (G11).

use indexmap::IndexMap;
use serde_json::value::RawValue;
use trapeze_adapters::audit::{Audit, DECLASSIFIED, Event};
use trapeze_adapters::invoke::letter::FIELD;
use trapeze_adapters::shim::Session;
use trapeze_policy::{Logins, Standing};

use super::action::Action;
use super::failure::Failure;
use crate::contract::login_headers;
use crate::{Run, Settings};

type Object<'a> = IndexMap<String, &'a RawValue>;

pub(super) enum Payload {
    /// The run's own value.
    Plain,
    /// From an envelope. The run's value has the parameters that are bound to the action.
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
    match payload {
        Payload::Plain if !is_trusted => {}
        // Written out again, so that the policy and the code cannot read a repeated key differently.
        Payload::Plain => run.value = merge("{}", &run.value, true)?,
        Payload::Sealed(payload) => {
            run.value = merge(&run.value, payload.get(), is_trusted)?;
            if settings.policy.logins() != Logins::None {
                login_headers::take(&mut run.value).map_err(refused)?;
            }
        }
        Payload::Lost => return Err(Failure::EarlierStep),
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
    session: &Session,
    action: &Action,
    standing: &Standing,
) -> Result<(), Failure> {
    match session
        .policy()
        .raise_at_entry(&action.name, standing)
        .map_err(refused)?
    {
        Some(permit) => session.raise_at_entry(permit).await.map_err(refused),
        None => Ok(()),
    }
}

/// As OpenWhisk would have merged them, had it been able to read `payload`.
fn merge(bound: &str, payload: &str, bound_are_final: bool) -> Result<String, Failure> {
    let merged = if payload.starts_with('{') {
        let unreadable = |_| refused("a parameter's name is not valid Unicode");
        let mut all: Object<'_> = serde_json::from_str(bound).map_err(unreadable)?;
        all.shift_remove(FIELD);
        for (name, value) in serde_json::from_str::<Object<'_>>(payload).map_err(unreadable)? {
            let is_changed = |old: &&RawValue| old.get() != "null" && old.get() != value.get();
            if bound_are_final && all.get(&name).is_some_and(is_changed) {
                return Err(refused(format_args!(
                    "{name:?} is bound to this declassifier, and a caller cannot change it"
                )));
            }
            all.insert(name, value);
        }
        serde_json::to_string(&all).map_err(unreadable)?
    } else if bound_are_final && bound_names(bound).any(|name| name != FIELD) {
        return Err(refused(
            "an array would leave this declassifier without its bound parameters",
        ));
    } else {
        payload.into()
    };
    // Inside a JSON string a line end is always escaped.
    Ok(merged.replace('\n', " "))
}

fn bound_names(bound: &str) -> impl Iterator<Item = String> {
    serde_json::from_str::<Object<'_>>(bound)
        .into_iter()
        .flat_map(Object::into_keys)
}

fn refused(cause: impl std::fmt::Display) -> Failure {
    Failure::Parameters(cause.to_string())
}
