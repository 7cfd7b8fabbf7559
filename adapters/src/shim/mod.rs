//! An activation's only way out. A connection belongs to one [`Session`] from the moment it is made;
//! no request says who it is from.

mod api;
mod connection;
mod label;
mod origin;
mod records;
mod reply;
pub mod sends;
mod services;
mod session;

use std::net::SocketAddr;
use std::sync::Arc;

use hyper::Request;
use hyper::body::Incoming;
use tokio::net::UnixStream;

use crate::aws::{json, rehearsal};
use crate::email::{self, SMTP_PORT, SUBMISSION_PORT};
use crate::s3;
use connection::serve_http;

pub(crate) use api::{decoded, read_body};
pub use origin::Origin;
pub(crate) use reply::{Fault, Reply, holding};
pub use services::{Services, Surroundings};
pub(crate) use session::Slot;
pub use session::{NotRaised, Raised, Session};

/// Sandboxed code finds the shim on these ports of its loopback. Nothing listens on them outside.
const API_PORT: u16 = 7411;

pub(crate) const CONNECTION_BUFFER_BYTES: usize = 32 * 1024;

/// Serves one connection that `session`'s activation has made to `peer`, until it closes.
pub async fn serve(session: Arc<Session>, peer: SocketAddr, stream: UnixStream) {
    if !crate::http::is_shims_own(&session.services().ports(), peer) {
        return crate::http::serve(session, peer, stream).await;
    }
    match peer.port() {
        API_PORT => {
            let answer = |request| api::answer(session.clone(), request);
            serve_http(stream, CONNECTION_BUFFER_BYTES, answer).await;
        }
        s3::PORT => {
            let answer = |request| Box::pin(answer_as_aws(session.clone(), request));
            serve_http(stream, s3::BUFFER_BYTES, answer).await;
        }
        SMTP_PORT | SUBMISSION_PORT => email::serve(session, stream).await,
        _ => {}
    }
}

/// One endpoint serves every AWS client.
async fn answer_as_aws(session: Arc<Session>, request: Request<Incoming>) -> s3::Response {
    if rehearsal::is_one(&request) {
        rehearsal::answer(request).await.map(s3::whole)
    } else if request.headers().contains_key(json::TARGET) {
        json::answer(&session, request).await.map(s3::whole)
    } else {
        s3::answer(&session, request).await
    }
}
