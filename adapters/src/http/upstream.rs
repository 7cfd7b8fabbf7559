//! Opens a connection to a real server: look-up, check of each address, TCP and TLS.

use std::io;
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Body;
use hyper::client::conn::http1::{Builder, Connection, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use tokio_rustls::rustls::pki_types::ServerName;
use trapeze_policy::{AddressPermit, Host, HttpRefusal, RequestPermit, Scheme};

use super::answer::{Cause, Failure};
use crate::shim::Session;

/// How long one address is tried before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 8;
/// It bounds a reply's head too.
const BUFFER_BYTES: usize = 64 * 1024;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Nothing moves unless the second half is polled.
type Opened<B> = (SendRequest<B>, Connection<TokioIo<Box<dyn Stream>>, B>);

pub(super) async fn open<B>(
    session: &Session,
    permit: &RequestPermit,
    look_ups: &Arc<Semaphore>,
) -> Result<Opened<B>, Failure>
where
    B: Body<Data = Bytes, Error: Into<Cause>> + 'static,
{
    let origin = permit.origin();
    let failed = |cause| Failure::Unreachable(origin.clone(), cause);
    let found = resolve(&origin.host, look_ups).await.map_err(failed)?;
    // The connection goes to these very addresses, so a second look-up cannot change them.
    let allowed = found.iter().flat_map(|&address| permit.connect(address));
    let allowed: Vec<_> = allowed.take(MAX_ADDRESSES).collect();
    if allowed.is_empty() && !found.is_empty() {
        return Err(HttpRefusal::Special(origin.clone()).into());
    }
    let opening = async {
        let stream = connect(allowed).await?;
        stream.set_nodelay(true)?;
        let stream: Box<dyn Stream> = match origin.scheme {
            Scheme::Http => Box::new(stream),
            Scheme::Https => {
                let name = ServerName::try_from(origin.host.bare())?;
                let connector = session.services().http.connector().await?;
                Box::new(connector.connect(name, stream).await?)
            }
        };
        let mut http = Builder::new();
        http.max_buf_size(BUFFER_BYTES).preserve_header_case(true);
        Ok(http.handshake(TokioIo::new(stream)).await?)
    };
    opening.await.map_err(failed)
}

async fn resolve(host: &Host, look_ups: &Arc<Semaphore>) -> Result<Vec<IpAddr>, Cause> {
    let name = match host {
        Host::Address(address) => return Ok(vec![*address]),
        Host::Name(name) => name.clone(),
    };
    // RFC 6761: these are this machine, and no name server is asked.
    if name.ends_with(".localhost") {
        return Ok(super::addresses::LOCALHOST.into());
    }
    let turn = look_ups.clone().acquire_owned().await?;
    let found = spawn_blocking(move || {
        let _turn = turn;
        (name, 0).to_socket_addrs()
    });
    Ok(found.await??.map(|address| address.ip()).collect())
}

/// The first address that answers.
async fn connect(permits: Vec<AddressPermit>) -> io::Result<TcpStream> {
    let (mut waiting, mut attempts) = (permits.into_iter(), JoinSet::new());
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
