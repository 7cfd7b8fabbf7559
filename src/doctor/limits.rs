//! Compares the limits that an OpenWhisk states with what applications need.

use std::time::Duration;

use anyhow::Result;
use serde_json::Value;
use trapeze_monitor::clients::openwhisk::{Method, OpenWhiskClient};
use trapeze_proxy::Size;

use super::Report;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// `Limits` holds an OpenWhisk's limits. A field is `None` if OpenWhisk does not state that limit.
pub(super) struct Limits {
    calls_a_minute: Option<u64>,
    calls_at_once: Option<u64>,
    megabytes: Option<u64>,
    seconds: Option<u64>,
    steps: Option<u64>,
}

struct Need {
    subject: &'static str,
    unit: &'static str,
    /// Ordinary applications fail below this value.
    least: u64,
    ample: u64,
    why: &'static str,
    setting: &'static str,
}

const CALLS_A_MINUTE: Need = Need {
    subject: "rate",
    unit: "calls a minute",
    least: 600,
    ample: 6000,
    why: "every call between actions, batch and task counts",
    setting: "limits-actions-invokes-perMinute",
};
const CALLS_AT_ONCE: Need = Need {
    subject: "concurrency",
    unit: "calls at once",
    least: 64,
    ample: 256,
    why: "one worker can have 32 under way, and their own calls count too",
    setting: "limits-actions-invokes-concurrent",
};
const MEMORY: Need = Need {
    subject: "memory",
    unit: "MB for an action",
    least: 256,
    ample: 512,
    why: "an action asks for 256 by default, and the build service for 512",
    setting: "whisk.memory.max",
};
const TIME: Need = Need {
    subject: "time",
    unit: "s for an activation",
    least: 60,
    ample: 300,
    why: "an action asks for 60 by default, and the build service for 300",
    setting: "whisk.time-limit.max",
};
const STEPS: Need = Need {
    subject: "sequence",
    unit: "steps",
    least: 2,
    ample: 50,
    why: "a manifest may have 50",
    setting: "limits-actions-sequence-maxLength",
};

impl Limits {
    /// Asks OpenWhisk for its limits. The namespace's own come before the system's, and older
    /// versions state only the latter.
    pub async fn of(openwhisk: &OpenWhiskClient, trusts_any_certificate: bool) -> Self {
        let own = openwhisk.request(Method::GET, &["limits"], &[], None).await;
        let own = own.ok().filter(|(status, _)| status.is_success());
        let own: Value = own
            .and_then(|(_, body)| serde_json::from_slice(&body).ok())
            .unwrap_or_default();
        let system = about(openwhisk, trusts_any_certificate)
            .await
            .unwrap_or_default();
        let (own, system) = (
            |name| own[name].as_u64(),
            |name| system["limits"][name].as_u64(),
        );
        let milliseconds = own("maxActionTimeout").or(system("max_action_duration"));
        Self {
            calls_a_minute: own("invocationsPerMinute").or(system("actions_per_minute")),
            calls_at_once: own("concurrentInvocations").or(system("concurrent_actions")),
            megabytes: own("maxActionMemory")
                .or(system("max_action_memory").map(|bytes| bytes >> 20)),
            seconds: milliseconds.map(|milliseconds| milliseconds / 1000),
            steps: system("sequence_length"),
        }
    }

    pub fn judge(&self, report: &mut Report) -> Result<()> {
        let mut unstated = Vec::new();
        for (found, need) in [
            (self.calls_a_minute, CALLS_A_MINUTE),
            (self.calls_at_once, CALLS_AT_ONCE),
            (self.megabytes, MEMORY),
            (self.seconds, TIME),
            (self.steps, STEPS),
        ] {
            let Need {
                subject,
                unit,
                least,
                ample,
                why,
                setting,
            } = need;
            let advice =
                |found| format!("{found} {unit}, but {why}; raise {setting} to {ample} or more");
            match found {
                None => unstated.push(subject),
                Some(found) if found < least => report.fail(subject, advice(found))?,
                Some(found) if found < ample => report.note(subject, advice(found))?,
                Some(found) => report.ok(subject, format_args!("{found} {unit}"))?,
            }
        }
        if !unstated.is_empty() {
            report.note(
                "limits",
                format_args!("it states none for: {}", unstated.join(", ")),
            )?;
        }
        Ok(())
    }

    /// Returns the probe's memory and timeout: an action's usual ones, or the most allowed if that is less.
    pub fn for_probe(&self) -> (Size, Duration) {
        let within = |found: Option<u64>, need: Need| found.unwrap_or(need.least).min(need.least);
        let memory = Size::megabytes(within(self.megabytes, MEMORY));
        (memory, Duration::from_secs(within(self.seconds, TIME)))
    }

    pub fn allowed_at_once(&self, wanted: u64) -> u64 {
        self.calls_at_once.unwrap_or(wanted).min(wanted)
    }
}

/// Fetches the description that the controller gives of itself at its root, to anybody.
async fn about(openwhisk: &OpenWhiskClient, trusts_any_certificate: bool) -> Result<Value> {
    let root = format!("{}/", openwhisk.host());
    let mut client = reqwest::Client::builder()
        .timeout(REQUEST_TIMEOUT)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_danger_accept_invalid_certs(trusts_any_certificate);
    if root.starts_with("http:") {
        client = client.tls_certs_only([]);
    }
    let response = client.build()?.get(root).send().await?;
    Ok(serde_json::from_slice(&response.bytes().await?)?)
}
