//! Puts the runtime's responses as OpenWhisk's invoker expects them.
//!
//! The invoker removes the container after any status but 200.

use std::fmt::Display;

use serde_json::{Value, json};
use tokio::sync::oneshot::error::RecvError;
use trapeze_monitor::activation::{EntryError, ReleaseError, RunError};
use trapeze_monitor::login::{RETRY_AFTER, Rejection};
use trapeze_policy::StartRefusal;

use crate::activation::Response;
use crate::error::{ActivationError, LoadError};
use crate::host::http::Answer;

const BAD_ARGUMENT: &str = "The argument must be a JSON object or array.";

/// Gives the answer to `/init`.
pub(super) fn to_init(loaded: Result<(), LoadError>) -> Answer {
    loaded.map_or_else(not_loaded, |()| Answer::ok(r#"{"OK":true}"#))
}

/// Gives the answer to `/run`.
pub(super) fn to_run(response: Response) -> Answer {
    match response {
        Response::Result(result) => Answer::ok(result),
        Response::Failed {
            error,
            is_web_request,
        } => failed(&error, is_web_request),
        Response::Rejected {
            rejection,
            is_web_request,
        } => rejected(&rejection, is_web_request),
        Response::BadArgument(language) => {
            Answer::error(language.stock_runtime().bad_argument_status, BAD_ARGUMENT)
        }
        Response::NotLoaded(error) => not_loaded(error),
    }
}

/// Gives the answer to a request that the runtime has dropped.
pub(super) fn shutting_down(_: RecvError) -> Answer {
    // A 503 would make the invoker run the activation again.
    Answer::error(500, "The runtime is shutting down.")
}

fn not_loaded(error: LoadError) -> Answer {
    let status = match error {
        LoadError::NoAction | LoadError::Repeated | LoadError::NoCode => 403,
        LoadError::Charter(_) | LoadError::Install(_) | LoadError::Start(_) => 502,
    };
    Answer::error(status, error)
}

fn failed(error: &ActivationError, is_web_request: bool) -> Answer {
    use ActivationError as E;

    match error {
        E::Sandbox(_)
        | E::NoProcess(_)
        | E::Release(ReleaseError::NoFurtherStep | ReleaseError::NotSealed) => {
            Answer::error(500, error)
        }
        _ if is_web_request => web_error(web_status(error), json!({}), error),
        E::NotADictionary { .. } => Answer::error(502, error),
        // With 200 the container stays warm: the next run gets a new process anyway.
        _ => Answer::error(200, error),
    }
}

fn web_status(error: &ActivationError) -> u16 {
    use ActivationError as E;

    match error {
        E::Entry(EntryError::Parameters(_)) => 400,
        E::Entry(EntryError::Refused(_)) => 403,
        E::NotADictionary { .. } | E::Result(_) | E::Release(ReleaseError::TooLargeToSeal) => 502,
        E::Entry(EntryError::Disabled | EntryError::PolicyMismatch) => 503,
        _ if error.is_retryable() => 503,
        E::Time => 504,
        _ => 500,
    }
}

fn rejected(rejection: &Rejection, is_web_request: bool) -> Answer {
    if !is_web_request {
        return Answer::error(200, rejection);
    }
    let retry = json!({ "retry-after": RETRY_AFTER.as_secs().to_string() });
    let (status, headers) = match rejection {
        Rejection::Unavailable(_) => (503, retry),
        Rejection::Throttled => (429, retry),
        Rejection::NotText => (400, json!({})),
        Rejection::NotStarted(it) if it.kind == StartRefusal::Unclear => (400, json!({})),
        Rejection::NotStarted(it) if it.kind == StartRefusal::NotAllowed => (403, json!({})),
        _ => (401, json!({ "www-authenticate": "Bearer" })),
    };
    web_error(status, headers, rejection)
}

/// Gives a web action's error. OpenWhisk makes its HTTP response from the value of `error`, or for
/// `.json` sends that value with 200. From an `error` that is text, it would make a bare 400.
fn web_error(status: u16, headers: Value, cause: impl Display) -> Answer {
    let cause = cause.to_string();
    let response = json!({
        "statusCode": status,
        "headers": headers,
        "body": { "error": cause },
        "error": cause,
    });
    Answer::ok(json!({ "error": response }).to_string())
}
