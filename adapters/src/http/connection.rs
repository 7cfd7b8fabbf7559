//! One connection from an action: TLS if it begins with a handshake, then HTTP/1.

use std::convert::Infallible;
use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::UnixStream;
use tokio::time::timeout;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::rustls::server::Acceptor;
use trapeze_common::BoxError;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::http::{HEAD_BYTES, Host, HttpClient, HttpError, ReplyBody, Scheme};

use super::answer;
use super::origin::{self, Dialled};
use crate::aws::{self, AwsHost};

const TLS_HANDSHAKE: u8 = 0x16;
/// The shim waits at least this long for a client's first byte, as code that is loading has no deadline to
/// measure by.
const SHORTEST_GREETING_WAIT: Duration = Duration::from_secs(1);

struct Connection {
    cx: Arc<Context>,
    dialled: Dialled,
    client: HttpClient,
}

pub(crate) async fn serve(cx: Arc<Context>, peer: SocketAddr, stream: UnixStream) {
    if let Err(cause) = open(&cx, peer, BufReader::new(stream)).await {
        let port = peer.port();
        cx.note(&format_args!(
            "a connection to port {port} was closed: {cause}"
        ));
    }
}

async fn open(
    cx: &Arc<Context>,
    peer: SocketAddr,
    mut stream: BufReader<UnixStream>,
) -> Result<(), BoxError> {
    let connection = |scheme, name| Connection {
        cx: cx.clone(),
        dialled: Dialled { scheme, peer, name },
        client: cx.http(),
    };
    // The client of a protocol in which the server speaks first would wait for ever.
    let wait = cx.timeout().max(SHORTEST_GREETING_WAIT);
    let greeting = timeout(wait, stream.fill_buf()).await;
    if greeting
        .map_err(|_| not_http(cx, peer, "the client sent nothing"))??
        .first()
        != Some(&TLS_HANDSHAKE)
    {
        return connection(Scheme::Http, None).speak_http(stream).await;
    }
    let handshake = LazyConfigAcceptor::new(Acceptor::default(), stream).await?;
    let name = handshake.client_hello().server_name().map(Host::parse);
    let name = name.transpose()?;
    // Any name gets a certificate, so that a refusal can be given in HTTP.
    let host = name.as_ref().map_or(peer.ip().to_string(), Host::bare);
    let config = cx.tls_server(host).await?;
    let stream = handshake.into_stream(config).await.map_err(|error| {
        format!("TLS failed ({error}); a client must trust $SSL_CERT_FILE and offer HTTP/1.1, unless its server is listed under [tcp] or with --allow-tcp")
    })?;
    connection(Scheme::Https, name).speak_http(stream).await
}

/// Audits a connection in another protocol, and says how to allow it.
fn not_http(cx: &Context, peer: SocketAddr, why: impl Display) -> BoxError {
    cx.refuse_unlisted_tcp();
    let port = peer.port();
    format!(
        "{why}; only HTTP/1 leaves the sandbox, with or without TLS; for another protocol, add \
         [tcp.\"HOST:{port}\"] with a label, or without a policy use --allow-tcp HOST:{port}"
    )
    .into()
}

impl Connection {
    async fn speak_http(self, stream: impl AsyncRead + AsyncWrite + Unpin) -> Result<(), BoxError> {
        let service = service_fn(|request| async {
            let response = self.respond(request).await;
            Ok::<_, Infallible>(response.unwrap_or_else(|error| answer::of_error(&error)))
        });
        let served = http1::Builder::new()
            .max_buf_size(HEAD_BYTES)
            .preserve_header_case(true)
            .auto_date_header(false)
            .serve_connection(TokioIo::new(stream), service)
            .await;
        match served {
            Err(error) if error.is_parse() => Err(not_http(&self.cx, self.dialled.peer, error)),
            // The client has hung up, or the reply's failure is in the log already.
            _ => Ok(()),
        }
    }

    async fn respond(&self, request: Request<Incoming>) -> Result<Response<ReplyBody>, HttpError> {
        let origin = origin::origin(&self.dialled, request.headers());
        if let Ok(origin) = &origin
            && let Some(host) = AwsHost::served(&self.cx, origin, &request)
        {
            let request = host.in_path_style(request);
            let request = request.map_err(|error| HttpError::Invalid(error.to_string()))?;
            let response = Box::pin(aws::answer(&self.cx, request)).await;
            return Ok(response.map(|body| body.map_err(Into::into).boxed_unsync()));
        }
        let request = self.client.prepare(request)?;
        match origin {
            Ok(origin) => self
                .client
                .send(origin, request)
                .await
                .map(answer::of_reply),
            Err(error) => {
                self.cx
                    .note(&format_args!("an HTTP request failed: {error}"));
                Ok(answer::of_bad_host(&error))
            }
        }
    }
}
