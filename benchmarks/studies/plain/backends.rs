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
use trapeze_adapters::invoke::Deployment;
use trapeze_adapters::shim::{self, Origin, Services, Session, Surroundings};
use trapeze_policy::Label;
use trapeze_proxy::State;

use super::store::Store;
use super::{client, json_reply, listen, reply};

/// Gives the variables that lead there. `user` is what `label()` answers.
pub async fn start(
    (state, deployment): (&State, Arc<Deployment>),
    api_key: String,
    user: Rc<RefCell<String>>,
) -> Vec<(&'static str, String)> {
    let services = Services::new(Surroundings {
        policy: deployment.policy.clone(),
        database: state.database.clone(),
        state_directory: state.directory.clone(),
        sealing_key: None,
        deployment: Some(deployment),
    });
    let services = services.unwrap();
    let session = Session::new(services.clone(), 1 << 20);
    let origin = Origin {
        api_key: Some(api_key),
        ..Origin::default()
    };
    session.begin_from(
        origin,
        Label::public(),
        Instant::now() + Duration::from_secs(24 * 3600),
    );

    let mut variables = services.variables();
    variables.retain(|(name, _)| !matches!(*name, "SMTP_HOST" | "SMTP_PORT"));
    let mut shim_api = String::new();
    for (name, value) in &mut variables {
        if matches!(*name, "TRAPEZE_API" | "AWS_ENDPOINT_URL" | "SMTP_URL") {
            let (scheme, inside) = value.split_once("://").unwrap();
            *value = format!(
                "{scheme}://{}",
                bridge(&session, inside.parse().unwrap()).await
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

/// A real port for one of the shim's.
async fn bridge(session: &Arc<Session>, inside: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, session) = (listener.local_addr().unwrap(), session.clone());
    spawn_local(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            let (mut near, far) = UnixStream::pair().unwrap();
            spawn_local(shim::serve(session.clone(), inside, far));
            spawn_local(async move { tokio::io::copy_bidirectional(&mut stream, &mut near).await });
        }
    });
    address
}
