//! Answers DNS over TCP and UDP. A real query would carry data out, so none is made: every name but
//! `localhost` gets a stand-in address.

use std::io;
use std::net::Ipv4Addr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use trapeze_monitor_api::http::Host;

use crate::endpoints::STAND_IN;
use crate::tcp::TcpDirectory;

const HEADER_BYTES: usize = 12;
/// A question fits in this much of a datagram. The rest is not read.
const DATAGRAM_BYTES: usize = 512;
const MAX_NAME_BYTES: usize = 255;
const MAX_PART_BYTES: u8 = 63;
const TYPE_A: [u8; 4] = [0, 1, 0, 1];
const TYPE_AAAA: [u8; 4] = [0, 28, 0, 1];
const TYPE_PTR: [u8; 4] = [0, 12, 0, 1];
const NO_ERROR: u8 = 0;
const FORMAT_ERROR: u8 = 1;
const NOT_IMPLEMENTED: u8 = 4;

pub(crate) async fn serve(tcp: &TcpDirectory, stream: UnixStream) {
    // A client that breaks the protocol loses its connection, and nothing else happens.
    let _ = answer_all(tcp, stream).await;
}

/// Serves a socket on which each read and each write is one datagram.
pub(crate) async fn serve_datagrams(tcp: &TcpDirectory, mut socket: UnixStream) {
    let mut query = [0; DATAGRAM_BYTES];
    // After a short `read`, Tokio would take the socket for empty, although another datagram may wait.
    while socket.readable().await.is_ok() {
        let answer = match socket.try_read(&mut query) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
            read => read.ok().and_then(|length| answer(tcp, &query[..length])),
        };
        let Some(answer) = answer else { return };
        if socket.write_all(&answer).await.is_err() {
            return;
        }
    }
}

async fn answer_all(tcp: &TcpDirectory, mut stream: UnixStream) -> io::Result<()> {
    loop {
        let mut query = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut query).await?;
        let answer = answer(tcp, &query).ok_or(io::ErrorKind::InvalidData)?;
        let length = u16::try_from(answer.len()).map_err(io::Error::other)?;
        let framed = [&length.to_be_bytes(), &answer[..]].concat();
        stream.write_all(&framed).await?;
    }
}

fn answer(tcp: &TcpDirectory, query: &[u8]) -> Option<Vec<u8>> {
    let (header, rest) = query.split_first_chunk::<HEADER_BYTES>()?;
    let question = question(rest).filter(|_| header[4..6] == [0, 1]);
    let is_plain_query = header[2] & 0xf8 == 0;
    let (code, has_address) = match question.and_then(<[u8]>::last_chunk) {
        None => (FORMAT_ERROR, false),
        Some(&TYPE_A) if is_plain_query => (NO_ERROR, true),
        // A server looks its own name up as it starts, and musl would ignore an error until its timeout.
        Some(&TYPE_AAAA | &TYPE_PTR) if is_plain_query => (NO_ERROR, false),
        Some(_) => (NOT_IMPLEMENTED, false),
    };
    // The query's id, operation and wish for recursion; "response" and "recursion available".
    let mut answer = vec![header[0], header[1], 0x80 | header[2] & 0x79, 0x80 | code];
    answer.extend([
        0,
        question.is_some().into(),
        0,
        has_address.into(),
        0,
        0,
        0,
        0,
    ]);
    answer.extend(question.unwrap_or_default());
    if has_address {
        // A pointer to the question's name, its type, a lifetime of 0, and 4 bytes of data.
        answer.extend([0xc0, HEADER_BYTES as u8]);
        answer.extend(TYPE_A);
        answer.extend([0, 0, 0, 0, 0, 4]);
        let address = match host(rest) {
            // Node's own resolver, which nodemailer uses, asks for this name too.
            Some(Host::Name(name)) if name == "localhost" => Some(Ipv4Addr::LOCALHOST),
            host => host.and_then(|host| tcp.stand_in(&host)),
        };
        answer.extend(address.unwrap_or(STAND_IN).octets());
    }
    Some(answer)
}

/// Reads the name that a question begins with.
fn host(mut question: &[u8]) -> Option<Host> {
    let mut parts = Vec::new();
    while let Some((&length @ 1.., rest)) = question.split_first() {
        let (part, rest) = rest.split_at_checked(length.into())?;
        parts.push(str::from_utf8(part).ok()?);
        question = rest;
    }
    Host::parse(&parts.join(".")).ok()
}

/// Returns the name, type and class that `bytes` begin with.
fn question(bytes: &[u8]) -> Option<&[u8]> {
    let mut at = 0;
    while at < MAX_NAME_BYTES {
        match *bytes.get(at)? {
            0 => return bytes.get(..at + 1 + TYPE_A.len()),
            length @ ..=MAX_PART_BYTES => at += 1 + usize::from(length),
            _ => return None,
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: &[u8] = b"id\x01\0\0\x01\0\0\0\0\0\0";

    fn ask(question: &[u8]) -> Vec<u8> {
        answer(&TcpDirectory::default(), &[HEADER, question].concat()).unwrap()
    }

    #[test]
    fn only_an_address_query_gets_a_record() {
        let address = ask(b"\x01a\x04test\0\0\x01\0\x01");
        assert_eq!(address[..8], *b"id\x81\x80\0\x01\0\x01");
        assert!(address.ends_with(&STAND_IN.octets()));
        assert_eq!(ask(b"\x01a\0\0\x1c\0\x01")[3..8], *b"\x80\0\x01\0\0");
        assert_eq!(ask(b"\x01a\0\0\x0c\0\x01")[3..8], *b"\x80\0\x01\0\0");
        assert_eq!(ask(b"\x01a\0\0\x10\0\x01")[3..8], *b"\x84\0\x01\0\0");
    }

    #[test]
    fn a_malformed_query_gets_a_format_error() {
        let too_long = [&b"\x01a".repeat(200), &b"\0\0\x01\0\x01"[..]].concat();
        for question in [
            &b""[..],
            b"\x05a",
            b"\xc0\x0c\0\x01\0\x01",
            b"\0\0",
            &too_long,
        ] {
            assert_eq!(ask(question), b"id\x81\x81\0\0\0\0\0\0\0\0");
        }
        assert_eq!(answer(&TcpDirectory::default(), b"short"), None);
    }
}
