//! An S3 server (moto), behind a tap that counts what reaches it and can make it misbehave.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use nix::sys::signal::Signal;

use crate::support::{Output, Server, free_port, python};

const RECORDED_BYTES: usize = 1 << 20;
const OVERLOADED: &[u8] =
    b"HTTP/1.1 503 Slow Down\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

#[derive(Default)]
pub struct Tap {
    pub connections: usize,
    pub open: usize,
    /// The start of what has been sent.
    pub received: Vec<u8>,
    /// So many connections get a 503.
    pub overloads: usize,
    pub is_silent: bool,
}

pub struct S3Server {
    _moto: Server,
    direct: u16,
    tapped: u16,
    pub tap: Arc<Mutex<Tap>>,
}

impl S3Server {
    /// It has a bucket named `real`.
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    pub fn start_with(variables: &[(&str, &str)]) -> Self {
        let direct = free_port();
        let mut command = python();
        command.envs(variables.iter().copied()).args([
            "-m",
            "moto.server",
            "-H",
            "127.0.0.1",
            "-p",
            &direct.to_string(),
        ]);
        let _moto = Server::start(&mut command, direct, Signal::SIGKILL);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            _moto,
            direct,
            tapped: listener.local_addr().unwrap().port(),
            tap: Arc::default(),
        };
        let tap = server.tap.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let tap = tap.clone();
                std::thread::spawn(move || {
                    // Either side may hang up.
                    let _ = relay(client, direct, &tap);
                    tap.lock().unwrap().open -= 1;
                });
            }
        });
        server.ask("s3.create_bucket(Bucket='real')");
        server
    }

    /// Policy lines that name its bucket.
    pub fn place(&self) -> String {
        format!("bucket = \"real\"\nendpoint = \"{}\"\n", self.endpoint())
    }

    pub fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}", self.tapped)
    }

    pub fn received(&self) -> String {
        String::from_utf8_lossy(&self.tap.lock().unwrap().received).into()
    }

    /// What Python statements print that use `s3` or `client(service)`, past the tap.
    pub fn ask(&self, statements: &str) -> String {
        let start = format!(
            "import boto3\nclient = lambda name: boto3.client(name, 'us-east-1', endpoint_url='http://127.0.0.1:{}', \
             aws_access_key_id='test', aws_secret_access_key='test')\ns3 = client('s3')",
            self.direct
        );
        Output::of(
            python().args(["-c", &format!("{start}\n{statements}")]),
            b"",
        )
        .success()
    }

    pub fn keys(&self) -> Vec<String> {
        let listed = self.ask("for found in s3.list_objects_v2(Bucket='real').get('Contents', []): print(found['Key'])");
        listed.lines().map(String::from).collect()
    }
}

fn relay(mut client: TcpStream, port: u16, tap: &Mutex<Tap>) -> io::Result<()> {
    let (is_overloaded, is_silent) = {
        let mut tap = tap.lock().unwrap();
        let state = (tap.overloads > 0, tap.is_silent);
        (tap.connections, tap.open, tap.overloads) = (
            tap.connections + 1,
            tap.open + 1,
            tap.overloads.saturating_sub(1),
        );
        state
    };
    if is_overloaded || is_silent {
        client.peek(&mut [0])?;
        client.write_all(if is_overloaded { OVERLOADED } else { b"" })?;
        return io::copy(&mut client, &mut io::sink()).map(drop);
    }
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    let (mut replies, mut back) = (server.try_clone()?, client.try_clone()?);
    std::thread::spawn(move || {
        io::copy(&mut replies, &mut back).and_then(|_| back.shutdown(Shutdown::Write))
    });
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = client.read(&mut buffer)? {
        let received = &mut tap.lock().unwrap().received;
        received.extend(
            buffer[..length]
                .iter()
                .take(RECORDED_BYTES - received.len()),
        );
        server.write_all(&buffer[..length])?;
    }
    server.shutdown(Shutdown::Both)
}
