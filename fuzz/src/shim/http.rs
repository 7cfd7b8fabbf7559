//! Frames a request, and reads the shim's answer.

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde::de::IgnoredAny;
use serde_json::Value;

use super::connection::Session;
use crate::input::{find, has, text};

#[derive(Debug, Default)]
pub struct Answer {
    /// This is 0 if there was no answer in HTTP/1.
    pub status: u16,
    headers: Vec<(String, String)>,
    /// This is empty in the answer to a HEAD.
    pub body: Vec<u8>,
}

/// Gives a request's body its length, unless the request says how it is framed. Mutations would seldom get that
/// right.
pub fn framed(request: &[u8]) -> Vec<u8> {
    let Some(end) = find(request, "\r\n\r\n") else {
        return request.into();
    };
    let (head, length) = (request[..end].to_ascii_lowercase(), request.len() - end - 4);
    if length == 0 || has(&head, "\ncontent-length") || has(&head, "\ntransfer-encoding") {
        return request.into();
    }
    let header = format!("\r\ncontent-length: {length}");
    [&request[..end], header.as_bytes(), &request[end..]].concat()
}

pub fn in_a_url(bytes: &[u8]) -> String {
    percent_encode(bytes, NON_ALPHANUMERIC).to_string()
}

/// Splits a header into its name, in lower case, and its value. Returns `None` unless it is one line that leaves
/// the framing alone.
pub fn header(line: &[u8]) -> Option<(String, String)> {
    let line = text(line);
    let (name, value) = line
        .split_once(':')
        .filter(|_| !line.contains(['\r', '\n']))?;
    let name = name.to_ascii_lowercase();
    let frames = ["content-length", "transfer-encoding"].contains(&&*name);
    (!frames).then(|| (name, value.trim_matches([' ', '\t']).into()))
}

impl Session<'_> {
    /// Makes one request. `headers` has no final line end, and may be empty.
    pub fn request(&self, port: u16, line: &str, headers: &[u8], body: &[u8]) -> Answer {
        let start = format!("{line} HTTP/1.1\r\ncontent-length: {}\r\n", body.len());
        let end: &[u8] = if headers.is_empty() {
            b"\r\n"
        } else {
            b"\r\n\r\n"
        };
        self.ask(port, &[start.as_bytes(), headers, end, body].concat())
    }

    /// Sends any bytes, and returns the first answer.
    pub fn ask(&self, port: u16, request: &[u8]) -> Answer {
        Answer::first_of(&self.exchange(port, request), request)
    }
}

impl Answer {
    pub fn first_of(bytes: &[u8], request: &[u8]) -> Self {
        if !bytes.starts_with(b"HTTP/1") {
            return Self::default();
        }
        let mut room = vec![httparse::EMPTY_HEADER; 200];
        let mut head = httparse::Response::new(&mut room);
        let rest = &bytes[head.parse(bytes).unwrap().unwrap()..];
        let headers = head.headers.iter();
        let mut answer = Self {
            status: head.code.unwrap(),
            headers: Vec::from_iter(headers.map(|it| (it.name.to_lowercase(), text(it.value)))),
            body: Vec::new(),
        };
        if answer.status == 100 {
            return Self::first_of(rest, request);
        }
        if !request.trim_ascii_start().starts_with(b"HEAD ") {
            let length = answer
                .header("content-length")
                .map(|it| it.parse().unwrap());
            answer.body = rest[..length.unwrap_or(0).min(rest.len())].into();
        }
        answer
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|it| it.0 == name);
        found.map(|(_, value)| &**value)
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn text(&self) -> String {
        text(&self.body)
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    /// Asserts that a body which is said to be JSON is JSON.
    pub fn assert_json_is_valid(&self) {
        let is_json = self
            .header("content-type")
            .is_some_and(|it| it.contains("json"));
        if is_json && !self.body.is_empty() {
            serde_json::from_str::<IgnoredAny>(str::from_utf8(&self.body).unwrap()).unwrap();
        }
    }

    /// Asserts that a refusal is the client's fault, and says why. Only the HTTP server's own have no body.
    pub fn assert_is_explained(&self) {
        let (status, text) = (self.status, self.text());
        assert!(
            status < 500 || [501, 505].contains(&status),
            "{status} {text}"
        );
        let marks = ["\"error\":\"", "\"message\":\"", "<Message>"];
        match self.header("content-type") {
            _ if status < 400 => {}
            None => assert!([400, 414, 431, 505].contains(&status), "{status}"),
            Some(_) => assert!(
                text.is_empty() || marks.iter().any(|it| text.contains(it)),
                "{text}"
            ),
        }
    }
}
