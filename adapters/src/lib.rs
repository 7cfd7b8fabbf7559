//! The shim's protocols. Each adapter parses what sandboxed code sends, asks the activation's
//! [`Context`] to carry it out, and encodes the answer.
//!
//! A connection belongs to one context from the moment it is made, so no request says who it is from. An
//! adapter has no database, key, outbound client or label: [`confinement`] shows what it cannot write.

mod api;
mod aws;
mod body;
#[cfg(any(doc, doctest))]
pub mod confinement;
mod email;
mod endpoints;
mod http;
mod s3;
mod server;
mod stand_in;
mod tcp;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::UnixStream;
use trapeze_monitor_api::Context;

use endpoints::{API_PORT, AWS_PORT, SMTP_PORT, SUBMISSION_PORT};
pub use endpoints::{
    Diverted, NAME_SERVER, NAME_SERVER_BY_UDP, PORTS, diverted, known_addresses, variables,
};
use server::serve_http;
pub use stand_in::StandIn;
pub use tcp::TcpDirectory;

/// Serves one connection that `cx`'s activation has made to `peer`, until it closes.
pub async fn serve(cx: Arc<Context>, tcp: Arc<TcpDirectory>, peer: SocketAddr, stream: UnixStream) {
    if peer == NAME_SERVER {
        return http::serve_dns(&tcp, stream).await;
    }
    if peer == NAME_SERVER_BY_UDP {
        return http::serve_dns_datagrams(&tcp, stream).await;
    }
    if let Some(endpoint) = tcp.server_at(peer) {
        return cx.relay_tcp(endpoint, stream).await;
    }
    match Some(peer.port()).filter(|_| endpoints::is_shims_own(peer)) {
        Some(API_PORT) => {
            let answer = |request| api::answer(cx.clone(), request);
            serve_http(stream, server::BUFFER_BYTES, answer).await;
        }
        Some(AWS_PORT) => {
            let answer = |request| {
                let cx = cx.clone();
                Box::pin(async move { aws::answer(&cx, request).await })
            };
            serve_http(stream, s3::BUFFER_BYTES, answer).await;
        }
        Some(SMTP_PORT | SUBMISSION_PORT) => email::serve(cx, stream).await,
        _ => http::serve(cx, peer, stream).await,
    }
}
