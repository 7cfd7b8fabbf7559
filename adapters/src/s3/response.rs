//! The responses that S3 gives.

use bytes::Bytes;
use futures_util::TryStreamExt;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::StatusCode;
use hyper::body::Frame;
use hyper::header::{CONTENT_TYPE, ETAG, HeaderMap, HeaderName, HeaderValue};
use trapeze_monitor_api::Slot;
use trapeze_monitor_api::objects::{BodyDigest, ByteStream, entity_tag};

use super::error::S3Error;
use super::xml::Document;
use crate::body::holding;

pub(super) type Body = UnsyncBoxBody<Bytes, S3Error>;
pub(crate) type Response = hyper::Response<Body>;
pub(super) type Outcome<T = Response> = Result<T, S3Error>;

pub(crate) fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into())
        .map_err(|never| match never {})
        .boxed_unsync()
}

pub(super) fn streamed(bytes: ByteStream) -> Body {
    StreamBody::new(bytes.map_ok(Frame::data).map_err(S3Error::from)).boxed_unsync()
}

pub(super) fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(whole(""));
    *response.status_mut() = status;
    response
}

/// Builds the HTTP response. `slot` is freed when the body has been sent, so unread responses cannot pile up.
pub(super) fn of_document(document: Document, slot: Slot) -> Response {
    let mut response = Response::new(whole(holding(document.finish().into(), slot)));
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    response
}

pub(super) fn of_error(error: &S3Error) -> Response {
    let document = Document::plain("Error")
        .text("Code", &error.code)
        .text("Message", &error.message);
    let mut response = of_document(document, None);
    *response.status_mut() = error.status;
    response
}

/// Makes the answer to a PutObject or UploadPart of this body.
pub(super) fn acknowledge(body: &BodyDigest) -> Outcome {
    let mut response = empty(StatusCode::OK);
    set_header(
        response.headers_mut(),
        ETAG.as_str(),
        entity_tag(&body.md5, 0),
    )?;
    if let Some((name, value)) = &body.checksum {
        set_header(response.headers_mut(), name, value)?;
    }
    Ok(response)
}

pub(super) fn set_header(
    headers: &mut HeaderMap,
    name: &str,
    value: impl AsRef<[u8]>,
) -> Outcome<()> {
    let header = HeaderName::try_from(name)
        .ok()
        .zip(HeaderValue::from_bytes(value.as_ref()).ok());
    let (name, value) = header
        .ok_or_else(|| S3Error::invalid(format!("{name} cannot be a header with this value")))?;
    headers.insert(name, value);
    Ok(())
}
