//! The shim as a warm-up finds it. It answers each request with made-up data, and keeps and sends nothing.
//!
//! Its context has no label and never gets one. That serves only for what is refused, and for certificates.

mod replies;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use http_body_util::{BodyExt, Limited};
use hyper::Request;
use hyper::body::Incoming;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::UnixStream;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::rustls::server::Acceptor;
use trapeze_common::BoxError;
use trapeze_monitor_api::Context;

use crate::endpoints::{
    self, API_PORT, AWS_PORT, NAME_SERVER, NAME_SERVER_BY_UDP, SMTP_PORT, SUBMISSION_PORT,
};
use crate::server::serve_http;
use crate::{TcpDirectory, email, http, s3};
use replies::Replier;

const TLS_HANDSHAKE: u8 = 0x16;
/// A reply may repeat this much of its request.
const KEPT_BYTES: usize = 4096;

/// A `StandIn` serves the connections of one process that will never get a request.
#[derive(Debug, Clone, Default)]
pub struct StandIn {
    calls: Arc<AtomicUsize>,
    replies: Arc<AtomicUsize>,
}

impl StandIn {
    /// Says how many answers the code has asked for since this was last called.
    pub fn take_calls(&self) -> usize {
        self.calls.swap(0, Ordering::Relaxed)
    }

    /// Serves one connection to `peer`, until it closes.
    pub async fn serve(
        self,
        cx: Arc<Context>,
        tcp: Arc<TcpDirectory>,
        peer: SocketAddr,
        stream: UnixStream,
    ) {
        if peer == NAME_SERVER {
            return http::serve_dns(&tcp, stream).await;
        }
        if peer == NAME_SERVER_BY_UDP {
            return http::serve_dns_datagrams(&tcp, stream).await;
        }
        // No answer can be made up in an unknown protocol.
        if tcp.server_at(peer).is_some() {
            self.calls.fetch_add(1, Ordering::Relaxed);
            return;
        }
        match Some(peer.port()).filter(|_| endpoints::is_shims_own(peer)) {
            Some(API_PORT) => self.speak_http(stream, replies::of_the_api).await,
            Some(AWS_PORT) => self.speak_http(stream, replies::of_aws).await,
            Some(SMTP_PORT | SUBMISSION_PORT) => email::discard(cx, stream).await,
            // A client that breaks the protocol loses its connection.
            _ => drop(self.serve_web(&cx, peer, BufReader::new(stream)).await),
        }
    }

    async fn serve_web(
        self,
        cx: &Context,
        peer: SocketAddr,
        mut stream: BufReader<UnixStream>,
    ) -> Result<(), BoxError> {
        if stream.fill_buf().await?.first() == Some(&TLS_HANDSHAKE) {
            let handshake = LazyConfigAcceptor::new(Acceptor::default(), stream).await?;
            let name = handshake.client_hello().server_name().map(String::from);
            let config = cx.tls_server(name.unwrap_or(peer.ip().to_string())).await?;
            let stream = handshake.into_stream(config).await?;
            self.speak_http(stream, replies::of_the_web).await;
        } else {
            self.speak_http(stream, replies::of_the_web).await;
        }
        Ok(())
    }

    async fn speak_http(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        reply: Replier,
    ) {
        let answer = |request: Request<Incoming>| {
            self.calls.fetch_add(1, Ordering::Relaxed);
            let turn = self.replies.fetch_add(1, Ordering::Relaxed);
            async move {
                let (head, mut body) = request.into_parts();
                let start = Limited::new(&mut body, KEPT_BYTES).collect().await;
                while let Some(Ok(_)) = body.frame().await {}
                replies::vary(reply(&head, &start.unwrap_or_default().to_bytes()), turn)
            }
        };
        serve_http(stream, s3::BUFFER_BYTES, answer).await;
    }
}
