//! The HTTP API at `$TRAPEZE_API`.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::{Method, Request, Response};

use super::{Fault, Reply, Session, label};
use crate::audit::Channel;
use crate::store::pages::{self, Contents};
use crate::{invoke, store, streams};

pub(super) async fn answer(
    session: Arc<Session>,
    request: Request<Incoming>,
) -> Response<Full<Bytes>> {
    let path = request.uri().path();
    let is_rest = path.starts_with(invoke::rest::PREFIX);
    // A call can take long, so it does not count among the other requests.
    let (slot, reply) = if is_rest || path.starts_with(invoke::route::PREFIX) {
        let slot = session.calls.take(&request).await;
        if is_rest {
            (
                slot,
                Box::pin(invoke::rest::answer(&session, request)).await,
            )
        } else {
            (
                slot,
                Box::pin(invoke::route::answer(&session, request)).await,
            )
        }
    } else {
        (session.request_slot().await, route(&session, request).await)
    };
    if let Err(Fault::Denied(denied)) = &reply {
        session.note(&format_args!("a request was refused: {denied}"));
        session.refuse(Channel::Label, denied.clone());
    }
    reply.unwrap_or_else(Reply::from).into_response(slot)
}

async fn route(session: &Arc<Session>, request: Request<Incoming>) -> Result<Reply, Fault> {
    let uri = request.uri().clone();
    let query = uri.query().unwrap_or_default();
    match (uri.path(), request.method()) {
        ("/v1/keys", &Method::GET) => pages::page(session, Contents::Keys, query).await,
        ("/v1/entries", &Method::GET) => pages::page(session, Contents::Entries, query).await,
        ("/v1/keys" | "/v1/entries", _) => Err(Fault::Method("GET")),
        (path, _) if path.starts_with(streams::PREFIX) => {
            Box::pin(streams::publish(session, request)).await
        }
        _ if uri.query().is_some() => Err(Fault::Invalid(
            "this route takes no query; write ? in a key as %3F".into(),
        )),
        ("/v1/label", &Method::GET) => label::current(session),
        ("/v1/label", &Method::POST) => label::raise(session, request).await,
        ("/v1/label", _) => Err(Fault::Method("GET or POST")),
        ("/v1/store", &Method::GET) => pages::all_keys(session).await,
        ("/v1/store", _) => Err(Fault::Method("GET")),
        (path, _) => {
            let key = path.strip_prefix("/v1/store/").ok_or(Fault::NoRoute)?;
            store::routes::entry(session, key, request).await
        }
    }
}

pub(crate) async fn read_body(request: Request<Incoming>, limit: usize) -> Result<Bytes, Fault> {
    let mut body = request.into_body();
    let read = Limited::new(&mut body, limit).collect().await;
    match read {
        Ok(whole) => Ok(whole.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => {
            // A client that is still sending would see a broken pipe instead of the reason.
            while let Some(Ok(_)) = body.frame().await {}
            Err(Fault::TooLarge(format!(
                "the body is larger than {limit} bytes"
            )))
        }
        Err(error) => Err(Fault::Invalid(format!("the body is incomplete: {error}"))),
    }
}

/// A name from a path. One that is not UTF-8 names nothing.
pub(crate) fn decoded(name: &str) -> String {
    let bytes = percent_encoding::percent_decode_str(name);
    bytes.decode_utf8_lossy().into()
}
