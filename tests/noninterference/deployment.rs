//! One `trapeze dev` with its database, and the reports that its activations send to the test.

use std::time::{Duration, Instant};
use std::{fs, thread};

use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::runtime::{Builder, Runtime};
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

use crate::recorder::Recorder;
use crate::setting::Store;
use crate::support::{Dev, Engine, Home, TestDatabase};

/// One request can set off a chain of cold starts, which is slow on a busy machine.
const LONGEST_WORK: Duration = Duration::from_secs(120);
const LEAST_BETWEEN_LOOKS: Duration = Duration::from_millis(10);
const MOST_BETWEEN_LOOKS: Duration = Duration::from_millis(200);

/// With more, `dev` would keep several idle proxies of each action for other users, and each costs a cold start.
const PROXIES: &str = "31";
const SQLITE_FILE: &str = "state/store.db";

pub struct Deployment {
    pub database: Database,
    pub runtime: Runtime,
    pub dev: Dev,
    /// It comes after `dev`, so that it is stopped after it.
    _postgres: Option<TestDatabase>,
    reports: Recorder,
}

/// What an activation has seen at one label. See `interpreter/activation.js`.
#[derive(Deserialize)]
pub struct Report {
    pub prefix: String,
    pub path: String,
    pub time: u64,
    pub label: String,
    activation: String,
    pub events: Vec<Event>,
    started: Vec<String>,
    pub handles: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Event {
    pub op: String,
    pub has_failed: bool,
    pub text: String,
    pub ids: Vec<String>,
    /// In edition 2, this is the number of the step in its case.
    pub step: Option<usize>,
}

impl Deployment {
    /// `prepare` writes the application, and is given the port that takes reports.
    pub fn start(store: Store, prepare: impl FnOnce(&Home, u16)) -> Self {
        let mut home = Home::new()
            .with_variable("AWS_ACCESS_KEY_ID", "the-deployments-key-id")
            .with_variable("AWS_SECRET_ACCESS_KEY", "the-deployments-secret-key");
        let postgres = (store == Store::Postgres).then(|| TestDatabase::start(Engine::Postgres));
        if let Some(postgres) = &postgres {
            home = home.with_variable("TRAPEZE_STORE", postgres.address());
        }
        let reports = Recorder::start(None);
        prepare(&home, reports.port);
        let dev = home.dev(&["--proxies", PROXIES]);
        Self {
            database: match &postgres {
                Some(postgres) => postgres.connect(),
                None => Database::sqlite(dev.home.path(SQLITE_FILE)),
            },
            runtime: Builder::new_current_thread().enable_all().build().unwrap(),
            dev,
            _postgres: postgres,
            reports,
        }
    }

    /// Something must have been stored by now.
    pub fn assert_is_on(&self, store: Store) {
        assert_eq!(
            self.dev.home.path(SQLITE_FILE).exists(),
            store == Store::Sqlite
        );
    }

    /// An activation reports before it ends, and has a record once all its sends are done. One that has
    /// not reported yet is awaited by its caller or by a job, or is named in its starter's report.
    pub fn settle(&self, mut in_the_answer: Option<Report>) -> Vec<Report> {
        let (mut reports, mut running) = (Vec::new(), Vec::<String>::new());
        let mut take_reports = |running: &mut Vec<String>| {
            let sent = self.reports.take().into_iter();
            let sent = sent.map(|it| serde_json::from_str(&it.body).unwrap());
            for report in sent.chain(in_the_answer.take()) {
                running.extend(report.started.iter().chain([&report.activation]).cloned());
                reports.push(report);
            }
            running.dedup();
        };
        let began = Instant::now();
        loop {
            take_reports(&mut running);
            while running.pop_if(|id| self.has_record(id)).is_some() {}
            if running.is_empty() && !self.has_jobs() {
                take_reports(&mut running);
                if running.is_empty() {
                    return reports;
                }
            }
            let waited = began.elapsed();
            assert!(waited < LONGEST_WORK, "the background work does not end");
            // A look costs the processor time that the work needs.
            thread::sleep((waited / 5).clamp(LEAST_BETWEEN_LOOKS, MOST_BETWEEN_LOOKS));
        }
    }

    fn has_record(&self, activation: &str) -> bool {
        let path = format!("activations/{activation}/result");
        self.dev.rest("GET", &path, &Value::Null).status == 200
    }

    /// Not counting those that only wait to be woken, as for a token, or a schedule's clock, which has no label.
    fn has_jobs(&self) -> bool {
        let select = sql!(
            "SELECT id FROM jobs WHERE due < ? AND label <> '' LIMIT 1",
            i64::MAX
        );
        let rows = self.runtime.block_on(self.database.fetch(select));
        !rows.unwrap().is_empty()
    }

    /// Empties the outbox.
    pub fn take_mail(&self) -> Vec<String> {
        let files = fs::read_dir(self.dev.home.path("state/outbox"));
        let paths = files.into_iter().flatten().map(|it| it.unwrap().path());
        let mut messages = Vec::new();
        for path in paths.filter(|it| it.extension().is_some_and(|it| it == "eml")) {
            messages.push(fs::read_to_string(&path).unwrap());
            fs::remove_file(path).unwrap();
        }
        messages
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        self.runtime.block_on(self.database.close());
    }
}
