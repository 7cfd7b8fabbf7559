//! The proxy's ends of one sandboxed process's pipes, and of its connections to the shim.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::task::{Context, Waker};

use nix::fcntl::{F_SETFL, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::io::AsyncWriteExt;
use tokio::net::unix::pipe::{Receiver, Sender};
use tokio::task::JoinSet;
use trapeze_adapters::{StandIn, TcpDirectory};
use trapeze_monitor::activation::ContextHandle;
use trapeze_policy::Endpoint;
use trapeze_sandbox::{Command, Streams};

use crate::language::Source;

const MAX_CONNECTIONS: usize = 64;
const READ_BYTES: usize = 64 * 1024;

/// A `ProcessStreams` moves bytes to and from one process, and never blocks on it.
pub(super) struct ProcessStreams {
    context: ContextHandle,
    command: Option<OwnedFd>,
    stdin: Option<OwnedFd>,
    channel: OwnedFd,
    /// These read the process's outputs, in the order of [`Source`]. Each is `None` after its end of file.
    outputs: [Option<Receiver>; 3],
    tcp: Arc<TcpDirectory>,
    connections: JoinSet<()>,
    /// These connections to TCP servers wait for the process's request, which brings its label.
    held: Vec<(SocketAddr, UnixStream)>,
    has_dialled_a_server: bool,
    /// This serves the connections of a process that is being warmed, in place of the shim.
    stand_in: Option<StandIn>,
    writes: JoinSet<io::Result<()>>,
}

impl ProcessStreams {
    pub fn new(
        streams: Streams,
        context: ContextHandle,
        tcp: Arc<TcpDirectory>,
    ) -> io::Result<Self> {
        let channel = OwnedFd::from(streams.channel);
        let [stdout, stderr, replies] = [streams.stdout, streams.stderr, channel.try_clone()?]
            .map(|stream| non_blocking(stream).and_then(Receiver::from_owned_fd_unchecked));
        Ok(Self {
            context,
            command: streams.command,
            stdin: Some(streams.stdin),
            channel,
            outputs: [Some(stdout?), Some(stderr?), Some(replies?)],
            tcp,
            connections: JoinSet::new(),
            held: Vec::new(),
            has_dialled_a_server: false,
            stand_in: None,
            writes: JoinSet::new(),
        })
    }

    /// Sends a confined process its command and its standard input.
    pub fn execute(&mut self, command: &Command, stdin: Vec<u8>) {
        let pipes = [self.stdin.take(), self.command.take()];
        for (pipe, bytes) in pipes.into_iter().zip([stdin, command.to_bytes()]) {
            self.write(pipe, bytes);
        }
    }

    /// Sends the runner a message. It answers each before it is sent another.
    pub fn send(&mut self, message: Vec<u8>) {
        self.write(self.channel.try_clone().ok(), message);
    }

    /// Says whether the process has died, which the kernel knows before the supervisor can say so.
    pub fn has_hung_up(&self) -> bool {
        let mut polled = [PollFd::new(self.channel.as_fd(), PollFlags::empty())];
        poll(&mut polled, PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
    }

    /// Writes and closes. A process that does not take its input fails in some other way.
    fn write(&mut self, stream: Option<OwnedFd>, bytes: Vec<u8>) {
        let Some(stream) = stream.and_then(|stream| non_blocking(stream).ok()) else {
            return;
        };
        let written = nix::unistd::write(&stream, &bytes).unwrap_or(0);
        if written < bytes.len() {
            self.writes.spawn(async move {
                let mut stream = Sender::from_owned_fd_unchecked(stream)?;
                stream.write_all(&bytes[written..]).await
            });
        }
    }

    /// Has the shim serve a new connection, which belongs to this process's context and to no other (G4).
    pub fn connect(&mut self, peer: SocketAddr, stream: UnixStream) {
        while self.connections.try_join_next().is_some() {}
        if self.connections.len() >= MAX_CONNECTIONS {
            return;
        }
        let stream = stream
            .set_nonblocking(true)
            .and_then(|()| tokio::net::UnixStream::from_std(stream));
        let Ok(stream) = stream else { return };
        let (context, tcp) = (self.context.context(), self.tcp.clone());
        if let Some(stand_in) = self.stand_in.clone() {
            let serving = stand_in.serve(context, tcp, peer, stream);
            self.connections.spawn(serving);
            return;
        }
        self.has_dialled_a_server |= tcp.server_at(peer).is_some();
        let mut serving = Box::pin(trapeze_adapters::serve(context, tcp, peer, stream));
        // A relay begins at once. The activation may end before a new task would run, and the bytes that its
        // code has written must still leave.
        let mut at_once = Context::from_waker(Waker::noop());
        if self.tcp.server_at(peer).is_none() || serving.as_mut().poll(&mut at_once).is_pending() {
            self.connections.spawn(serving);
        }
    }

    /// Takes a connection that was made before the process's request. If it must wait for that, this gives
    /// its server.
    pub fn connect_early(&mut self, peer: SocketAddr, stream: UnixStream) -> Option<Endpoint> {
        let must_wait = !self.has_stand_in() && !self.context.context().connects_while_loading();
        let server = self.tcp.server_at(peer).filter(|_| must_wait).cloned();
        match server {
            None => self.connect(peer, stream),
            Some(_) if self.held.len() < MAX_CONNECTIONS => self.held.push((peer, stream)),
            Some(_) => {}
        }
        server
    }

    pub fn holds_connections(&self) -> bool {
        !self.held.is_empty()
    }

    /// Has the shim serve the connections that have waited for the request.
    pub fn release_connections(&mut self) {
        for (peer, stream) in std::mem::take(&mut self.held) {
            self.connect(peer, stream);
        }
    }

    pub fn has_dialled_a_server(&self) -> bool {
        self.has_dialled_a_server || self.holds_connections()
    }

    /// Ends its connections to the shim, and has the stand-in serve all later ones.
    pub fn use_stand_in(&mut self) {
        self.hang_up();
        self.stand_in = Some(StandIn::default());
    }

    pub fn has_stand_in(&self) -> bool {
        self.stand_in.is_some()
    }

    /// Says how often the stand-in has been called since this was last asked.
    pub fn take_stand_in_calls(&self) -> usize {
        self.stand_in.as_ref().map_or(0, StandIn::take_calls)
    }

    /// Ends its connections to the shim.
    pub fn hang_up(&mut self) {
        self.connections.abort_all();
    }

    /// Waits for the next output. It is safe to cancel, and never returns once every stream has ended.
    pub async fn read(&mut self) -> (Source, Vec<u8>) {
        loop {
            let [stdout, stderr, channel] = &self.outputs;
            let (source, bytes) = tokio::select! {
                bytes = read_when_ready(stdout) => (Source::Stdout, bytes),
                bytes = read_when_ready(stderr) => (Source::Stderr, bytes),
                bytes = read_when_ready(channel) => (Source::Channel, bytes),
            };
            match bytes {
                Ok(bytes) if !bytes.is_empty() => return (source, bytes),
                _ => self.outputs[source as usize] = None,
            }
        }
    }

    /// Gives output that is waiting now. End of file is never waited for, since code can put it off.
    pub fn read_waiting(&self, source: Source) -> Option<Vec<u8>> {
        let stream = self.outputs[source as usize].as_ref()?;
        let bytes = read_some(stream).ok();
        bytes.filter(|bytes| !bytes.is_empty())
    }
}

async fn read_when_ready(stream: &Option<Receiver>) -> io::Result<Vec<u8>> {
    let Some(stream) = stream else {
        return std::future::pending().await;
    };
    loop {
        // A flood of output must leave time for timers and the shim.
        tokio::task::consume_budget().await;
        stream.readable().await?;
        match stream.try_io(|| read_some(stream)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            read => return read,
        }
    }
}

/// Reads from the kernel, whatever tokio last heard of the stream.
fn read_some(stream: &Receiver) -> io::Result<Vec<u8>> {
    thread_local! {
        static BUFFER: std::cell::RefCell<Vec<u8>> = vec![0; READ_BYTES].into();
    }
    BUFFER.with_borrow_mut(|buffer| {
        let count = nix::unistd::read(stream, buffer)?;
        Ok(buffer[..count].to_vec())
    })
}

fn non_blocking(stream: OwnedFd) -> io::Result<OwnedFd> {
    fcntl(stream.as_fd(), F_SETFL(OFlag::O_NONBLOCK))?;
    Ok(stream)
}
