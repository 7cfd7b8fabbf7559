//! The only server that a shim can reach. It is on loopback, and keeps each request for its target to examine.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub struct Server {
    pub address: SocketAddr,
    requests: Arc<Mutex<Vec<Request<Bytes>>>>,
    _listening: JoinSet<()>,
}

/// Answers requests on a new loopback port, until the returned task is dropped.
pub async fn listen<Answering: Future<Output = Response<Bytes>> + Send>(
    answer: impl Fn(Request<Bytes>) -> Answering + Clone + Send + Sync + 'static,
) -> (SocketAddr, JoinSet<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let service = service_fn(move |request: Request<Incoming>| {
        let answer = answer.clone();
        async move {
            let (head, body) = request.into_parts();
            let request = Request::from_parts(head, body.collect().await?.to_bytes());
            hyper::Result::Ok(answer(request).await.map(Full::new))
        }
    });
    let mut listening = JoinSet::new();
    listening.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            let mut http = http1::Builder::new();
            let http = http.max_headers(200);
            tokio::spawn(http.serve_connection(TokioIo::new(stream), service.clone()));
        }
    });
    (address, listening)
}

impl Server {
    /// Starts a server that sends each request's `Authorization` and body back, as some do in their errors.
    pub async fn start() -> Self {
        let requests = Arc::<Mutex<Vec<_>>>::default();
        let kept = requests.clone();
        let echo = move |request: Request<Bytes>| {
            let login = request.headers().get("authorization").map(AsRef::as_ref);
            let reply = [request.body(), login.unwrap_or(&b""[..])].concat();
            kept.lock().unwrap().push(request);
            async { Response::new(reply.into()) }
        };
        let (address, _listening) = listen(echo).await;
        Self {
            address,
            requests,
            _listening,
        }
    }

    pub fn take_requests(&self) -> Vec<Request<Bytes>> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}
