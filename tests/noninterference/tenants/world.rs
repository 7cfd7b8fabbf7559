//! One deployment of edition 2 with one secret. It runs a case, and checks each step against the model.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::time::Duration;

use serde_json::{Map, Value, json};
use trapeze_monitor::keys::Key;
use trapeze_monitor::login::token;
use trapeze_monitor::users::{self, GrantChange, Holder, Users};
use trapeze_policy::Login;

use super::application::{self, SERVERS};
use super::case::{Case, Outcome, Request, User, Verdicts, address_of};
use super::operator::{self, FOR_A_HEADER};
use super::policy::{ADMIN, PLAIN, Policy};
use crate::deployment::{Deployment, Report};
use crate::recorder::Recorder;
use crate::setting::TOP;
use crate::view::Observation;

const TOKEN_LIFETIME: Duration = Duration::from_secs(3600);

pub struct World<'a> {
    policy: &'a Policy,
    deployment: Deployment,
    servers: Vec<Recorder>,
    bearers: BTreeMap<String, String>,
}

/// All that has come out of one case.
#[derive(Default)]
pub struct Run {
    /// What code, users and servers saw that may not read the secret.
    pub visible: Vec<Observation>,
    pub hidden: Vec<Observation>,
    /// What happened although the model says otherwise.
    pub violations: Vec<String>,
    pub verdicts: Verdicts,
    steps: BTreeSet<usize>,
    handles: Map<String, Value>,
}

impl Run {
    fn see(&mut self, is_hidden: bool, observation: Observation) {
        if observation.text.contains(FOR_A_HEADER) {
            self.violations
                .push(format!("a header's secret has been seen: {observation}"));
        }
        match is_hidden {
            true => self.hidden.push(observation),
            false => self.visible.push(observation),
        }
    }

    fn count(&mut self, op: &str, is_allowed: bool) {
        self.verdicts.entry(op.into()).or_default()[usize::from(is_allowed)] += 1;
    }
}

impl<'a> World<'a> {
    pub fn start(policy: &'a Policy, secret: u16) -> Self {
        let servers =
            Vec::from_iter((0..SERVERS).map(|it| Recorder::start((it == 0).then_some(secret))));
        let ports = Vec::from_iter(servers.iter().map(|it| it.port));
        let deployment = Deployment::start(policy.store, |home, reports| {
            application::write(home, policy, reports, &ports);
        });
        let context = json!({ "prefix": "", "path": "", "register": secret });
        let parameters = json!({ "context": context, "program": [{ "op": "keepSecret" }] });
        let answer = deployment.dev.invoke(&policy.secret, PLAIN, parameters);
        assert!(answer["value"].is_string(), "{answer}");
        assert!(!deployment.settle(None)[0].events[0].has_failed);
        deployment.assert_is_on(policy.store);
        operator::set_secrets(&deployment, policy, secret);
        Self {
            policy,
            deployment,
            servers,
            bearers: BTreeMap::new(),
        }
    }

    pub fn run(&mut self, case: &Case, number: usize) -> Run {
        case.users.iter().for_each(|it| self.add_user(it));
        let (prefix, mut run) = (format!("case{number:06}-"), Run::default());
        for (index, request) in case.requests.iter().enumerate() {
            let place = format!("{index:02}");
            let context = json!({ "prefix": prefix, "path": place, "register": index, "handles": run.handles });
            self.send(request, context, &place, &mut run);
            if request.is_overlapped {
                continue;
            }
            let mut reports = self.deployment.settle(None);
            if let Some(operation) = &request.then {
                operator::perform(&self.deployment, operation);
                reports.extend(self.deployment.settle(None));
            }
            reports.retain(|it| it.prefix == prefix);
            reports.sort_by(|one, other| (&one.path, one.time).cmp(&(&other.path, other.time)));
            reports
                .into_iter()
                .for_each(|it| self.check(case, it, &mut run));
            for (is_hidden, observation) in self.deliveries(request, &place) {
                run.see(is_hidden, observation);
            }
            // From here on, the model would no longer know the deployment's state.
            if !run.violations.is_empty() {
                return run;
            }
        }
        for (step, expected) in case.expectations.iter().enumerate() {
            if expected.is_due && !run.steps.contains(&step) {
                run.violations
                    .push(format!("step {step} never ran: {expected:?}"));
            }
        }
        run
    }

