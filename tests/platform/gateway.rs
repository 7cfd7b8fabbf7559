//! Stands between a caller and `trapeze dev`, and fails at calls in the ways that OpenWhisk does.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::support::{Client, Dev, NAMESPACE_KEY};

const ID: &str = "00000000000000000000000000000001";

#[derive(Debug, Clone, Copy)]
pub enum Mishap {
    NoContainer,
    /// The call runs, and ends as a sequence does whose next step has no container.
    NoContainerAfterwards,
    /// The call goes to the proxy at this address.
    RunsOn(SocketAddr),
    /// It goes through these two, as a sequence does.
    RunsOnBoth(SocketAddr, SocketAddr),
    /// The call is accepted, and stays in the queue until it is released.
    Queued,
    /// The call runs, and its record never appears.
    Lost,
}

#[derive(Clone)]
pub struct Gateway {
    pub host: String,
    behind: SocketAddr,
    mishaps: Arc<Mutex<VecDeque<Mishap>>>,
    queued: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Gateway {
    /// The first calls meet `mishaps`, one each.
    pub fn start(dev: &Dev, mishaps: &[Mishap]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let gateway = Self {
            host: format!("http://{}", listener.local_addr().unwrap()),
            behind: dev.address,
            mishaps: Arc::new(Mutex::new(mishaps.iter().copied().collect())),
            queued: Arc::default(),
        };
        let own = gateway.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let own = own.clone();
                std::thread::spawn(move || own.serve(&stream));
            }
        });
        gateway
    }

    fn serve(&self, mut stream: &TcpStream) -> Option<()> {
        let mut reader = BufReader::new(stream);
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = (head.iter()).find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        reader.read_exact(&mut body).ok()?;
        let head = head.join("\r\n") + "\r\nconnection: close\r\n\r\n";
        let request = [head.as_bytes(), &body].concat();
        let mishap = head.starts_with("POST");
        let mishap = mishap.then(|| self.mishaps.lock().unwrap().pop_front());
        let (status, body) = match mishap.flatten() {
            None => return stream.write_all(&self.forward(&request)?).ok(),
            Some(Mishap::NoContainer) => (500, no_container()),
            Some(Mishap::NoContainerAfterwards) => {
                self.forward(&request)?;
                (500, no_container())
            }
            Some(Mishap::RunsOn(proxy)) => (200, run_on(&[proxy], &body)?),
            Some(Mishap::RunsOnBoth(first, second)) => (200, run_on(&[first, second], &body)?),
            Some(Mishap::Queued) => {
                self.queued.lock().unwrap().push(request);
                (202, json!({ "activationId": ID }))
            }
            Some(Mishap::Lost) => {
                self.forward(&request)?;
                (202, json!({ "activationId": ID }))
            }
        };
        let reply = format!("HTTP/1.1 {status} So\r\nconnection: close\r\n\r\n{body}");
        stream.write_all(reply.as_bytes()).ok()
    }

    fn forward(&self, request: &[u8]) -> Option<Vec<u8>> {
        let (mut stream, mut reply) = (TcpStream::connect(self.behind).ok()?, Vec::new());
        stream.write_all(request).ok()?;
        stream.read_to_end(&mut reply).ok().map(|_| reply)
    }

    /// Lets the queued calls through, and gives their number.
    pub fn release(&self) -> usize {
        let queued = std::mem::take(&mut *self.queued.lock().unwrap());
        queued.iter().filter_map(|it| self.forward(it)).count()
    }
}

fn run_on(proxies: &[SocketAddr], body: &[u8]) -> Option<Value> {
    let step = |value: Value, proxy: &SocketAddr| {
        let run = json!({ "value": value, "api_key": NAMESPACE_KEY });
        Client(*proxy).post("/run", &run).body
    };
    let result = proxies
        .iter()
        .fold(serde_json::from_slice(body).ok()?, step);
    Some(json!({ "activationId": ID, "response": { "result": result } }))
}

fn no_container() -> Value {
    let result = json!({ "error": "Failed to provision resources to run the action." });
    let response = json!({ "status": "whisk internal error", "result": result });
    json!({ "activationId": ID, "response": response })
}
