//! Answers the warm-up calls that the runner makes through an action's SDK. They have no effect, and always
//! get the same answer.

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue, USER_AGENT};
use hyper::{Method, Request, Response};

use super::json;

const AGENT: &[u8] = b" trapeze-warm-up";

pub(crate) fn is_one(request: &Request<Incoming>) -> bool {
    let agent = request.headers().get(USER_AGENT);
    agent.is_some_and(|agent| agent.as_bytes().ends_with(AGENT))
}

pub(crate) async fn answer(request: Request<Incoming>) -> Response<Bytes> {
    let (head, mut body) = request.into_parts();
    while let Some(Ok(_)) = body.frame().await {}
    let mut response = Response::new(match head.method {
        Method::PUT => Bytes::new(),
        _ => "{}".into(),
    });
    let content_type = HeaderValue::from_static(json::CONTENT);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}
