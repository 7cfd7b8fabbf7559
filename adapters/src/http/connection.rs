//! One connection from an action: TLS if it begins with a handshake, then HTTP/1.

use std::convert::Infallible;
use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::UnixStream;
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::rustls::server::Acceptor;
use trapeze_policy::{Host, Scheme};

use super::answer::{Body, Cause, Failure};
use super::bodies::Upload;
use super::errand;
use super::exchange::Link;
use super::message::{self, Dialled};
use crate::shim::{CONNECTION_BUFFER_BYTES, Session};

const TLS_HANDSHAKE: u8 = 0x16;
/// Code that is loading has no deadline to measure by.
const SHORTEST_GREETING_WAIT: Duration = Duration::from_secs(1);

struct Connection {
    session: Arc<Session>,
    dialled: Dialled,
    /// To the last request's server. It ends with this connection, so within the activation.
    link: Mutex<Option<Link>>,
}

pub(super) async fn serve(session: Arc<Session>, peer: SocketAddr, stream: UnixStream) {
    if let Err(cause) = open(&session, peer, BufReader::new(stream)).await {
        let port = peer.port();
        session.note(&format_args!(
            "a connection to port {port} was closed: {cause}"
        ));
    }
}

async fn open(
    session: &Arc<Session>,
    peer: SocketAddr,
    mut stream: BufReader<UnixStream>,
) -> Result<(), Cause> {
    let connection = |scheme, name| Connection {
        session: session.clone(),
        dialled: Dialled { scheme, peer, name },
        link: Mutex::default(),
    };
    // The client of a protocol in which the server speaks first would wait for ever.
    let wait = session.patience().max(SHORTEST_GREETING_WAIT);
    let greeting = timeout(wait, stream.fill_buf()).await;
    if greeting
        .map_err(|_| not_http("the client sent nothing"))??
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
    // On this thread, raised code could delay its caller's answer with it (G10).
    let issuer = session.clone();
    let config = spawn_blocking(move || issuer.services().http.serving(host)).await??;
    let stream = handshake.into_stream(config).await.map_err(|error| {
        format!("TLS failed ({error}); a client must trust $SSL_CERT_FILE and offer HTTP/1.1")
    })?;
    connection(Scheme::Https, name).speak_http(stream).await
}

fn not_http(why: impl Display) -> Cause {
    format!("{why}; only HTTP/1 leaves the sandbox, with or without TLS").into()
}

impl Connection {
    async fn speak_http(self, stream: impl AsyncRead + AsyncWrite + Unpin) -> Result<(), Cause> {
        let service = service_fn(|request| async {
            let response = self.respond(request).await.unwrap_or_else(|failure| {
                failure.report(&self.session);
                failure.response()
            });
            Ok::<_, Infallible>(response)
        });
        let served = http1::Builder::new()
            .max_buf_size(CONNECTION_BUFFER_BYTES)
            .preserve_header_case(true)
            .auto_date_header(false)
            .serve_connection(TokioIo::new(stream), service)
            .await;
        match served {
            Err(error) if error.is_parse() => Err(not_http(error)),
            // The client has hung up, or the reply's failure is in the log already.
            _ => Ok(()),
        }
    }

    async fn respond(&self, request: Request<Incoming>) -> Result<Response<Body>, Failure> {
        let session = &self.session;
        let origin = message::origin(&self.dialled, &request);
        let request = request.map(Upload::new);
        let origin = origin?;
        let label = session.label().map_err(|_| Failure::NotRunning)?;
        let permit = session.policy().request(&label, origin)?;
        let Ok(may_hear) = session.policy().reply(&permit, &label) else {
            return errand::accept(session, permit.origin(), request).await;
        };
        let mut kept = self.link.lock().await;
        let link = kept.take().filter(|link| link.is_ready_for(&permit));
        let mut link = match link {
            Some(link) => link,
            None => Link::open(session, &permit).await?,
        };
        let response = link.exchange((&permit, &may_hear), request).await?;
        *kept = Some(link);
        Ok(response)
    }
}
