//! Writes a case step by step. It follows each activation through the model, and so knows at which label every
//! step must run, and whether it must be refused.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::case::{Case, Expectation, Outcome, Request, User};
use super::order::{Bindings, encode, family};
use super::policy::{CLIMBER, DECLASSIFIER, PLAIN, Policy, RAISED, Route};
use crate::random::Random;
use crate::setting::PUBLIC;
use crate::workflows::with;

/// The real result of an activation has this text, and a fixed answer has the next.
const RESULT: &str = "\"value\":";
const FIXED: &str = "\"raised\":";

pub struct Script<'a> {
    pub policy: &'a Policy,
    pub random: Random,
    pub case: Case,
    /// Each user has these grants at this point of the case.
    pub grants: BTreeMap<String, Vec<String>>,
    /// It ends the names of the case's users.
    number: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Waiter {
    User,
    Action,
    Nobody,
}

/// An activation as the model sees it, with its program so far.
#[derive(Clone)]
pub struct Code {
    pub user: Option<String>,
    pub action: &'static str,
    pub label: String,
    pub waiter: Waiter,
    /// The user's request started at this label.
    began: String,
    /// Otherwise it is refused, or its starter is.
    pub runs: bool,
    /// Its waiter's answer is fixed, so it may be killed at any point.
    pub is_doomed: bool,
    pub program: Vec<Value>,
    /// It has these parameters besides its program.
    pub parameters: Value,
}

impl Code {
    /// Work that this activation sets off, at its present label.
    pub fn next(&self, action: &'static str, waiter: Waiter) -> Self {
        assert!(!self.is_doomed, "the work could outlast its case");
        Self {
            action,
            waiter,
            program: Vec::new(),
            parameters: json!({}),
            ..self.clone()
        }
    }

    pub fn answer(&self) -> Option<&'static str> {
        self.runs
            .then_some(if self.is_doomed { FIXED } else { RESULT })
    }
}

impl<'a> Script<'a> {
    pub fn new(policy: &'a Policy, random: Random, number: usize) -> Self {
        let (case, grants) = Default::default();
        Self {
            policy,
            random,
            case,
            grants,
            number,
        }
    }

    pub fn user(&mut self, role: &str, grants: &[String], has_them_in_token: bool) -> String {
        let name = format!("{role}{}", self.number);
        self.grants.insert(name.clone(), grants.to_vec());
        self.case.users.push(User {
            name: name.clone(),
            grants: grants.to_vec(),
            has_them_in_token,
        });
        name
    }

    pub fn grants_of(&self, code: &Code) -> &[String] {
        code.user.as_ref().map_or(&[], |it| &self.grants[it])
    }

    /// A request that asks to start at `label`.
    pub fn at(&mut self, user: &str, action: &'static str, label: &str) -> Code {
        let start = self
            .policy
            .order
            .may_read(&self.grants[user], label)
            .then(|| label.into());
        let path = match label {
            PUBLIC => "/open".into(),
            _ => format!("/any/{}", family(label)),
        };
        let web = json!({ "__ow_path": path, "__ow_headers": { "Trapeze-Label": label } });
        self.request(Some(user), action, start, web)
    }

    /// A request for a route, or for none. `ids` must have those that its path needs.
    pub fn by_route(
        &mut self,
        user: Option<&str>,
        route: Option<Route>,
        ids: &Bindings,
        chosen: Option<&str>,
    ) -> Code {
        let mut ids = ids.clone();
        ids.retain(|name, _| route.is_some_and(|it| it.path.contains(name)));
        let start = match user {
            Some(user) => self.policy.start(&self.grants[user], route, &ids, chosen),
            None => route
                .filter(|it| it.at == PUBLIC)
                .and_then(|_| self.policy.start(&[], route, &ids, chosen)),
        };
        let mut web = route.map_or(json!({}), |it| self.web_request(it, &ids));
        if let Some(chosen) = chosen {
            web["__ow_headers"]["trapeze-label"] = chosen.into();
        }
        self.request(user, PLAIN, start, web)
    }

    /// A run of the schedule. The model gives it a user who is named after its only grant.
    pub fn scheduled(&mut self, label: &str) -> Code {
        self.grants.insert(label.into(), vec![label.into()]);
        let code = self.request(Some(label), CLIMBER, Some(label.into()), json!({}));
        Code {
            waiter: Waiter::Action,
            ..code
        }
    }

