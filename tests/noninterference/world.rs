//! One `trapeze dev` with one secret, and all that comes out of it when it runs a case.

use std::time::{Duration, Instant};
use std::{fs, thread};

use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::runtime::{Builder, Runtime};
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;
use trapeze_monitor::users::{User, Users};

use crate::application::{self, ACTION, BUCKET_SERVERS, RAISED, REAL_BUCKET, SEQUENCE};
use crate::recorder::Recorder;
use crate::setting::{Setting, Store, address_of};
use crate::support::{Dev, Engine, Home, Output, TestDatabase};
use crate::view::Observation;

/// One request can set off a chain of cold starts, which is slow on a busy machine.
const LONGEST_WORK: Duration = Duration::from_secs(120);
const LEAST_BETWEEN_LOOKS: Duration = Duration::from_millis(10);
const MOST_BETWEEN_LOOKS: Duration = Duration::from_millis(200);

pub struct World<'a> {
    setting: &'a Setting,
    database: Database,
    runtime: Runtime,
    dev: Dev,
    /// It comes after `dev`, so that it is stopped after it.
    _postgres: Option<TestDatabase>,
    secret: u16,
    reports: Recorder,
    servers: Vec<Recorder>,
    cases: usize,
}

/// What an activation has seen at one label. See `interpreter/activation.js`.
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
        let mut home = Home::new()
            .with_variable("AWS_ACCESS_KEY_ID", "the-deployments-key-id")
            .with_variable("AWS_SECRET_ACCESS_KEY", "the-deployments-secret-key");
        let postgres =
            (setting.store == Store::Postgres).then(|| TestDatabase::start(Engine::Postgres));
        if let Some(postgres) = &postgres {
            home = home.with_variable("TRAPEZE_STORE", postgres.address());
        }
        let reports = Recorder::start(None);
        let origins = setting.servers.iter();
        let secrets = origins.map(|it| setting.is_hidden(&it.replies).then_some(secret));
        let servers: Vec<_> = secrets.map(Recorder::start).collect();
        let ports: Vec<_> = servers.iter().map(|it| it.port).collect();
        application::write(&home, setting, reports.port, &ports);
        let dev = home.dev(&[]);
        let file = dev.home.path("state/store.db");
        let world = Self {
            setting,
            database: match &postgres {
                Some(postgres) => postgres.connect(),
                None => Database::sqlite(file.clone()),
            },
            runtime: Builder::new_current_thread().enable_all().build().unwrap(),
            dev,
            _postgres: postgres,
            secret,
            reports,
            servers,
            cases: 0,
        };
        world.add_users();
        world.register_buckets();
        let context = json!({ "prefix": "", "path": "", "register": secret, "handles": {} });
        let request = json!({ "as": setting.secret, "program": [{ "op": "keepSecret" }] });
        let (answer, _) = world.request(&request, &context);
        assert_eq!(answer["success"], true, "{answer}");
        assert_eq!(file.exists(), setting.store == Store::Sqlite);
        world
    }

    /// Not by `trapeze user add`, as nobody logs in and a password's hash is slow.
    fn add_users(&self) {
        let users = Users(self.database.clone());
        for (address, label) in self.setting.users() {
            let user = User {
                name: address.clone(),
                label: label.into(),
                email: Some(address),
                password_hash: String::new(),
            };
            self.runtime.block_on(users.add(&user)).unwrap();
        }
    }

    /// The servers that are the policy's external buckets are users' own buckets too.
    fn register_buckets(&self) {
        for (index, server) in self.servers[..BUCKET_SERVERS].iter().enumerate() {
            let user = address_of(&self.setting.servers[index].accepts);
            let endpoint = format!("http://127.0.0.1:{}", server.port);
            let mut command = self.dev.home.command();
            command.args([
                "user",
                "bucket",
                "add",
                &user,
                &format!("registered{index}"),
            ]);
            command.args(["--bucket", REAL_BUCKET, "--endpoint", &endpoint]);
            command.args(["--access-key-id", "a-users-key-id"]);
            Output::of(&mut command, b"a-users-secret-key").success();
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
            let (answer, reports) = self.request(request, &context);
            let earlier = seen.len();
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
            seen[earlier..].iter_mut().for_each(|it| it.request = index);
        }
        seen
    }

    /// Gives the answer, and the reports once all the work that the request set off is done.
    fn request(&self, request: &Value, context: &Value) -> (Value, Vec<Report>) {
        let action = request["action"].as_str().unwrap_or(ACTION);
        let path = format!("actions/{action}?blocking=true");
        let parameters = self.parameters(request, context);
        let mut record = self.dev.rest("POST", &path, &parameters).body;
        let result = record["response"]["result"].as_object_mut();
        let last = result.and_then(|it| it.remove("report"));
        let mut reports = self.settle(last.map(|it| serde_json::from_value(it).unwrap()));
        // Hidden work can outlast its case, if its starter was killed before it could report.
        reports.retain(|it| it.prefix == context["prefix"]);
        reports.sort_by(|one, other| (&one.path, one.time).cmp(&(&other.path, other.time)));
        (record["response"].take(), reports)
    }

    /// They are the request's own fields, with a login, and with the secret where it asks for that.
    fn parameters(&self, request: &Value, context: &Value) -> Value {
        let (label, mut all) = (request["as"].as_str().unwrap(), request.clone());
        all["__ow_headers"] = json!({ "authorization": self.dev.bearer(label) });
        all["context"] = context.clone();
        all["isRequest"] = request["action"].is_null().into();
        if let Some(RAISED | SEQUENCE) = request["action"].as_str() {
            all["watcher"] = label.into();
        }
        match request["secretIn"].as_str() {
            Some("register") => all["context"]["register"] = self.secret.into(),
            Some(name) => all[name] = self.secret.into(),
            None => {}
        }
        all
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
                let kind = match request.is_for_a_bucket() {
                    true => "bucket",
                    false => "server",
                };
                seen.push(Observation::new(&origin.accepts, place, kind, text));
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
