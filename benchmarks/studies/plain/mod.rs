//! The unprotected side: `trapeze dev`'s platform, with this program in the place of each proxy.
//!
//! It has no sandbox, no login and no label. A Node action's process is reused, and keys and objects are
//! rows of a plain table. Streams, workflows and mail are Trapeze's own, with one label, so that they stand
//! for the same outside services on both sides.

mod backends;
mod proxy;
mod store;

use std::convert::Infallible;
use std::process::Command;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::http::request::Parts;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::{LocalSet, spawn_local};
use trapeze_application::{dev, worker};
use trapeze_monitor::State;

use crate::support::{Home, block_on};

pub const STORE_FILE: &str = "plain.db";
const DEV: &str = "__plain-dev";

type HttpReply = hyper::Response<Full<Bytes>>;

/// Makes the unprotected side's command.
pub fn command(home: &Home) -> Command {
    std::fs::write(
        home.path("app/policy.toml"),
        "[labels]\n[auth]\nanonymous = true",
    )
    .unwrap();
    let (usual, mut command) = (home.command(), this_program());
    let variables = usual
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    command
        .arg(DEV)
        .env_clear()
        .envs(variables)
        .current_dir(home.path(""));
    command.env("TRAPEZE_PROGRAM", usual.get_program());
    command
}

fn this_program() -> Command {
    Command::new(std::env::current_exe().unwrap())
}

/// Runs this process as a part of the unprotected side if it was started as one, and says whether it was.
pub fn take_over() -> bool {
    match std::env::args().nth(1).as_deref() {
        Some(DEV) => block_on(LocalSet::new().run_until(serve_platform())),
        Some("proxy") => block_on(LocalSet::new().run_until(proxy::run())),
        _ => return false,
    }
    true
}

async fn serve_platform() {
    let state = State::from_environment().unwrap();
    store::create(&state).await;
    let settings = dev::Settings {
        folder: "app".into(),
        listen: "127.0.0.1:0".into(),
        namespace_key: std::env::var("TRAPEZE_AUTH").ok(),
        proxies: None,
        worker: Some(worker::Settings::new(Duration::from_secs(30), 16).unwrap()),
        openings: Default::default(),
        records_warmup: false,
        state,
        trapeze: this_program,
    };
    let mut terminate = signal(SignalKind::terminate()).unwrap();
    dev::serve(settings, async { terminate.recv().await.unwrap() })
        .await
        .unwrap();
}

/// Serves HTTP on a new port, and gives its address.
async fn listen(answer: impl AsyncFn(Parts, Bytes) -> HttpReply + Clone + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    spawn_local(async move {
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            let answer = answer.clone();
            let service = hyper::service::service_fn(
                move |request: hyper::Request<hyper::body::Incoming>| {
                    let (answer, (head, body)) = (answer.clone(), request.into_parts());
                    async move {
                        Ok::<_, Infallible>(
                            answer(head, body.collect().await.unwrap().to_bytes()).await,
                        )
                    }
                },
            );
            spawn_local(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        }
    });
    address
}

fn reply(status: u16, content_type: &str, body: impl Into<Bytes>) -> HttpReply {
    let reply = hyper::Response::builder()
        .status(status)
        .header("content-type", content_type);
    reply.body(Full::new(body.into())).unwrap()
}

fn json_reply(body: &serde_json::Value) -> HttpReply {
    reply(200, "application/json", body.to_string())
}

fn client() -> reqwest::Client {
    reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .build()
        .unwrap()
}
