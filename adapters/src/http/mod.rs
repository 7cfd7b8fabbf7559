//! HTTP and HTTPS for unmodified clients (G9). Every name resolves to one stand-in address, whose
//! connections come here. The shim reads each request, asks the policy, and makes the request itself.

mod addresses;
mod answer;
mod bodies;
mod connection;
mod dns;
mod errand;
mod exchange;
mod message;
mod tls;
mod upstream;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::UnixStream;
use tokio::sync::Semaphore;

use crate::shim::Session;
pub(crate) use addresses::is_shims_own;
pub(crate) use errand::send_again;
pub(crate) use tls::Tls;

/// A look-up cannot be called off, and holds a thread until it ends.
const LOOK_UPS_AT_ONCE: usize = 8;

/// What one activation's requests may use of the proxy.
#[derive(Debug)]
pub(crate) struct Allowance {
    look_ups: Arc<Semaphore>,
    /// Apart from the others, which must not wait for a name server that the code may not hear.
    errand_look_ups: Arc<Semaphore>,
    errands: Semaphore,
    errand_bytes: Semaphore,
}

impl Default for Allowance {
    fn default() -> Self {
        Self {
            look_ups: Arc::new(Semaphore::new(LOOK_UPS_AT_ONCE)),
            errand_look_ups: Arc::new(Semaphore::new(LOOK_UPS_AT_ONCE)),
            errands: Semaphore::new(errand::AT_ONCE),
            errand_bytes: Semaphore::new(errand::MAX_BYTES),
        }
    }
}

/// Serves a connection that the code believes it has made to `peer`.
pub(crate) async fn serve(session: Arc<Session>, peer: SocketAddr, stream: UnixStream) {
    if peer == addresses::NAME_SERVER {
        // A client that breaks the protocol loses its connection, and nothing else happens.
        let _ = dns::serve(stream).await;
    } else {
        connection::serve(session, peer, stream).await;
    }
}
