//! Posts the audit's events for alerts.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, Url};
use serde_json::{Value, json};
use trapeze_common::back_off::BackOff;
use trapeze_monitor::clients::trusted_client;

const EVENTS_AT_ONCE: usize = 100;
const TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub struct Webhook {
    client: Client,
    /// The webhook posts to this address. It is often a secret, so it is never printed.
    url: Url,
}

impl Webhook {
    pub fn new(url: &str) -> Result<Self> {
        const RULE: &str = "the webhook must be an HTTPS URL, or an HTTP one on this machine";
        let url = url.trim();
        ensure!(trapeze_policy::is_trustworthy_url(url), RULE);
        let url = Url::parse(url).ok().context(RULE)?;
        let client = trusted_client(&url, TIMEOUT)?;
        Ok(Self { client, url })
    }

    /// Posts events in batches, and retries until the server has accepted them all.
    pub async fn post(&self, events: &[Value]) {
        for events in events.chunks(EVENTS_AT_ONCE) {
            let body = json!({ "text": summary(events), "events": events });
            let mut waits = BackOff::new(FIRST_PAUSE, LONGEST_PAUSE).waits();
            while let Err(why) = self.attempt(&body).await {
                let pause = waits.next_wait();
                eprintln!("trapeze: the webhook failed: {why:#}; trying again in {pause:?}");
                tokio::time::sleep(pause).await;
            }
        }
    }

    async fn attempt(&self, body: &Value) -> Result<()> {
        let request = self
            .client
            .post(self.url.clone())
            .header(CONTENT_TYPE, "application/json");
        let sent = request.body(body.to_string()).send().await;
        let status = sent.map_err(reqwest::Error::without_url)?.status();
        ensure!(status.is_success(), "it answered {status}");
        Ok(())
    }
}

/// Summarises events for a chat. It has only kinds and counts, as a chat would take a label's text
/// for markup.
fn summary(events: &[Value]) -> String {
    let counted = trapeze_monitor::audit::KINDS
        .into_iter()
        .filter_map(|kind| {
            let count = events.iter().filter(|event| event["kind"] == kind).count();
            (count > 0).then(|| format!("{count} {kind}"))
        });
    format!(
        "Trapeze's audit: {}",
        counted.collect::<Vec<_>>().join(", ")
    )
}