    pub fn web_request(&mut self, route: Route, ids: &Bindings) -> Value {
        let segment = |part: &str| match ids.get(part) {
            Some(id) => encode(id),
            None if part == "*" => self.random.pick(&["", "x", "x//y"]).into(),
            None => self.random.pick(&[part.into(), part.to_uppercase()]),
        };
        let path = Vec::from_iter(route.path.split('/').map(segment)).join("/");
        let method = if route.method.is_empty() {
            "get"
        } else {
            route.method
        };
        json!({ "__ow_method": method.to_lowercase(), "__ow_path": path })
    }

    fn request(
        &self,
        user: Option<&str>,
        action: &'static str,
        start: Option<String>,
        parameters: Value,
    ) -> Code {
        let label = start.clone().unwrap_or(PUBLIC.into());
        self.enter(Code {
            user: user.map(Into::into),
            action,
            began: label.clone(),
            label,
            waiter: Waiter::User,
            runs: start.is_some(),
            is_doomed: false,
            program: Vec::new(),
            parameters,
        })
    }

    /// Applies what the policy does to an action before its code runs.
    pub fn enter(&self, mut code: Code) -> Code {
        let (policy, grants) = (self.policy, self.grants_of(&code));
        if code.action == RAISED {
            match policy.runs_at(grants, &code.label) {
                Some(label) => self.rise(&mut code, &label),
                None => code.runs = false,
            }
        } else if code.action == DECLASSIFIER
            && let Some(low) = policy.declassifies(grants, &code.label)
        {
            // Who made the request is as secret as the label that it started at.
            code.user = code.user.filter(|_| policy.order.flows(&code.began, &low));
            code.label = low;
        }
        code
    }

    fn rise(&self, code: &mut Code, to: &str) {
        let is_free = match code.waiter {
            Waiter::User => self.policy.order.may_read(self.grants_of(code), to),
            Waiter::Action => false,
            Waiter::Nobody => true,
        };
        code.is_doomed |= !is_free && code.label != to;
        code.label = to.into();
    }

    /// Whether the code may rise to `label`, or start a callee there.
    pub fn may_reach(&self, code: &Code, label: &str) -> bool {
        let is_within = || {
            self.policy
                .is_within_ceiling(self.grants_of(code), code.action, label)
        };
        code.label == label || self.policy.order.flows(&code.label, label) && is_within()
    }

    pub fn raise(&mut self, code: &mut Code, to: &str) {
        if self.is_silent(code) {
            return;
        }
        let (is_allowed, step) = (self.may_reach(code, to), json!({ "op": "raise", "to": to }));
        if is_allowed {
            self.rise(code, to);
        }
        match self.is_silent(code) {
            true => code.program.push(with(step, json!({ "isLast": true }))),
            false => {
                let step = with(step, json!({ "isFutile": !is_allowed }));
                self.step(code, step, Outcome::when(is_allowed));
            }
        }
    }

    /// Whatever an observer saw of such code would race with the kill.
    fn is_silent(&self, code: &Code) -> bool {
        code.is_doomed && !self.policy.is_hidden(&code.label)
    }

    pub fn step(&mut self, code: &mut Code, mut step: Value, outcome: Outcome) {
        if self.is_silent(code) {
            return;
        }
        step["step"] = self.case.expectations.len().into();
        self.case.expectations.push(Expectation {
            op: step["op"].as_str().unwrap().into(),
            label: code.runs.then(|| code.label.clone()),
            outcome,
            is_due: code.runs && !code.is_doomed,
            may_fail: code.is_doomed,
        });
        code.program.push(step);
    }

    /// The steps that `write` adds run only if a bit of all that the code has read is set. They must not raise.
    pub fn perhaps(&mut self, code: &mut Code, write: impl FnOnce(&mut Self, &mut Code)) {
        let (steps, expectations) = (code.program.len(), self.case.expectations.len());
        write(self, code);
        for expectation in &mut self.case.expectations[expectations..] {
            expectation.is_due = false;
        }
        let then = code.program.split_off(steps);
        code.program
            .push(json!({ "op": "if", "bit": self.random.below(16), "then": then }));
    }

    /// Ends a request's program, and adds the request to the case.
    pub fn send(&mut self, code: Code) -> &mut Request {
        let (policy, users) = (self.policy, self.grants.iter());
        let hidden = users.filter(|(_, grants)| policy.order.may_read(grants, &policy.secret));
        self.case.requests.push(Request {
            answer: code.answer(),
            user: code.user,
            action: code.action,
            parameters: with(code.parameters, json!({ "program": code.program })),
            hidden_users: hidden.map(|(name, _)| name.clone()).collect(),
            is_overlapped: false,
            then: None,
        });
        self.case.requests.last_mut().unwrap()
    }
}
