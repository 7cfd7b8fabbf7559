//! What the code gets for a request: its server's reply, or the shim's own answer in place of one.

use http_body_util::{BodyExt, Full};
use hyper::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use serde_json::{Value, json};
use trapeze_monitor_api::http::{HttpError, HttpReply, ReplyBody};

use super::origin::BadHost;

/// This header marks the shim's own answers. It is removed from a server's.
const OWN_ANSWER: HeaderName = HeaderName::from_static("x-trapeze");

pub(super) fn of_reply(reply: HttpReply) -> Response<ReplyBody> {
    match reply {
        HttpReply::Answered(mut response) => {
            response.headers_mut().remove(OWN_ANSWER);
            response
        }
        HttpReply::Accepted => own(
            StatusCode::ACCEPTED,
            "accepted",
            &json!({ "accepted": true }),
        ),
    }
}

pub(super) fn of_error(error: &HttpError) -> Response<ReplyBody> {
    let (status, code) = match error {
        HttpError::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid"),
        HttpError::Refused(_) | HttpError::Cut(_) => (StatusCode::FORBIDDEN, "denied"),
        HttpError::NotRunning => (StatusCode::CONFLICT, "not_running"),
        HttpError::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
        HttpError::Unsupported(_) => (StatusCode::NOT_IMPLEMENTED, "unsupported"),
        HttpError::Unreachable(..) => (StatusCode::BAD_GATEWAY, "unavailable"),
        HttpError::NotStored | HttpError::Secret(_) => {
            (StatusCode::SERVICE_UNAVAILABLE, "unavailable")
        }
        HttpError::Slow(_) => (StatusCode::GATEWAY_TIMEOUT, "unavailable"),
    };
    own(
        status,
        code,
        &json!({ "error": error.to_string(), "code": code }),
    )
}

pub(super) fn of_bad_host(error: &BadHost) -> Response<ReplyBody> {
    let (status, code) = match error {
        BadHost::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid"),
        BadHost::Misdirected(..) => (StatusCode::MISDIRECTED_REQUEST, "misdirected"),
    };
    own(
        status,
        code,
        &json!({ "error": error.to_string(), "code": code }),
    )
}

fn own(status: StatusCode, code: &'static str, body: &Value) -> Response<ReplyBody> {
    let body = Full::new(body.to_string().into()).map_err(Into::into);
    let mut response = Response::new(body.boxed_unsync());
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(OWN_ANSWER, HeaderValue::from_static(code));
    response
}
