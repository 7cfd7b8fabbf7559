//! What an unprotected action finds at its endpoints.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::http::request::Parts;
use serde_json::json;
use tokio::net::{TcpListener, UnixStream};
use tokio::task::spawn_local;
use tokio::time::Instant;
use trapeze_monitor::Deployment;
use trapeze_monitor::Monitor;
use trapeze_monitor::State;
use trapeze_monitor::activation::{Action, Activation, ContextHandle, Process, Request};

use super::store::Store;
use super::{client, json_reply, listen, reply};

/// Gives the variables that lead there. `user` is what `label()` answers.
pub async fn start(
    state: &State,
    deployment: Arc<Deployment>,
    api_key: String,
    user: Rc<RefCell<String>>,
) -> Vec<(&'static str, String)> {
    let resources = state.resources(deployment.policy.clone(), Some(deployment));
    let context = ContextHandle::new(Monitor::new(resources.unwrap()).unwrap(), 1 << 20);
    let request = Request {
        api_key: Some(api_key),
        ..Request::default()
    };
    let (action, time) = (Action::default(), Duration::from_secs(24 * 3600));
    let (activation, input) = Activation::admit(&action, None, request, time)
        .await
        .unwrap();
    let process = Process {
        context: &context,
        ready_at: Instant::now(),
        unguarded: None,
    };
    activation.begin(process, input, |_| {}).await.unwrap();

    let mut variables = trapeze_adapters::variables(true);
    variables.retain(|(name, _)| !matches!(*name, "SMTP_HOST" | "SMTP_PORT"));
    let mut shim_api = String::new();
    for (name, value) in &mut variables {
        if matches!(*name, "TRAPEZE_API" | "AWS_ENDPOINT_URL" | "SMTP_URL") {
            let (scheme, inside) = value.split_once("://").unwrap();
            *value = format!(
                "{scheme}://{}",
                bridge(&context, inside.parse().unwrap()).await
            );
        }
        if *name == "TRAPEZE_API" {
            shim_api = value.clone();
        }
    }
    let shared = Rc::new((Store::open(state), client(), shim_api, user));
    let own = listen(async move |head: Parts, body: Bytes| {
        let (store, http, shim_api, user) = &*shared;
        match head.uri.path() {
            "/v1/label" => json_reply(&json!({ "label": *user.borrow() })),
            path if path.starts_with("/v1/invoke/") || path.starts_with("/v1/streams/") => {
                let query = head.uri.query().unwrap_or_default();
                let query = if query.contains("label=") {
                    "blocking=false"
                } else {
                    query
                };
                let answered = http
                    .post(format!("{shim_api}{path}?{query}"))
                    .body(body)
                    .send()
                    .await
                    .unwrap();
                reply(
                    answered.status().as_u16(),
                    "application/json",
                    answered.bytes().await.unwrap(),
                )
            }
            _ => store.answer(&head, body).await,
        }
    });
    let own = format!("http://{}", own.await);
    variables.extend(["TRAPEZE_API", "AWS_ENDPOINT_URL_S3"].map(|name| (name, own.clone())));
    variables
}

/// Opens a real port that leads to one of the shim's.
async fn bridge(context: &ContextHandle, inside: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, context) = (listener.local_addr().unwrap(), context.clone());
    spawn_local(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            let (mut near, far) = UnixStream::pair().unwrap();
            spawn_local(trapeze_adapters::serve(
                context.context(),
                Default::default(),
                inside,
                far,
            ));
            spawn_local(async move { tokio::io::copy_bidirectional(&mut stream, &mut near).await });
        }
    });
    address
}
