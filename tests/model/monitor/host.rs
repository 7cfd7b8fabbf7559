//! Plays OpenWhisk. It runs nothing, but hands each call to the test, which answers when it likes.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};

type Records = Arc<Mutex<HashMap<String, Value>>>;

pub struct Host {
    pub url: String,
    calls: mpsc::UnboundedReceiver<Posted>,
    records: Records,
}

/// A `Posted` is a call that waits for OpenWhisk's reply.
pub struct Posted {
    pub action: String,
    pub parameters: String,
    pub reply: oneshot::Sender<Value>,
}

pub fn activation_id(id: usize) -> String {
    format!("{id:032x}")
}

impl Host {
    pub async fn start(address: &str) -> Self {
        let listener = TcpListener::bind(address).await.unwrap();
        let (sender, calls) = mpsc::unbounded_channel();
        let host = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            calls,
            records: Records::default(),
        };
        let records = host.records.clone();
        let service = service_fn(move |request| serve(request, sender.clone(), records.clone()));
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(
                    http1::Builder::new().serve_connection(TokioIo::new(stream), service.clone()),
                );
            }
        });
        host
    }

    pub async fn next_call(&mut self) -> Posted {
        let call = tokio::time::timeout(Duration::from_secs(60), self.calls.recv()).await;
        call.expect("the model expects a call that has not come")
            .unwrap()
    }

    /// Keeps an activation's record, and returns it.
    pub fn record(&self, id: usize, result: &Value) -> Value {
        let record = json!({ "activationId": activation_id(id), "response": { "result": result } });
        self.records
            .lock()
            .unwrap()
            .insert(activation_id(id), record.clone());
        record
    }

    /// Forgets all records. No call may be left over.
    pub fn reset(&mut self) {
        assert!(
            self.calls.is_empty(),
            "a call has come that the model does not expect"
        );
        self.records.lock().unwrap().clear();
    }
}

async fn serve(
    request: Request<Incoming>,
    calls: mpsc::UnboundedSender<Posted>,
    records: Records,
) -> Result<Response<Full<Bytes>>, Infallible> {
    let name = request.uri().path().rsplit('/').next().unwrap().to_owned();
    let found = if request.method() == "GET" {
        records.lock().unwrap().get(&name).cloned()
    } else {
        let body = request.into_body().collect().await.unwrap().to_bytes();
        let (reply, replied) = oneshot::channel();
        let parameters = String::from_utf8(body.into()).unwrap();
        drop(calls.send(Posted {
            action: name,
            parameters,
            reply,
        }));
        replied.await.ok()
    };
    let response = Response::builder().status(
        found
            .as_ref()
            .map_or(StatusCode::NOT_FOUND, |_| StatusCode::OK),
    );
    Ok(response.body(json!(found).to_string().into()).unwrap())
}
