//! Accepts HTTP requests, and gives each to the REST or the web routes.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use serde_json::json;
use tokio::net::TcpListener;

use super::exchange::{LONGEST_WAIT, Refusal, Reply, json_reply};
use super::{Platform, rest, web};

const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(50);

/// It never returns.
pub(super) async fn accept(listener: TcpListener, platform: &Rc<Platform>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            continue;
        };
        // Without it the connection is only slower.
        let _ = stream.set_nodelay(true);
        let platform = platform.clone();
        let service = service_fn(move |request| answer(platform.clone(), request));
        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(LONGEST_WAIT * 2);
        tokio::task::spawn_local(builder.serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(platform: Rc<Platform>, request: Request<Incoming>) -> Result<Reply, Infallible> {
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
    Ok(answered.unwrap_or_else(Refusal::into_reply))
}
