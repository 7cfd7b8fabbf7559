//! One `trapeze dev` with one secret, and all that comes out of it when it runs a case.

use serde_json::{Map, Value, json};
use trapeze_monitor::sql;
use trapeze_monitor::users::{User, Users};

use crate::application::{self, ACTION, BUCKET_SERVERS, RAISED, REAL_BUCKET, SEQUENCE};
use crate::deployment::{Deployment, Report};
use crate::recorder::Recorder;
use crate::setting::{Setting, address_of};
use crate::support::Output;
use crate::view::Observation;

pub struct World<'a> {
    setting: &'a Setting,
    deployment: Deployment,
    secret: u16,
    servers: Vec<Recorder>,
    cases: usize,
}

impl<'a> World<'a> {
    pub fn start(setting: &'a Setting, secret: u16) -> Self {
        let origins = setting.servers.iter();
        let secrets = origins.map(|it| setting.is_hidden(&it.replies).then_some(secret));
        let servers: Vec<_> = secrets.map(Recorder::start).collect();
        let ports: Vec<_> = servers.iter().map(|it| it.port).collect();
        let deployment = Deployment::start(setting.store, |home, reports| {
            application::write(home, setting, reports, &ports);
        });
        let world = Self {
            setting,
            deployment,
            secret,
            servers,
            cases: 0,
        };
        world.add_users();
        world.register_buckets();
        let context = json!({ "prefix": "", "path": "", "register": secret, "handles": {} });
        let request = json!({ "as": setting.secret, "program": [{ "op": "keepSecret" }] });
        let (answer, _) = world.request(&request, &context);
        assert_eq!(answer["success"], true, "{answer}");
        world.deployment.assert_is_on(setting.store);
        world
    }

    /// Not by `trapeze user add`, as nobody logs in and a password's hash is slow.
    fn add_users(&self) {
        let users = Users(self.deployment.database.clone());
        for (address, label) in self.setting.users() {
            let user = User {
                name: address.clone(),
                label: label.into(),
                email: Some(address),
                password_hash: String::new(),
            };
            self.deployment.runtime.block_on(users.add(&user)).unwrap();
        }
    }

    /// The servers that are the policy's external buckets are users' own buckets too.
    fn register_buckets(&self) {
        for (index, server) in self.servers[..BUCKET_SERVERS].iter().enumerate() {
            let user = address_of(&self.setting.servers[index].accepts);
            let endpoint = format!("http://127.0.0.1:{}", server.port);
            let mut command = self.deployment.dev.home.command();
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
        let mut record = self.deployment.dev.rest("POST", &path, &parameters).body;
        let result = record["response"]["result"].as_object_mut();
        let last = result.and_then(|it| it.remove("report"));
        let mut reports = self
            .deployment
            .settle(last.map(|it| serde_json::from_value(it).unwrap()));
        // Hidden work can outlast its case, if its starter was killed before it could report.
        reports.retain(|it| it.prefix == context["prefix"]);
        reports.sort_by(|one, other| (&one.path, one.time).cmp(&(&other.path, other.time)));
        (record["response"].take(), reports)
    }

    /// They are the request's own fields, with a login, and with the secret where it asks for that.
    fn parameters(&self, request: &Value, context: &Value) -> Value {
        let (label, mut all) = (request["as"].as_str().unwrap(), request.clone());
        all["__ow_headers"] = json!({ "authorization": self.deployment.dev.bearer(label) });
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

    /// Sends and unfinished uploads count towards a quota for a day, which would fill it for all later cases.
    fn expire_charges(&self) {
        let update = self
            .deployment
            .database
            .execute(sql!("UPDATE blob_charges SET expires = 0"));
        self.deployment.runtime.block_on(update).unwrap();
    }

    /// A message reaches its sender too, as a bounce would.
    fn mail(&self, place: &str) -> Vec<Observation> {
        let mut seen = Vec::new();
        for message in self.deployment.take_mail() {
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
