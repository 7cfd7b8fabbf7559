//! The HTTP API at `$TRAPEZE_API`, and the part of OpenWhisk's own that an action may use.

mod invoke;
mod label;
mod openwhisk;
mod pages;
mod publish;
mod response;
mod secrets;
mod user;
mod values;

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::{Body, Incoming};
use hyper::{Method, Request, Response};
use trapeze_monitor_api::Context;

use pages::Contents;
use response::{ApiError, ApiResponse};

pub(crate) async fn answer(cx: Arc<Context>, request: Request<Incoming>) -> Response<Full<Bytes>> {
    let path = request.uri().path();
    let is_openwhisk = path.starts_with(openwhisk::PREFIX);
    // A call can take long, so it does not count among the other requests.
    let (slot, answer) = if is_openwhisk || path.starts_with(invoke::PREFIX) {
        let slot = cx.calls().slot(request.body().size_hint().exact()).await;
        match is_openwhisk {
            true => (slot, Box::pin(openwhisk::answer(&cx, request)).await),
            false => (slot, Box::pin(invoke::answer(&cx, request)).await),
        }
    } else {
        (cx.request_slot().await, route(&cx, request).await)
    };
    answer.unwrap_or_else(ApiResponse::from).into_response(slot)
}

async fn route(cx: &Arc<Context>, request: Request<Incoming>) -> Result<ApiResponse, ApiError> {
    let uri = request.uri().clone();
    let query = uri.query().unwrap_or_default();
    match (uri.path(), request.method()) {
        ("/v1/keys", &Method::GET) => pages::page(cx, Contents::Keys, query).await,
        ("/v1/entries", &Method::GET) => pages::page(cx, Contents::Entries, query).await,
        ("/v1/keys" | "/v1/entries", _) => Err(ApiError::Method("GET")),
        (path, _) if path.starts_with(publish::PREFIX) => {
            Box::pin(publish::answer(cx, request)).await
        }
        _ if uri.query().is_some() => Err(ApiError::invalid(
            "this route takes no query; write ? in a key as %3F",
        )),
        ("/v1/label", &Method::GET) => label::current(cx),
        ("/v1/label", &Method::POST) => label::raise(cx, request).await,
        ("/v1/label", _) => Err(ApiError::Method("GET or POST")),
        ("/v1/caller", &Method::GET) => Ok(ApiResponse::json(&cx.caller()?)),
        ("/v1/caller", _) => Err(ApiError::Method("GET")),
        ("/v1/grants", &Method::GET) => Box::pin(user::list_grants(cx)).await,
        ("/v1/grants", &Method::POST) => Box::pin(user::change_grant(cx, request)).await,
        ("/v1/grants", _) => Err(ApiError::Method("GET or POST")),
        (path, method) if path.starts_with(secrets::PREFIX) => {
            Box::pin(secrets::read(cx, method, path)).await
        }
        ("/v1/store", &Method::GET) => pages::all_keys(cx).await,
        ("/v1/store", _) => Err(ApiError::Method("GET")),
        (path, _) => {
            let key = path.strip_prefix("/v1/store/").ok_or(ApiError::NoRoute)?;
            values::entry(cx, key, request).await
        }
    }
}

/// Decodes a name from a path. One that is not UTF-8 names nothing.
fn decoded(name: &str) -> String {
    let bytes = percent_encoding::percent_decode_str(name);
    bytes.decode_utf8_lossy().into()
}
