//! A build's client, whose service is a server on loopback that gives the input's answers.

use std::collections::{BTreeSet, VecDeque};
use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hyper::{Request, Response, StatusCode};
use serde_json::Value;
use tokio::runtime::Builder;
use tokio::task::LocalSet;
use tokio::time::{sleep, timeout};
use trapeze_gg::client::{Build, Options, Remote, Settings};
use trapeze_gg::{Hash, Input, Reference, Thunk, Workspace};

use crate::folder;
use crate::input::text;
use crate::shim::server;
use crate::target::Check;

const MOST_ANSWERS: usize = 16;
/// The clock is paused, and moves this far whenever nothing is ready. It would otherwise jump to a request's timeout.
const TICK: Duration = Duration::from_millis(20);
/// No build pauses this long between its answers.
const HANG: Duration = Duration::from_secs(300);
const PROGRAM: &[u8] = b"program";
const VALUE: &[u8] = b"value";

#[derive(Default)]
struct Service {
    answers: VecDeque<String>,
    requests: Vec<Value>,
}

/// Forces a placeholder for `LAST`, a thunk that needs `FIRST`. Each line of the input is an answer, perhaps after a
/// status. Those two names, `OTHER` (a thunk), `VALUE` and `PROGRAM` stand for hashes, and with `DATA` after them for bytes.
///
/// The build ends. It keeps only blobs that match their hashes, replaces the placeholder with one of them or not at
/// all, and uploads only what it has offered.
pub fn gg_client() -> impl Check {
    let runtime = Builder::new_current_thread()
        .enable_all()
        .start_paused(true)
        .build()
        .unwrap();
    let service = Arc::<Mutex<Service>>::default();
    let shared = service.clone();
    let answer = move |request| std::future::ready(shared.lock().unwrap().answer(&request));
    let (address, listening) = runtime.block_on(server::listen(answer));
    runtime.spawn(async move {
        let _listening = listening;
        loop {
            sleep(TICK).await;
        }
    });
    let first = thunk("first", None);
    let (last, other) = (thunk("last", Some(&first)), thunk("other", None));
    move |input: &[u8]| {
        let mut answers = text(input);
        for (name, bytes) in [
            ("FIRST", &first[..]),
            ("LAST", &last),
            ("OTHER", &other),
            ("VALUE", VALUE),
            ("PROGRAM", PROGRAM),
        ] {
            answers = answers.replace(&format!("{name}DATA"), &BASE64_STANDARD.encode(bytes));
            answers = answers.replace(name, Hash::of(bytes).unwrap().as_str());
        }
        *service.lock().unwrap() = Service {
            answers: answers
                .lines()
                .take(MOST_ANSWERS)
                .map(String::from)
                .collect(),
            requests: Vec::new(),
        };
        let project = folder::temporary();
        let workspace = Workspace::create(project.path()).unwrap();
        let [_, _, goal] = [PROGRAM, &first, &last].map(|it| workspace.add_bytes(it).unwrap());
        let placeholder = format!("#!/usr/bin/env gg-force-and-run\n{goal}\n");
        let file = project.path().join("out");
        fs::write(&file, &placeholder).unwrap();

        let is_built = LocalSet::new().block_on(&runtime, force(workspace, address, &file));
        let (blobs, content) = (checked_blobs(project.path()), fs::read(file).unwrap());
        match is_built {
            true => assert!(
                blobs.contains(&Hash::of(&content).unwrap())
                    && !content.starts_with(b"##GGTHUNK##")
            ),
            false => assert_eq!(content, placeholder.as_bytes()),
        }
        assert_eq!(fs::read_dir(project.path()).unwrap().count(), 2);
        service.lock().unwrap().assert_got_only_what_was_offered();
        is_built
    }
}

/// Makes a thunk with the one output `out`, which may need another's.
fn thunk(name: &str, needed: Option<&[u8]>) -> Vec<u8> {
    let source = |bytes| Reference::from(Hash::of(bytes).unwrap());
    let input = |bytes| Input {
        source: source(bytes),
        name: None,
    };
    let thunk = Thunk {
        program: source(PROGRAM),
        arguments: vec![name.into()],
        variables: Vec::new(),
        values: Vec::new(),
        thunks: Vec::from_iter(needed.map(input)),
        executables: vec![input(PROGRAM)],
        outputs: vec!["out".into()],
        links: Vec::new(),
        timeout: 0,
    };
    thunk.to_bytes().unwrap()
}

async fn force(workspace: Workspace, service: SocketAddr, file: &Path) -> bool {
    let settings = Settings {
        host: format!("http://{service}"),
        namespace: "guest".into(),
        token: None,
        trusts_any_certificate: false,
        retry_timeout: Duration::ZERO,
        lost_after: Duration::from_secs(2),
    };
    let options = Options {
        remote: Some(Remote::new(settings).unwrap()),
        jobs: 1,
        trusts_public_results: false,
        shows_progress: false,
    };
    let build = Build::new(workspace, options);
    let forced = timeout(HANG, build.force(&[file.into()])).await;
    forced.expect("the build never ends").is_ok()
}

/// Returns the hashes of a project's blobs, each of which is its blob's name.
fn checked_blobs(project: &Path) -> BTreeSet<Hash> {
    let check = |path: &Path| {
        let hash = Hash::of_file(path).unwrap();
        assert!(path.ends_with(hash.as_str()));
        hash
    };
    let blobs = fs::read_dir(project.join(".gg/blobs")).unwrap();
    blobs.map(|it| check(&it.unwrap().path())).collect()
}

impl Service {
    /// Gives the next answer. After the last, the client is told that there is no service.
    fn answer(&mut self, request: &Request<Bytes>) -> Response<Bytes> {
        self.requests
            .push(serde_json::from_slice(request.body()).unwrap());
        let line = self.answers.pop_front().unwrap_or("404".into());
        let status = line.get(..3).and_then(|it| it.parse::<StatusCode>().ok());
        let body = &line[if status.is_some() { 3 } else { 0 }..];
        let mut response = Response::new(Bytes::copy_from_slice(body.as_bytes()));
        *response.status_mut() = status
            .filter(|it| !it.is_informational())
            .unwrap_or_default();
        response
    }

    fn assert_got_only_what_was_offered(&self) {
        let mut offered = Vec::new();
        for request in &self.requests {
            let list = |name| request[name].as_array().into_iter().flatten();
            if request["operation"] == "missing" {
                offered.extend(list("hashes"));
            }
            assert!(list("blobs").all(|it| offered.contains(&&it["hash"])));
        }
    }
}