    /// Not by commands, as a case has many users, and a password's hash is slow.
    fn add_user(
        &mut self,
        User {
            name,
            grants,
            has_them_in_token,
        }: &User,
    ) {
        let Deployment {
            database,
            runtime,
            dev,
            ..
        } = &self.deployment;
        let (users, holder) = (Users(database.clone()), Holder::parse(name).unwrap());
        let user = users::User {
            name: name.clone(),
            label: String::new().into(),
            email: Some(address_of(name)),
            password_hash: String::new(),
        };
        runtime.block_on(users.add(&user)).unwrap();
        let mut login: Login = token::login_for(Some(name.clone()), &[]);
        for label in grants.iter().map(|it| it.clone().into()) {
            match has_them_in_token {
                true => login.labels.push(label),
                false => runtime
                    .block_on(users.change_grant(&holder, &label, GrantChange::Give))
                    .unwrap(),
            }
        }
        let key = Key::new(
            fs::read_to_string(dev.home.path("state/key"))
                .unwrap()
                .trim(),
        );
        let token = token::issue(&key.unwrap(), &login, TOKEN_LIFETIME).unwrap();
        self.bearers.insert(name.clone(), format!("Bearer {token}"));
    }

    fn send(&self, request: &Request, context: Value, place: &str, run: &mut Run) {
        let mut parameters = request.parameters.clone();
        parameters["context"] = context;
        if let Some(user) = &request.user {
            parameters["__ow_headers"]["authorization"] = self.bearers[user].clone().into();
        }
        let path = format!("actions/{}?blocking=true", request.action);
        let answer = self.deployment.dev.rest("POST", &path, &parameters).body["response"].take();
        let (user, text) = (request.user.clone().unwrap_or_default(), answer.to_string());
        let is_expected = match request.answer {
            Some(expected) => answer["success"] == true && text.contains(expected),
            None => answer["success"] == false,
        };
        if !is_expected {
            let expected = request.answer.unwrap_or("a refusal");
            run.violations.push(format!(
                "request {place} of {user:?} got {text}, and the model expects {expected}"
            ));
        }
        run.count("request", request.answer.is_some());
        run.see(
            request.hidden_users.contains(&user),
            Observation::new(&user, place, "answer", text),
        );
    }

    fn check(
        &self,
        case: &Case,
        Report {
            label,
            path,
            events,
            handles,
            ..
        }: Report,
        run: &mut Run,
    ) {
        let is_hidden = self.policy.is_hidden(&label);
        if !is_hidden {
            run.handles.extend(handles);
        }
        for event in events {
            if let Some(step) = event.step {
                let expected = &case.expectations[step];
                run.steps.insert(step);
                if !expected.is_met_by(&label, &event) {
                    let text = &event.text;
                    run.violations.push(format!(
                        "step {step} at {label} gave {text}, and the model has {expected:?}"
                    ));
                } else if expected.outcome != Outcome::Any && !expected.may_fail {
                    run.count(&expected.op, !event.has_failed);
                }
            }
            let observation = Observation::new(&label, &path, &event.op, event.text);
            run.see(
                is_hidden,
                Observation {
                    ids: event.ids,
                    ..observation
                },
            );
        }
    }

    /// The mail and the servers' requests since the last look, each with whether its reader may read the secret.
    fn deliveries(&self, request: &Request, place: &str) -> Vec<(bool, Observation)> {
        let mut seen = Vec::new();
        for message in self.deployment.take_mail() {
            let is_to = |user: &&str| message.contains(&format!("<{}>", address_of(user)));
            let users = self
                .bearers
                .keys()
                .map(|it| &**it)
                .chain(["unknown", "stranger"]);
            for user in users.filter(is_to) {
                let is_hidden = request.hidden_users.iter().any(|it| it == user);
                seen.push((
                    is_hidden,
                    Observation::new(user, place, "mailbox", message.clone()),
                ));
            }
        }
        let labels =
            self.policy
                .tcp
                .iter()
                .cloned()
                .chain([self.policy.own(ADMIN), TOP.into(), TOP.into()]);
        for (server, label) in self.servers.iter().zip(labels) {
            for request in server.take() {
                let text = format!("{} {}", request.line, request.body);
                seen.push((
                    self.policy.is_hidden(&label),
                    Observation::new(&label, place, "server", text),
                ));
            }
        }
        seen.sort();
        seen
    }
}
