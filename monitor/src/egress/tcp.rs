//! TCP connections from an activation. The monitor passes their bytes on unread.

use std::net::Shutdown;
use std::os::fd::AsFd;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncWriteExt, copy};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use trapeze_common::BoxError;
use trapeze_policy::{Endpoint, TcpPermit, TcpRefusal};

use crate::clients::http::{connect, resolve};
use crate::context::{ChannelKind, Context, Fault, TCP_AT_ONCE};

/// When an activation ends, what its code has already written gets this long to leave.
const TIME_TO_FLUSH: Duration = Duration::from_secs(1);
/// A server gets this long to accept a connection from code that is loading, which has no deadline yet.
const TIMEOUT_WHILE_LOADING: Duration = Duration::from_secs(30);

impl Context {
    /// Joins a connection from the sandbox to the server at `endpoint`, if the activation is at exactly that
    /// server's label. Otherwise it closes the connection, and logs why. Drop this when the activation ends.
    pub async fn relay_tcp(self: &Arc<Self>, endpoint: &Endpoint, client: UnixStream) {
        if let Err(cause) = self.try_relay(endpoint, client).await {
            self.note_closed(endpoint, &cause);
        }
    }

    /// Says whether code may connect before its activation has begun.
    pub fn connects_while_loading(&self) -> bool {
        self.policy().label_while_loading().is_some()
    }

    /// Audits a connection that is not HTTP, and whose server has no `[tcp]` table.
    pub fn refuse_unlisted_tcp(&self) {
        self.refuse_outright(ChannelKind::Tcp);
    }

    async fn try_relay(
        self: &Arc<Self>,
        endpoint: &Endpoint,
        client: UnixStream,
    ) -> Result<(), BoxError> {
        let (label, wait) = match self.label() {
            Err(_) if !self.has_begun() => {
                let label = self.policy().label_while_loading();
                (label.ok_or(Fault::NotRunning)?, TIMEOUT_WHILE_LOADING)
            }
            label => (label?, self.timeout()),
        };
        let permit = self.policy().connect_tcp(&label, endpoint);
        let permit = permit.inspect_err(|refusal| self.audit_tcp(refusal))?;
        let slot = self.budgets.tcp.clone().try_acquire_owned().map_err(|_| {
            format!(
                "an activation may have {TCP_AT_ONCE} TCP connections at once; use a smaller pool"
            )
        })?;
        let (_running, ended) = oneshot::channel::<()>();
        let cx = self.clone();
        // A task of its own has the sockets, and the activation's answer waits for it.
        let relaying = self.spawn(async move {
            let _slot = slot;
            let mut work = pin!(relay(&cx, &permit, wait, client, ended));
            let outcome = tokio::select! {
                biased;
                _ = cx.raised_past(&*permit) => Err(format!(
                    "the activation has raised its label, and the server is open only at exactly {label}"
                ).into()),
                outcome = &mut work => outcome,
            };
            if let Err(cause) = outcome {
                cx.note_closed(permit.endpoint(), &cause);
            }
        });
        relaying.await?;
        Ok(())
    }

    fn audit_tcp(&self, refusal: &TcpRefusal) {
        match refusal {
            TcpRefusal::OtherLabel { rule, at } => {
                self.trail()
                    .refused(ChannelKind::Tcp, at, Some(&rule.label));
            }
            _ => self.refuse_outright(ChannelKind::Tcp),
        }
    }

    fn note_closed(&self, endpoint: &Endpoint, cause: &BoxError) {
        self.note(&format_args!(
            "a connection to {endpoint} was closed: {cause}"
        ));
    }
}

/// Passes bytes both ways, until both sides have finished or the activation has `ended`.
async fn relay(
    cx: &Context,
    permit: &TcpPermit,
    wait: Duration,
    mut client: UnixStream,
    ended: oneshot::Receiver<()>,
) -> Result<(), BoxError> {
    let control = std::os::unix::net::UnixStream::from(client.as_fd().try_clone_to_owned()?);
    // This fails only if the code has closed its end, which does as well.
    let shut = |how| drop(control.shutdown(how));
    let (sent, all_is_sent) = oneshot::channel::<()>();
    let passing = async {
        let server = timeout(wait, open(cx, permit)).await;
        let mut server = server.map_err(|_| "the server did not accept it in time")??;
        let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
            (client.split(), server.split());
        // Each direction ends by itself, so that the last bytes of the other are not lost.
        let sending = async {
            let _ = copy(&mut from_client, &mut to_server).await;
            let _ = to_server.shutdown().await;
            shut(Shutdown::Read);
            drop(sent);
        };
        let receiving = async {
            let received = copy(&mut from_server, &mut to_client).await;
            shut(received.map_or(Shutdown::Both, |_| Shutdown::Write));
        };
        tokio::join!(sending, receiving);
        Ok(())
    };
    let flushing = async {
        let _ = ended.await;
        // The code can write no more, so the bytes that are waiting are the last.
        shut(Shutdown::Read);
        tokio::select! {
            _ = all_is_sent => Ok(()),
            () = sleep(TIME_TO_FLUSH) => Err("the activation ended before the server had taken all its bytes".into()),
        }
    };
    tokio::select! {
        biased;
        outcome = passing => outcome,
        outcome = flushing => outcome,
    }
}

async fn open(cx: &Context, permit: &TcpPermit) -> Result<TcpStream, BoxError> {
    let found = resolve(&permit.endpoint().host, &cx.budgets.look_ups).await?;
    // The connection goes to these very addresses, so a second look-up cannot change them.
    let allowed = found.into_iter().map(|address| permit.connect(address));
    let allowed = allowed.collect::<Result<_, _>>();
    let server = connect(allowed.inspect_err(|refusal| cx.audit_tcp(refusal))?).await?;
    server.set_nodelay(true)?;
    Ok(server)
}
