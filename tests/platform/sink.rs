//! A web server that takes whole requests, and answers none until it is told to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::support::eventually;

#[derive(Clone)]
pub struct Sink {
    pub origin: String,
    heard: Arc<Mutex<Vec<String>>>,
    answers: Arc<AtomicBool>,
}

impl Sink {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let sink = Self {
            origin: format!("http://{}", listener.local_addr().unwrap()),
            heard: Arc::default(),
            answers: Arc::default(),
        };
        let own = sink.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let own = own.clone();
                std::thread::spawn(move || own.serve(&stream));
            }
        });
        sink
    }

    fn serve(&self, mut stream: &TcpStream) -> Option<()> {
        let mut reader = BufReader::new(stream);
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| {
            let line = line.to_ascii_lowercase();
            line.strip_prefix("content-length: ")?.parse().ok()
        });
        let mut body = vec![0; length.unwrap_or(0)];
        reader.read_exact(&mut body).ok()?;
        let request = head.first()?.strip_suffix(" HTTP/1.1")?;
        let entry = format!("{request} {}", body.len());
        self.heard.lock().unwrap().push(entry);
        while !self.answers.load(Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(10));
        }
        let reply = b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";
        stream.write_all(reply).ok()
    }

    pub fn answer(&self) {
        self.answers.store(true, Ordering::SeqCst);
    }

    /// Each is a method, a target and the length of the body.
    pub fn heard(&self) -> Vec<String> {
        self.heard.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<String> {
        eventually("the requests have come", || self.heard().len() >= count);
        self.heard()
    }
}
