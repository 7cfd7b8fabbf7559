//! One `trapeze dev` with one secret, and all that comes out of it when it runs a case.

use std::fs;

use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::runtime::{Builder, Runtime};
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;
use trapeze_monitor::users::{User, Users};

use crate::application::{self, ACTION};
use crate::recorder::Recorder;
use crate::setting::Setting;
use crate::support::{Dev, Home, eventually};
use crate::view::Observation;

pub struct World<'a> {
    setting: &'a Setting,
    database: Database,
    runtime: Runtime,
    dev: Dev,
    reports: Recorder,
    servers: Vec<Recorder>,
    cases: usize,
}

/// What an activation has seen at one label. See `interpreter/index.js`.
#[derive(Deserialize)]
struct Report {
    prefix: String,
    path: String,
    time: u64,
    label: String,
    activation: String,
    events: Vec<Event>,
    started: Vec<String>,
    handles: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Event {
    op: String,
    has_failed: bool,
    text: String,
    ids: Vec<String>,
}

impl<'a> World<'a> {
    pub fn start(setting: &'a Setting, secret: u16) -> Self {
        let (home, reports) = (Home::new(), Recorder::start(None));
        let origins = setting.servers.iter();
        let secrets = origins.map(|it| setting.is_hidden(&it.replies).then_some(secret));
        let servers: Vec<_> = secrets.map(Recorder::start).collect();
        let ports: Vec<_> = servers.iter().map(|it| it.port).collect();
        application::write(&home, setting, reports.port, &ports);
        let dev = home.dev(&[]);
        let world = Self {
            setting,
            database: Database::sqlite(dev.home.path("state/store.db")),
            runtime: Builder::new_current_thread().enable_all().build().unwrap(),
            dev,
            reports,
            servers,
            cases: 0,
        };
        world.add_users();
        let context = json!({ "prefix": "", "path": "", "register": secret, "handles": {} });
        let program = json!([{ "op": "keepSecret" }]);
        let (answer, _) = world.request(&setting.secret, &context, &program);
        assert_eq!(answer["success"], true, "{answer}");
        world
    }

    /// Not by `trapeze user add`, as nobody logs in and a password's hash is slow.
    fn add_users(&self) {
        let users = Users(self.database.clone());
        for (address, label) in self.setting.users() {
            let user = User {
                name: address.clone(),
                label,
                email: Some(address),
                password_hash: String::new(),
            };
            self.runtime.block_on(users.add(&user)).unwrap();
        }
    }

    /// What every label sees, in an order that does not depend on timing.
    pub fn run(&mut self, case: &[Value]) -> Vec<Observation> {
        self.cases += 1;
        self.expire_charges();
        let prefix = format!("case{:06}-", self.cases);
        let (mut seen, mut handles) = (Vec::new(), Map::new());
        for (index, request) in case.iter().enumerate() {
            let (label, path) = (request["as"].as_str().unwrap(), index.to_string());
            let context =
                json!({ "prefix": prefix, "path": path, "register": index, "handles": handles });
            let (answer, reports) = self.request(label, &context, &request["program"]);
            for report in reports {
                // Observers tell everybody their uploads, tokens and activations.
                if !self.setting.is_hidden(&report.label) {
                    handles.extend(report.handles);
                }
                seen.extend(report.events.into_iter().map(|event| Observation {
                    has_failed: event.has_failed,
                    ids: event.ids,
                    ..Observation::new(&report.label, &report.path, &event.op, event.text)
                }));
            }
            seen.push(Observation::new(label, &path, "answer", answer.to_string()));
            // Requests whose replies are hidden go out in no fixed order.
            let mut delivered = [self.mail(&path), self.requests(&path)].concat();
            delivered.sort();
            seen.extend(delivered);
        }
        seen
    }

    /// Gives the answer, and the reports once all the work that the request set off is done.
    fn request(&self, label: &str, context: &Value, program: &Value) -> (Value, Vec<Report>) {
        let login = json!({ "authorization": self.dev.bearer(label) });
        let parameters = json!({ "context": context, "program": program, "isRequest": true, "__ow_headers": login });
        let path = format!("actions/{ACTION}?blocking=true");
        let mut record = self.dev.rest("POST", &path, &parameters).body;
        let result = record["response"]["result"].as_object_mut();
        let last = result.and_then(|it| it.remove("report"));
        let mut reports = self.settle(last.map(|it| serde_json::from_value(it).unwrap()));
        // Hidden work can outlast its case, if its starter was killed before it could report.
        reports.retain(|it| it.prefix == context["prefix"]);
        reports.sort_by(|one, other| (&one.path, one.time).cmp(&(&other.path, other.time)));
        (record["response"].take(), reports)
    }

    /// An activation reports before it ends, and has a record once all its sends are done. One that has
    /// not reported yet is awaited by its caller or by a job, or is named in its starter's report.
    fn settle(&self, mut in_the_answer: Option<Report>) -> Vec<Report> {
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
        eventually("the background work is done", || {
            take_reports(&mut running);
            while running.pop_if(|id| self.has_record(id)).is_some() {}
            if !running.is_empty() || self.has_jobs() {
                return false;
            }
            take_reports(&mut running);
            running.is_empty()
        });
        reports
    }

    /// Sends and unfinished uploads count towards a quota for a day, which would fill it for all later cases.
    fn expire_charges(&self) {
        let update = self
            .database
            .execute(sql!("UPDATE blob_charges SET expires = 0"));
        self.runtime.block_on(update).unwrap();
    }

    fn has_record(&self, activation: &str) -> bool {
        let path = format!("activations/{activation}/result");
        self.dev.rest("GET", &path, &Value::Null).status == 200
    }

    /// Not counting those that only wait to be woken, as for a token.
    fn has_jobs(&self) -> bool {
        let select = sql!("SELECT id FROM jobs WHERE due < ? LIMIT 1", i64::MAX);
        let rows = self.runtime.block_on(self.database.fetch(select));
        !rows.unwrap().is_empty()
    }

    /// Empties the outbox. A message reaches its sender too, as a bounce would.
    fn mail(&self, place: &str) -> Vec<Observation> {
        let files = fs::read_dir(self.dev.home.path("state/outbox"));
        let paths = files.into_iter().flatten().map(|it| it.unwrap().path());
        let mut seen = Vec::new();
        for path in paths.filter(|it| it.extension().is_some_and(|it| it == "eml")) {
            let message = fs::read_to_string(&path).unwrap();
            fs::remove_file(path).unwrap();
            for (address, label) in self.setting.mailboxes() {
                if message.contains(&format!("<{address}>")) {
                    seen.push(Observation::new(&label, place, "mailbox", message.clone()));
                }
            }
        }
        seen
    }

    fn requests(&self, place: &str) -> Vec<Observation> {
        let mut seen = Vec::new();
        for (index, (server, origin)) in self.servers.iter().zip(&self.setting.servers).enumerate()
        {
            for request in server.take() {
                let text = format!("{index}: {} {}", request.line, request.body);
                seen.push(Observation::new(&origin.accepts, place, "server", text));
            }
        }
        seen
    }
}

impl Drop for World<'_> {
    fn drop(&mut self) {
        self.runtime.block_on(self.database.close());
    }
}
