//! A connection to the shim, as the supervisor hands it over.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use trapeze_adapters::{StandIn, serve};
use trapeze_monitor::Context;

use super::{HIDDEN, Shim};
use crate::input::has;

pub const API: u16 = 7411;
pub const AWS: u16 = 7412;

/// A `Session` makes the connections of one process.
pub struct Session<'a> {
    pub shim: &'a Shim,
    pub context: Arc<Context>,
    /// This serves the connections in place of the shim, as in a warm-up.
    pub stand_in: Option<StandIn>,
}

impl<'a> Session<'a> {
    pub fn new(shim: &'a Shim, context: Arc<Context>) -> Self {
        Self {
            shim,
            context,
            stand_in: None,
        }
    }

    pub async fn serve(&self, peer: SocketAddr, stream: UnixStream) {
        let (context, tcp) = (self.context.clone(), Arc::default());
        match self.stand_in.clone() {
            Some(stand_in) => stand_in.serve(context, tcp, peer, stream).await,
            None => serve(context, tcp, peer, stream).await,
        }
    }

    /// Sends `bytes` to a loopback port, in writes whose size depends on their length. See [`Self::send`].
    pub fn exchange(&self, port: u16, bytes: &[u8]) -> Vec<u8> {
        let piece = [usize::MAX, usize::MAX, 64, 7, 1][bytes.len() % 5];
        // However long the input, the writes are few.
        let pieces = bytes.chunks(piece.max(bytes.len() / 100));
        self.send(([127, 0, 0, 1], port).into(), pieces)
    }

    /// Writes each piece and then the end of the stream. Returns all that comes back, which has nothing hidden.
    pub fn send<'b>(
        &self,
        peer: SocketAddr,
        pieces: impl IntoIterator<Item = &'b [u8]>,
    ) -> Vec<u8> {
        let mut answer = Vec::new();
        self.shim.runtime.block_on(async {
            let (ours, theirs) = UnixStream::pair().unwrap();
            let (mut reader, mut writer) = ours.into_split();
            let sending = async {
                for piece in pieces {
                    // The shim may have heard enough.
                    let _ = writer.write_all(piece).await;
                    tokio::task::yield_now().await;
                }
                let _ = writer.shutdown().await;
            };
            // A reset comes after all that was sent before it.
            let _ = tokio::join!(
                self.serve(peer, theirs),
                sending,
                reader.read_to_end(&mut answer)
            );
        });
        assert!(!has(&answer, HIDDEN), "{}", answer.escape_ascii());
        answer
    }
}
