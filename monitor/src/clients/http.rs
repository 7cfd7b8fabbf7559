//! Opens a connection to a real server: look-up, check of each address, TCP and TLS.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Body;
use hyper::client::conn::http1::{Builder, Connection, SendRequest};
use hyper_util::rt::TokioIo;
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, Semaphore};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::ServerName;
use trapeze_common::BoxError;
use trapeze_policy::{AddressPermit, Host, RequestPermit, Scheme};

/// One address is tried for this long before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 8;
/// A connection's buffer holds this many bytes, which bounds a reply's head too.
const BUFFER_BYTES: usize = 64 * 1024;

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// An `Opened` holds the two halves of a connection. Nothing moves unless the second is polled.
type Opened<B> = (SendRequest<B>, Connection<TokioIo<Box<dyn Stream>>, B>);

pub(crate) enum ConnectError {
    /// The permit allows none of the host's addresses.
    Special,
    Failed(BoxError),
}

/// A `Connector` opens connections to servers. It keeps no connection, ticket or TLS session from one request
/// to the next.
#[derive(Default)]
pub(crate) struct Connector {
    /// The TLS settings are made on first use. Reading the system's roots is slow, and most actions never
    /// need them.
    tls: OnceCell<TlsConnector>,
}

impl Connector {
    /// Connects to the permit's origin. A look-up cannot be called off, so `look_ups` limits how many are
    /// under way.
    pub async fn open<B>(
        &self,
        permit: &RequestPermit,
        look_ups: &Arc<Semaphore>,
    ) -> Result<Opened<B>, ConnectError>
    where
        B: Body<Data = Bytes, Error: Into<BoxError>> + 'static,
    {
        let origin = permit.origin();
        let found = resolve(&origin.host, look_ups).await;
        let found = found.map_err(ConnectError::Failed)?;
        // The connection goes to these very addresses, so a second look-up cannot change them.
        let allowed = found.iter().flat_map(|&address| permit.connect(address));
        let allowed: Vec<_> = allowed.collect();
        if allowed.is_empty() && !found.is_empty() {
            return Err(ConnectError::Special);
        }
        let opening = async {
            let stream = connect(allowed).await?;
            stream.set_nodelay(true)?;
            let stream: Box<dyn Stream> = match origin.scheme {
                Scheme::Http => Box::new(stream),
                Scheme::Https => {
                    let name = ServerName::try_from(origin.host.bare())?;
                    Box::new(self.tls().await?.connect(name, stream).await?)
                }
            };
            let mut http = Builder::new();
            http.max_buf_size(BUFFER_BYTES).preserve_header_case(true);
            Ok(http.handshake(TokioIo::new(stream)).await?)
        };
        opening.await.map_err(ConnectError::Failed)
    }

    /// Returns the TLS connector, which trusts the system's roots, or those that the proxy's `SSL_CERT_FILE`
    /// names.
    async fn tls(&self) -> Result<&TlsConnector, BoxError> {
        let load = || {
            let mut config = ClientConfig::builder_with_provider(default_provider().into())
                .with_safe_default_protocol_versions()?
                .with_platform_verifier()?
                .with_no_client_auth();
            config.alpn_protocols = vec![b"http/1.1".into()];
            config.resumption = Resumption::disabled();
            Ok(TlsConnector::from(Arc::new(config)))
        };
        let loading = || async { spawn_blocking(load).await? };
        self.tls.get_or_try_init(loading).await
    }
}

opaque_debug!(Connector);

pub(crate) async fn resolve(
    host: &Host,
    look_ups: &Arc<Semaphore>,
) -> Result<Vec<IpAddr>, BoxError> {
    let name = match host {
        Host::Address(address) => return Ok(vec![*address]),
        Host::Name(name) => name.clone(),
    };
    // RFC 6761: these are this machine, and no name server is asked.
    if name.ends_with(".localhost") {
        return Ok(vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]);
    }
    let turn = look_ups.clone().acquire_owned().await?;
    let found = spawn_blocking(move || {
        let _turn = turn;
        (name, 0).to_socket_addrs()
    });
    Ok(found.await??.map(|address| address.ip()).collect())
}

/// Connects to the first address that answers.
pub(crate) async fn connect(permits: Vec<AddressPermit>) -> io::Result<TcpStream> {
    let (mut waiting, mut attempts) = (permits.into_iter().take(MAX_ADDRESSES), JoinSet::new());
    let mut last_error = io::Error::other("its name has no address");
    loop {
        if let Some(permit) = waiting.next() {
            attempts.spawn(TcpStream::connect(permit.address()));
        }
        tokio::select! {
            ended = attempts.join_next() => match ended.transpose()? {
                Some(Ok(stream)) => return Ok(stream),
                Some(Err(error)) => last_error = error,
                None => return Err(last_error),
            },
            () = sleep(HEAD_START), if waiting.len() > 0 => {}
        }
    }
}
