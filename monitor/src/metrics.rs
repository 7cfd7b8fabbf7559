//! Health and Prometheus metrics. They name no user, label, key or action.

use std::time::Duration;

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::time::timeout;

use crate::database::{Database, DatabaseError};
use crate::{audit, sql};
use trapeze_common::clock::now;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const TIMEOUT: Duration = Duration::from_secs(3);

type Counters = Family<[(&'static str, &'static str); 1], Counter>;

/// `Metrics` counts one proxy's activations and audit events, and times the activations.
#[derive(Debug)]
pub struct Metrics {
    registry: Registry,
    activations: Counters,
    seconds: Histogram,
    events: Counters,
    pub(crate) lost: Counter,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("trapeze");
        let (activations, events, lost) =
            (Counters::default(), Counters::default(), Counter::default());
        let seconds = Histogram::new(exponential_buckets(0.001, 4.0, 10));
        registry.register(
            "activations",
            "Runs, by what their callers got",
            activations.clone(),
        );
        registry.register("activation_seconds", "Time to the answer", seconds.clone());
        registry.register("audit_events", "Events for the audit", events.clone());
        registry.register(
            "audit_lost",
            "Activations whose events could not be written",
            lost.clone(),
        );
        Self {
            registry,
            activations,
            seconds,
            events,
            lost,
        }
    }
}

impl Metrics {
    pub fn count_activation(&self, outcome: &'static str, time: Duration) {
        self.activations
            .get_or_create(&[("outcome", outcome)])
            .inc();
        self.seconds.observe(time.as_secs_f64());
    }

    pub(crate) fn count_events(&self, kind: &str, count: u64) {
        if let Some(kind) = audit::KINDS.into_iter().find(|known| *known == kind) {
            self.events.get_or_create(&[("kind", kind)]).inc_by(count);
        }
    }

    pub fn text(&self) -> String {
        text_of(&self.registry)
    }
}

fn text_of(registry: &Registry) -> String {
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = encode(&mut text, registry);
    text
}

pub async fn answers(database: &Database) -> bool {
    matches!(
        timeout(TIMEOUT, database.fetch(sql!("SELECT 1"))).await,
        Ok(Ok(_))
    )
}

/// Returns the metrics of the work that waits for all the workers that share `database`, or `None` if it does
/// not answer.
pub async fn backlog(database: &Database) -> Option<String> {
    let gauges = [
        (
            "stream_records",
            "Records that wait for a consumer",
            sql!("SELECT count(*) FROM stream_records"),
        ),
        (
            "dead_letters",
            "Records that could not be delivered",
            sql!("SELECT count(*) FROM dead_letters"),
        ),
        (
            "workflow_runs",
            "Runs that have not ended",
            sql!("SELECT count(*) FROM workflow_runs"),
        ),
        (
            "jobs_due",
            "Batches and steps that wait for a worker",
            sql!("SELECT count(*) FROM jobs WHERE due <= ?", now()),
        ),
        (
            "disabled_actions",
            "Actions that are disabled",
            sql!("SELECT count(*) FROM disabled_actions"),
        ),
    ];
    let gather = async {
        let mut registry = Registry::with_prefix("trapeze");
        for (name, help, select) in gauges {
            let gauge = Gauge::<i64>::default();
            for row in database.fetch(select).await? {
                gauge.set(row.integer(0)?);
            }
            registry.register(name, help, gauge);
        }
        Ok::<_, DatabaseError>(text_of(&registry))
    };
    timeout(TIMEOUT, gather).await.ok()?.ok()
}
