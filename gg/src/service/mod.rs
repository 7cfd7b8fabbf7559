//! The three actions of the build service. Each runs in the sandbox, at its tenant's label, and answers
//! one request from standard input.

mod shim;
mod transfers;

use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use crate::Hash;
use crate::executor::execute;
use crate::storage::{Storage, read_thunk, result_key};
use crate::wire::{
    BATCH, Execution, FETCH_FAILURE, Item, OPERATIONAL_FAILURE, Request, Response, Results,
    StoreReply,
};
use shim::Shim;

/// These files make up the service's application. Each is given as a name and its text.
pub const FILES: [(&str, &str); 5] = [
    ("trapeze.toml", include_str!("../../service/trapeze.toml")),
    ("policy.toml", include_str!("../../service/policy.toml")),
    ("execute.sh", include_str!("../../service/execute.sh")),
    ("store.sh", include_str!("../../service/store.sh")),
    (
        "open-source.sh",
        include_str!("../../service/open-source.sh"),
    ),
];
pub(crate) const UNAVAILABLE: &str = "the storage is unavailable just now";
/// Once a request has run this long, its response is also stored for the client to fetch. OpenWhisk waits for
/// a minute, some of which may have gone on a queue.
const MAY_BE_LATE: Duration = Duration::from_secs(10);
const MAX_INLINE_THUNK_BYTES: u64 = 64 * 1024;
/// One reply holds at most this many bytes of results. The client runs a thunk whose result is left out.
const MAX_RESULTS_BYTES: usize = 900 * 1024;

/// Runs the action `execute`, `store` or `open-source` on the request in `input`, and returns its result.
pub fn answer(action: &str, mut input: impl Read) -> Value {
    let mut attempt = || {
        let (shim, mut request) = (Shim::from_environment()?, Vec::new());
        input.read_to_end(&mut request)?;
        let parse = || serde_json::from_slice(&request).context("the request is malformed");
        Ok(match action {
            "execute" => json!(run_thunks(&shim, &request)),
            "store" => json!(serve(&shim, parse()?)?),
            "open-source" => json!(publish(&shim, parse()?)?),
            _ => bail!("there is no action {action:?}"),
        })
    };
    attempt().unwrap_or_else(|error| json!({ "error": { "message": format!("{error:#}") } }))
}

fn run_thunks(shim: &Shim, request: &[u8]) -> Response {
    let refusal = |return_code, why: String| Response {
        return_code,
        stdout: format!("gg: {why}\n"),
        ..Response::default()
    };
    let thunks = match serde_json::from_slice::<Execution>(request) {
        Ok(execution) => execution.thunks,
        Err(why) => {
            return refusal(
                OPERATIONAL_FAILURE,
                format!("the request is malformed: {why}"),
            );
        }
    };
    let (began, mut response) = (Instant::now(), Response::default());
    for Item { hash, data, .. } in &thunks {
        let uploaded = data.is_empty().then(|| {
            read_thunk(shim, hash)?.with_context(|| format!("the thunk {hash} is missing"))
        });
        let uploaded = match uploaded.transpose() {
            Ok(uploaded) => uploaded,
            Err(why) => return refusal(FETCH_FAILURE, format!("{why:#}")),
        };
        if !execute(shim, hash, uploaded.as_ref().unwrap_or(data), &mut response) {
            break;
        }
    }
    let (mut room, executed) = (4 * MAX_INLINE_THUNK_BYTES, &mut response.executed_thunks);
    for output in executed.iter_mut().flat_map(|thunk| &mut thunk.outputs) {
        if output.hash.is_thunk() && output.size <= room.min(MAX_INLINE_THUNK_BYTES) {
            // Without it the client downloads the thunk.
            output.data = (read_thunk(shim, &output.hash).ok().flatten()).unwrap_or_default();
            room -= output.size;
        }
    }
    if let Some(first) = thunks.first().filter(|_| began.elapsed() > MAY_BE_LATE) {
        // Without it the client finds the cached result, or gives up.
        let _ = shim.remember(
            &late_key(&first.hash),
            json!(response).to_string().as_bytes(),
        );
    }
    response
}

fn late_key(thunk: &Hash) -> String {
    format!("late/{thunk}")
}

/// Returns the key of a published result. It differs from the tenants' own keys, so that publishing
/// replaces none of their results.
fn public_key(thunk: &Hash) -> String {
    format!("public/{thunk}")
}

fn serve(shim: &Shim, request: Request) -> Result<StoreReply> {
    let mut reply = StoreReply::default();
    match request {
        Request::Results { hashes, public } => reply.results = cached(shim, hashes, public)?,
        Request::Late { hash } => {
            if let Some(note) = shim.recall(&late_key(&hash))? {
                reply.late = Some(serde_json::from_slice(&note)?);
                shim.forget(&late_key(&hash))?;
            }
        }
        Request::PublishResults { .. } => bail!("only open_source publishes"),
        transfer => return transfers::serve(shim, transfer),
    }
    Ok(reply)
}

fn cached(shim: &Shim, thunks: Vec<Hash>, is_public_trusted: bool) -> Result<Results> {
    ensure!(
        thunks.len() <= BATCH,
        "a request has at most {BATCH} hashes"
    );
    let (mut results, mut bytes) = (Results::new(), 0);
    for thunk in thunks {
        let mut note = shim.recall(&result_key(&thunk))?;
        if note.is_none() && is_public_trusted {
            note = shim.recall(&public_key(&thunk))?;
        }
        let Some(note) = note.filter(|note| bytes + note.len() <= MAX_RESULTS_BYTES) else {
            continue;
        };
        // One that is damaged is run again.
        if let Ok(outputs) = serde_json::from_slice(&note) {
            bytes += note.len() + thunk.as_str().len();
            results.insert(thunk, outputs);
        }
    }
    Ok(results)
}

/// Serves the declassifier. It can read nothing of its caller's, so it releases only what the request holds.
fn publish(shim: &Shim, request: Request) -> Result<StoreReply> {
    let label = shim.label()?;
    ensure!(
        label == "public",
        "open_source runs at {label}, so it cannot publish: only a tenant's own request can, and \
         only while the policy's digest matches its code"
    );
    match request {
        Request::PublishResults { results } => {
            for (thunk, outputs) in &results {
                for output in outputs {
                    let (is_public, hash) = (shim.has(&output.hash)?, &output.hash);
                    ensure!(
                        is_public,
                        "the output {hash} of {thunk} has not been published"
                    );
                }
                shim.remember(&public_key(thunk), &serde_json::to_vec(outputs)?)?;
            }
            Ok(StoreReply::default())
        }
        Request::Results { .. } | Request::Late { .. } => bail!("open_source only publishes"),
        transfer => transfers::serve(shim, transfer),
    }
}
