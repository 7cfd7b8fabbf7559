//! HTTP on a connection from the sandbox.

use std::convert::Infallible;
use std::error::Error;

use hyper::body::{Body, Incoming};
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};

/// A connection has a buffer of this size, unless its protocol allows more. A request's head must fit in it.
pub(crate) const BUFFER_BYTES: usize = 32 * 1024;
/// A connection may have this many HTTP/2 streams at once. With the window, that bounds the memory it holds.
const STREAMS_AT_ONCE: u32 = 8;

/// Serves HTTP/1 and HTTP/2, which the JavaScript SDK's Kinesis client insists on. A request's head must
/// fit in `buffer_bytes`.
pub(crate) async fn serve_http<Answering, Content>(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    buffer_bytes: usize,
    answer: impl Fn(Request<Incoming>) -> Answering,
) where
    Answering: Future<Output = Response<Content>> + Send + 'static,
    Content: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
{
    let service = service_fn(move |request| {
        let answering = answer(request);
        async { Ok::<_, Infallible>(answering.await) }
    });
    let window = u32::try_from(buffer_bytes).ok();
    let mut builder = Builder::new(TokioExecutor::new());
    builder
        .http1()
        .max_buf_size(buffer_bytes)
        .half_close(true)
        .auto_date_header(false)
        .http2()
        .max_concurrent_streams(STREAMS_AT_ONCE)
        .initial_stream_window_size(window)
        .initial_connection_window_size(window.map(|bytes| bytes * STREAMS_AT_ONCE))
        .auto_date_header(false);
    // A client that breaks the protocol loses its connection, and nothing else happens.
    let _ = builder
        .serve_connection(TokioIo::new(stream), service)
        .await;
}
