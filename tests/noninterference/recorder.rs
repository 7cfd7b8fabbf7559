//! An HTTP server on loopback that keeps the requests it gets.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::application::REAL_BUCKET;

/// It is longer than the wait after a raise, so the sends behind it are left to the worker.
const STALL: Duration = Duration::from_millis(300);

pub struct Recorder {
    pub port: u16,
    shared: Arc<Shared>,
    accepting: Option<JoinHandle<()>>,
}

pub struct Request {
    pub line: String,
    pub body: String,
    /// This holds the header `x-key`.
    key: Option<String>,
}

impl Request {
    pub fn is_for_a_bucket(&self) -> bool {
        self.line.contains(&format!(" /{REAL_BUCKET}/"))
    }
}

#[derive(Default)]
struct Shared {
    requests: Mutex<Vec<Request>>,
    is_closed: AtomicBool,
}

impl Recorder {
    /// One that knows the secret answers with the request before, which makes its replies as secret as
    /// that. If the secret is odd, it also stalls at the start of a backlog, and refuses as a bucket.
    pub fn start(secret: Option<u16>) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let (port, shared) = (listener.local_addr().unwrap().port(), Arc::default());
        let own: Arc<Shared> = Arc::clone(&shared);
        let accepting = thread::spawn(move || {
            let mut last = String::new();
            for stream in listener.incoming().flatten() {
                if own.is_closed.load(Ordering::SeqCst) {
                    return;
                }
                // Its sender may have been killed.
                let Ok(request) = read(&stream) else { continue };
                let earlier = std::mem::replace(&mut last, request.line.clone());
                let is_odd = secret.is_some_and(|it| it % 2 == 1);
                let status = match is_odd && request.is_for_a_bucket() {
                    true => "403 Forbidden",
                    false => "200 OK",
                };
                // It quotes a key, as some servers do in their errors, and says which one it is.
                let key = request.key.as_deref();
                let quote = key.map(|it| format!("{it} is key {}", it.rsplit('-').next().unwrap()));
                own.requests.lock().unwrap().push(request);
                if last.contains("/backlog/0") && is_odd {
                    thread::sleep(STALL);
                }
                let body = if secret.is_some() { &earlier } else { "" };
                let body = quote.as_deref().unwrap_or(body);
                let head = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length");
                let _ =
                    (&stream).write_all(format!("{head}: {}\r\n\r\n{body}", body.len()).as_bytes());
            }
        });
        Self {
            port,
            shared,
            accepting: Some(accepting),
        }
    }

    /// Those that have come since the last call.
    pub fn take(&self) -> Vec<Request> {
        std::mem::take(&mut self.shared.requests.lock().unwrap())
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::SeqCst);
        if TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).is_ok() {
            self.accepting.take().map(JoinHandle::join);
        }
    }
}

fn read(stream: &TcpStream) -> io::Result<Request> {
    let (mut stream, mut head) = (BufReader::new(stream), String::new());
    while !head.ends_with("\r\n\r\n") {
        if stream.read_line(&mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    let header = |start| head.lines().find_map(|it| it.strip_prefix(start));
    let length = header("content-length: ");
    let mut body = vec![0; length.map_or(0, |it| it.parse().unwrap())];
    stream.read_exact(&mut body)?;
    Ok(Request {
        line: head.lines().next().unwrap_or_default().into(),
        body: String::from_utf8_lossy(&body).into(),
        key: header("x-key: ").map(Into::into),
    })
}
