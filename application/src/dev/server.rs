//! Accepts HTTP requests, and gives each to the REST or the web routes.

use std::convert::Infallible;
use std::rc::Rc;

use bytes::{Buf, Bytes};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use serde_json::json;
use tokio::net::TcpListener;
use trapeze_proxy::host::http::{Connection, ConnectionLimits};

use super::exchange::{Body, HttpReply, Refusal, json_reply};
use super::{Platform, rest, web};

const CONNECTION_LIMITS: ConnectionLimits = ConnectionLimits {
    idle_seconds: 60,
    waiting: 1024,
    bytes: 128 << 20,
};
const MAX_HEAD_BYTES: usize = 64 * 1024;

/// An `Unsent` holds a reply's body, which is counted until it has been written.
struct Unsent(Bytes, Connection);

pub(super) async fn accept(listener: TcpListener, platform: &Rc<Platform>) -> Infallible {
    let serve = |stream, connection: Connection| {
        let platform = platform.clone();
        let service = service_fn(move |it| answer(platform.clone(), connection.clone(), it));
        http1::Builder::new()
            .header_read_timeout(None)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service)
    };
    CONNECTION_LIMITS.accept(listener, serve).await
}

async fn answer(
    platform: Rc<Platform>,
    connection: Connection,
    request: Request<Incoming>,
) -> Result<hyper::Response<Full<Unsent>>, Infallible> {
    connection.begin();
    let request = request.map(|body| Body(body, connection.clone()));
    let (head, body) = route(platform, request).await.into_parts();
    let bytes = body.collect().await?.to_bytes();
    connection.answer(bytes.len());
    let body = Full::new(Unsent(bytes, connection));
    Ok(hyper::Response::from_parts(head, body))
}

async fn route(platform: Rc<Platform>, request: Request<Body>) -> HttpReply {
    let uri = request.uri().clone();
    let parts = uri.path().split('/').skip(1);
    let parts: Vec<_> = parts
        .map(|part| percent_decode_str(part).decode_utf8_lossy())
        .collect();
    let path: Vec<&str> = parts.iter().map(|part| &**part).collect();
    let answered = match path[..] {
        ["api", "v1", "web", namespace, package, action, ..] => {
            web::answer(&platform, [namespace, package, action], request).await
        }
        ["api", "v1", "namespaces", ref rest @ ..] => {
            rest::answer(&platform, rest.strip_suffix(&[""]).unwrap_or(rest), request).await
        }
        [""] | ["api", "v1"] | ["api", "v1", ""] => {
            let about = json!({ "description": "trapeze dev", "api_paths": ["/api/v1"] });
            Ok(json_reply(StatusCode::OK, &about))
        }
        _ => Err(Refusal::absent()),
    };
    answered.unwrap_or_else(Refusal::into_reply)
}

impl Buf for Unsent {
    fn remaining(&self) -> usize {
        self.0.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.0
    }

    fn advance(&mut self, count: usize) {
        self.0.advance(count);
        if self.0.is_empty() {
            self.1.sent();
        }
    }
}
