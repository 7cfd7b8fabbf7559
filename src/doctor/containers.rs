//! Examines an OpenWhisk's real containers by calling the probe.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tokio::task::JoinSet;
use trapeze_application::connection::basic_login;

use super::Report;
use super::probe::Probe;

/// The doctor makes up to this many calls in the hope of reaching a warm container. OpenWhisk may give a call
/// to a new one while the last one's log is collected.
const CALLS_FOR_A_WARM_ONE: usize = 6;
/// The largest parameters or result have this size once sealed.
const LARGEST_ENVELOPE_BYTES: usize = 1_030_000;
const SHORTEST_HOLD: Duration = Duration::from_secs(3);
const LONGEST_HOLD: Duration = Duration::from_secs(20);

pub(super) async fn examine(report: &mut Report, probe: &Probe<'_>, at_once: u64) -> Result<()> {
    let began = Instant::now();
    let first = match probe.call(&json!({ "check": "traces" })).await {
        Ok(first) => first,
        Err(error) if error.to_string().contains("charter") => {
            let advice = "the containers need the same TRAPEZE_KEY as this command";
            return report.fail("key", format_args!("{advice}: {error}"));
        }
        Err(error) => return report.fail("probe", format_args!("it does not run: {error}")),
    };
    let cold_start = began.elapsed();
    if first["isTrapeze"] != true {
        return report.fail(
            "probe",
            "it runs on another runtime than Trapeze; see --kind and --docker",
        );
    }
    report.ok("key", "the containers open what this command seals")?;
    report.finding("sandbox", sandbox(probe).await)?;
    match is_fresh(probe, first).await {
        Ok(true) => report.ok(
            "fresh",
            "a warm container kept neither memory nor a file from the call before",
        )?,
        Ok(false) => report.note(
            "fresh",
            "unknown, because each call got a container of its own",
        )?,
        Err(error) => report.fail("fresh", error)?,
    }
    report.finding("raise", raise(probe).await)?;
    match store(probe).await {
        Ok(true) => report.ok(
            "store",
            format_args!("the containers use {}", probe.state.database),
        )?,
        Ok(false) => report.note(
            "store",
            "the containers have one; set TRAPEZE_STORE here to see whether they share it",
        )?,
        Err(error) => report.fail("store", error)?,
    }
    report.finding("API", api(probe).await)?;
    report.finding("payload", payload(probe).await)?;
    if at_once == 0 {
        return Ok(());
    }
    let hold = (cold_start * u32::try_from(at_once)?).clamp(SHORTEST_HOLD, LONGEST_HOLD);
    match running_together(probe, at_once, hold).await {
        Ok(count) if count == at_once => report.ok("containers", format_args!("{count} ran at once, and no more were tried")),
        Ok(count) => report.note(
            "containers",
            format_args!(
                "only {count} of {at_once} were running after {} s, and a caller keeps its container while it \
                 waits; for more, raise whisk.container-pool.user-memory or add invokers",
                hold.as_secs()
            ),
        ),
        Err(error) => report.fail("containers", error),
    }
}

async fn sandbox(probe: &Probe<'_>) -> Result<String> {
    let found = probe.call(&json!({ "check": "sandbox" })).await?;
    ensure!(
        found["escapes"] == json!([]),
        "an action could {}",
        found["escapes"]
    );
    Ok(format!(
        "Node {} is traced and filtered; it cannot list processes, write outside its scratch directory, connect to the proxy's port or see a key",
        found["version"].as_str().unwrap_or_default()
    ))
}

/// Checks that a warm container keeps nothing of earlier calls. Returns `false` if none was seen twice.
async fn is_fresh(probe: &Probe<'_>, first: Value) -> Result<bool> {
    let mut earlier = vec![first];
    for _ in 0..CALLS_FOR_A_WARM_ONE {
        let next = probe.call(&json!({ "check": "traces" })).await?;
        ensure!(
            next["traces"] == json!([]),
            "an activation found an earlier one's {}",
            next["traces"]
        );
        if earlier
            .iter()
            .any(|it| it["container"] == next["container"])
        {
            return Ok(true);
        }
        earlier.push(next);
    }
    Ok(false)
}

async fn raise(probe: &Probe<'_>) -> Result<&'static str> {
    let answer = probe.call(&json!({ "check": "raise" })).await;
    let answer = answer.context("the caller did not get the fixed answer")?;
    if let Some(why) = answer["refused"].as_str() {
        bail!("raises are refused there: {why}");
    }
    ensure!(
        answer == json!({ "fixed": true }),
        "the caller got {answer} in place of the fixed answer"
    );
    Ok("the caller got the fixed answer while raised code took all the memory that it could")
}

/// Checks that the containers use our store, without storing anything through them. Returns `false`
/// if we have no store to compare theirs with.
async fn store(probe: &Probe<'_>) -> Result<bool> {
    let mut request = json!({ "check": "store", "key": probe.name });
    probe
        .call(&request)
        .await
        .context("the containers cannot use their store")?;
    if !probe.state.store_is_named {
        return Ok(false);
    }
    let password = probe
        .add_user()
        .await
        .context("this command cannot use its own store")?;
    request["__ow_headers"] = json!({ "authorization": basic_login(&probe.name, &password) });
    let found = probe.call(&request).await.with_context(|| {
        let ours = &probe.state.database;
        format!("the containers do not know a user of {ours}, so they need the same TRAPEZE_STORE")
    })?;
    ensure!(
        found["label"] == *probe.name,
        "a user of this store ran at {}",
        found["label"]
    );
    Ok(true)
}

async fn api(probe: &Probe<'_>) -> Result<&'static str> {
    let called = probe
        .call(&json!({ "check": "call", "action": probe.name }))
        .await;
    let called = called.context(
        "an action cannot call another; the containers must reach __OW_API_HOST and trust its certificate, and two must fit",
    )?;
    ensure!(
        called["text"] == *probe.name,
        "a call between actions gave {called}"
    );
    Ok("an action called another and got its result")
}

async fn payload(probe: &Probe<'_>) -> Result<&'static str> {
    const ADVICE: &str =
        "a call of 1 MB did not come back whole; raise whisk.activation.payload to 1 m";
    let text = "x".repeat(LARGEST_ENVELOPE_BYTES);
    let echo = probe.call(&json!({ "check": "echo", "text": text })).await;
    ensure!(echo.context(ADVICE)?["text"] == text, ADVICE);
    Ok("parameters and a result of 1 MB pass")
}

/// Counts how many of `count` activations run at once. Each waits for the same moment, by the
/// containers' clock, so one that begins later had to queue.
async fn running_together(probe: &Probe<'_>, count: u64, hold: Duration) -> Result<u64> {
    let clock = probe.call(&json!({ "check": "hold", "until": 0 })).await?;
    let now = clock["began"].as_u64().context("the probe gave no time")?;
    let until = now.saturating_add(hold.as_millis().try_into()?);
    let request = json!({ "check": "hold", "until": until });
    let calls: JoinSet<_> = (0..count).map(|_| probe.call(&request)).collect();
    let mut together = 0;
    for result in calls.join_all().await {
        together += u64::from(result?["began"].as_u64().is_some_and(|began| began < until));
    }
    Ok(together)
}
