//! OpenWhisk's routes for actions and activations, below `/api/v1/namespaces`.

use std::collections::HashMap;
use std::rc::Rc;
use std::str::FromStr;
use std::time::Duration;

use hyper::{Method, Request, StatusCode};
use serde_json::json;

use super::access::Holder;
use super::catalog::Change;
use super::exchange::{
    self, Body, HttpReply, LONGEST_WAIT, MAX_PAYLOAD_BYTES, Refusal, json_reply,
};
use super::records::{Fields, Status};
use super::{NAMESPACE, Platform};
use crate::manifest::is_action_name;

/// A request that creates an action may be this large: 48 MB of code, and the JSON around it.
const MAX_ACTION_BYTES: usize = 50 << 20;
const USUAL_PAGE: usize = 30;
const LARGEST_PAGE: usize = 200;

struct Query(HashMap<String, String>);

/// Answers a REST request. `path` is the part of its path after `namespaces`.
pub(super) async fn answer(
    platform: &Rc<Platform>,
    path: &[&str],
    request: Request<Body>,
) -> Result<HttpReply, Refusal> {
    let holder = platform.keys.holder(request.headers());
    let holder = holder.ok_or_else(Refusal::unauthenticated)?;
    let (head, body) = request.into_parts();
    let query = url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
    let query = Query(query.into_owned().collect());
    let path = match path {
        [] => return ok(&[NAMESPACE]),
        ["_" | NAMESPACE, rest @ ..] => rest,
        _ => {
            let text = "The supplied authentication is not authorized to access this resource.";
            return Err(Refusal(StatusCode::FORBIDDEN, text.into()));
        }
    };
    let record = |id| {
        platform
            .records
            .borrow()
            .get(id)
            .ok_or_else(Refusal::absent)
    };
    match (head.method, path) {
        (Method::POST, ["actions", name]) => invoke(platform, name, holder, &query, body).await,
        (Method::PUT, ["actions", name]) => put(platform, name, &query, body).await,
        (Method::GET, ["actions", name]) => {
            let action = platform
                .catalog
                .borrow()
                .get(name)
                .ok_or_else(Refusal::absent)?;
            ok(&action.document(query.get("code")?.unwrap_or(true)))
        }
        (Method::DELETE, ["actions", name]) => {
            let action = platform.catalog.borrow_mut().remove(name);
            platform.pool.forget(name);
            ok(&action.ok_or_else(Refusal::absent)?.document(false))
        }
        (Method::GET, ["actions"]) => {
            let catalog = platform.catalog.borrow();
            query.page("actions", catalog.entries().map(|action| action.summary()))
        }
        (Method::GET, ["activations"]) => activations(platform, &query),
        (Method::GET, ["activations", id]) => ok(&*record(id)?),
        (Method::GET, ["activations", id, "result"]) => ok(&record(id)?.response),
        (Method::GET, ["activations", id, "logs"]) => ok(&json!({ "logs": record(id)?.logs })),
        (Method::GET, ["packages" | "triggers" | "rules"]) => ok(&json!([])),
        _ => {
            let text =
                "trapeze dev has actions and activations, and no packages, triggers or rules.";
            Err(Refusal(StatusCode::NOT_IMPLEMENTED, text.into()))
        }
    }
}

fn ok(body: &impl serde::Serialize) -> Result<HttpReply, Refusal> {
    Ok(json_reply(StatusCode::OK, body))
}

fn malformed(why: impl std::fmt::Display) -> Refusal {
    Refusal::invalid(format_args!("The request content was malformed: {why}"))
}

