use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

const LONGEST_REQUEST: Duration = Duration::from_secs(200);

/// Like the invoker's, it opens a connection for each request.
#[derive(Debug, Clone, Copy)]
pub struct Client(pub SocketAddr);

#[derive(Debug, Clone, PartialEq)]
pub struct Reply {
    pub status: u16,
    pub text: String,
    pub body: Value,
}

impl Reply {
    /// The body of a 200 without `error`.
    #[track_caller]
    pub fn result(self) -> Value {
        let is_success = self.status == 200 && self.body.get("error").is_none();
        assert!(is_success, "{} {:.4000}", self.status, self.text);
        self.body
    }

    /// The text of `error`, in a reply with this status.
    #[track_caller]
    pub fn error(self, status: u16) -> String {
        assert_eq!(self.status, status, "{:.4000}", self.text);
        let error = self.body["error"].as_str();
        error
            .unwrap_or_else(|| panic!("no error text in {:.4000}", self.text))
            .into()
    }
}

/// The invoker's spelling of a deadline.
pub fn deadline_in(time: Duration) -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    (now + time).as_millis().to_string()
}

impl Client {
    /// Every reply must be JSON with an exact `Content-Length`.
    pub fn request(&self, method: &str, path: &str, body: &[u8]) -> Reply {
        let mut stream = TcpStream::connect(self.0).unwrap();
        stream.set_read_timeout(Some(LONGEST_REQUEST)).unwrap();
        let head = format!(
            "{method} {path} HTTP/1.1\r\nHost: action\r\nConnection: close\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, text) = response.split_once("\r\n\r\n").expect("no HTTP response");
        let head = format!("{}\r\n", head.to_ascii_lowercase());
        super::assert_contains(&head, &format!("\r\ncontent-length: {}\r\n", text.len()));
        super::assert_lacks(&head, "transfer-encoding");
        Reply {
            status: head["HTTP/1.1 ".len()..][..3].parse().unwrap(),
            body: serde_json::from_str(text).unwrap(),
            text: text.into(),
        }
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.request("POST", path, body.to_string().as_bytes())
    }

    /// `fields` is the request's `value`.
    pub fn init_with(&self, fields: Value) -> Reply {
        self.post("/init", &json!({ "value": fields }))
    }

    pub fn init(&self, code: &str) -> Reply {
        self.init_with(json!({ "name": "test", "main": "main", "code": code, "binary": false }))
    }

    pub fn init_binary(&self, bytes: &[u8]) -> Reply {
        self.init_binary_at("main", bytes)
    }

    pub fn init_binary_at(&self, main: &str, bytes: &[u8]) -> Reply {
        let code = BASE64_STANDARD.encode(bytes);
        self.init_with(json!({ "name": "test", "main": main, "code": code, "binary": true }))
    }

    pub fn run(&self, value: Value) -> Reply {
        self.post("/run", &json!({ "value": value }))
    }

    /// `authorization` is the whole header.
    pub fn run_as(&self, authorization: &str, mut value: Value) -> Reply {
        value["__ow_headers"]["authorization"] = authorization.into();
        self.run(value)
    }
}