async fn put(
    platform: &Platform,
    name: &str,
    query: &Query,
    mut body: Body,
) -> Result<HttpReply, Refusal> {
    let body = body.read(MAX_ACTION_BYTES).await?;
    if !is_action_name(name) {
        return Err(Refusal::invalid(
            "The name of the entity contains illegal characters.",
        ));
    }
    let change: Change = serde_json::from_slice(&body).map_err(malformed)?;
    change.check_size(None).map_err(Refusal::too_large)?;
    let mut catalog = platform.catalog.borrow_mut();
    if catalog.get(name).is_some() && !query.flag("overwrite")? {
        return Err(Refusal(
            StatusCode::CONFLICT,
            "resource already exists".into(),
        ));
    }
    let action = catalog.put(name, change, None).map_err(malformed)?;
    platform.pool.forget(name);
    ok(&action.document(true))
}

async fn invoke(
    platform: &Rc<Platform>,
    name: &str,
    holder: Holder,
    query: &Query,
    mut body: Body,
) -> Result<HttpReply, Refusal> {
    let bytes = body.read(MAX_PAYLOAD_BYTES).await?;
    let action = platform
        .catalog
        .borrow()
        .get(name)
        .ok_or_else(Refusal::absent)?;
    let fields: Fields = match bytes.trim_ascii() {
        [] => Fields::new(),
        json => serde_json::from_slice(json).map_err(malformed)?,
    };
    drop(bytes);
    if fields.keys().any(|key| action.is_final(key)) {
        return Err(Refusal::reserved_parameter());
    }
    let (is_blocking, only_result) = (query.flag("blocking")?, query.flag("result")?);
    let timeout = query
        .get("timeout")?
        .map_or(LONGEST_WAIT, Duration::from_millis);
    let waiter = match &holder {
        Holder::Activation(id) if is_blocking => Some(&**id),
        _ => None,
    };
    let mut started = exchange::start(platform, action, fields, &body.1, waiter).await?;
    let ended = match is_blocking {
        true => started.wait(timeout).await,
        false => None,
    };
    let Some(record) = ended else {
        return Ok(exchange::accepted(&started.id));
    };
    let status = match record.response.status {
        Status::Success => StatusCode::OK,
        Status::InternalError => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::BAD_GATEWAY,
    };
    Ok(match only_result {
        true => json_reply(status, &record.response.result),
        false => json_reply(status, &record),
    })
}

fn activations(platform: &Platform, query: &Query) -> Result<HttpReply, Refusal> {
    let name: Option<String> = query.get("name")?;
    let times = query.get("since")?.unwrap_or(0)..=query.get("upto")?.unwrap_or(u64::MAX);
    let records = platform.records.borrow();
    let wanted = records.newest_first().filter(|record| {
        let summary = &record.summary;
        times.contains(&summary.start) && name.as_ref().is_none_or(|name| *name == summary.name)
    });
    match query.flag("docs")? {
        true => query.page("activations", wanted),
        false => query.page("activations", wanted.map(|record| &record.summary)),
    }
}

impl Query {
    fn get<T: FromStr>(&self, name: &str) -> Result<Option<T>, Refusal> {
        let invalid =
            |_| Refusal::invalid(format_args!("The query parameter '{name}' is malformed."));
        (self.0.get(name).map(|text| text.parse().map_err(invalid))).transpose()
    }

    fn flag(&self, name: &str) -> Result<bool, Refusal> {
        Ok(self.get(name)?.unwrap_or(false))
    }

    fn page(
        &self,
        what: &str,
        all: impl Iterator<Item = impl serde::Serialize>,
    ) -> Result<HttpReply, Refusal> {
        if self.flag("count")? {
            return ok(&json!({ what: all.count() }));
        }
        let limit = match self.get("limit")?.unwrap_or(USUAL_PAGE) {
            0 => LARGEST_PAGE,
            limit @ ..=LARGEST_PAGE => limit,
            _ => {
                return Err(Refusal::invalid(format_args!(
                    "The limit is at most {LARGEST_PAGE}."
                )));
            }
        };
        ok(&all
            .skip(self.get("skip")?.unwrap_or(0))
            .take(limit)
            .collect::<Vec<_>>())
    }
}
