//! The steps of edition 2's programs, each with what the model expects of it.

use serde_json::{Value, json};

use super::case::{Outcome, address_of};
use super::policy::{ADMIN, DECLASSIFIER, GRANTER, PLAIN};
use super::script::{Code, Script, Waiter};
use crate::workflows::with;

impl Script<'_> {
    /// Asks who the user is, reads the secret, and stores what it has learnt.
    pub fn look(&mut self, code: &mut Code) {
        let user = self
            .case
            .users
            .iter()
            .find(|it| Some(&it.name) == code.user.as_ref());
        let user = Outcome::Shows(format!("\"id\":{}", json!(user.map(|it| &it.name))));
        self.step(code, json!({ "op": "caller" }), user);
        let secret = match self.policy.is_hidden(&code.label) {
            true => Outcome::Allowed,
            false => Outcome::Shows("null".into()),
        };
        self.step(code, json!({ "op": "secret" }), secret);
        self.store(code, "put", "free/");
    }

    /// Each write has a key of its own, so that activations cannot race.
    pub fn key(&self) -> String {
        self.case.expectations.len().to_string()
    }

    pub fn store(&mut self, code: &mut Code, op: &str, folder: &str) {
        let step = json!({ "op": op, "folder": folder, "key": self.key(), "ifAbsent": true });
        self.write(code, step, "store", folder);
    }

    pub fn write(&mut self, code: &mut Code, step: Value, table: &str, name: &str) {
        let mut is_allowed = self.policy.may_write(&code.label, table, name);
        if name == "external" {
            is_allowed &= self
                .policy
                .order
                .flows(&code.label, &self.policy.own(ADMIN));
        }
        self.step(code, step, Outcome::when(is_allowed));
    }

    /// A callee at the caller's label, or at one that the caller chooses.
    pub fn callee(
        &self,
        caller: &Code,
        action: &'static str,
        waiter: Waiter,
        label: Option<&str>,
    ) -> Code {
        let mut callee = caller.next(action, waiter);
        if let Some(label) = label {
            callee.runs &= self.may_reach(caller, label);
            callee.label = label.into();
            callee.parameters["label"] = label.into();
        }
        self.enter(callee)
    }

    pub fn call(&mut self, caller: &mut Code, callee: Code) {
        let (op, outcome) = match (callee.waiter, callee.parameters["label"].as_str()) {
            (_, Some(label)) => ("startAt", Outcome::when(self.may_reach(caller, label))),
            (Waiter::Nobody, None) => ("start", Outcome::Allowed),
            _ => (
                "invoke",
                callee
                    .answer()
                    .map_or(Outcome::Refused, |it| Outcome::Shows(it.into())),
            ),
        };
        let step = json!({
            "op": op,
            "action": callee.action,
            "isRelease": callee.action == DECLASSIFIER,
            "parameters": with(callee.parameters, json!({ "program": callee.program })),
        });
        self.step(caller, step, outcome);
    }

    /// The consumer of a record, or the first task of a run, that the code would set off now.
    pub fn follower(&self, code: &Code, table: &str, name: &str) -> Code {
        // The worker waits for a consumer at the record's label, and follows a task to any label.
        let waiter = match table {
            "streams" => Waiter::Action,
            _ => Waiter::Nobody,
        };
        let mut follower = code.next(PLAIN, waiter);
        follower.runs &= self.policy.may_write(&code.label, table, name);
        follower
    }

    pub fn publish(&mut self, code: &mut Code, stream: &str, consumer: &Code) {
        let step = json!({ "op": "publish", "stream": stream, "program": consumer.program });
        self.write(code, step, "streams", stream);
    }

    /// `programs` has the fields of the run's input.
    pub fn start_run(&mut self, code: &mut Code, workflow: &str, programs: Value) {
        let step = json!({ "op": "startExecution", "workflow": workflow, "name": self.key() });
        self.write(code, with(step, programs), "workflows", workflow);
    }

    pub fn mail(&mut self, code: &mut Code, to: &str) {
        let is_in_token = self
            .case
            .users
            .iter()
            .any(|it| it.name == to && it.has_them_in_token);
        let grants = self.grants.get(to).map_or(&[][..], |it| it);
        let outcome = match self.policy.order.may_read(grants, &code.label) {
            // Such a token shows no address.
            true if is_in_token => Outcome::Any,
            may_read => Outcome::when(may_read),
        };
        let step = json!({ "op": "mail", "from": address_of("stranger"), "to": [address_of(to)] });
        self.step(code, step, outcome);
    }

    pub fn tcp(&mut self, code: &mut Code, server: usize) {
        let outcome = Outcome::when(code.label == self.policy.tcp[server]);
        self.step(code, json!({ "op": "tcp", "server": server }), outcome);
    }

    /// `op` is `give` or `revoke`.
    pub fn change_grant(&mut self, code: &mut Code, op: &str, user: &str, label: &str) {
        let grants = self.grants_of(code);
        let is_own = op == "revoke"
            && code.user.as_deref() == Some(user)
            && grants.iter().any(|it| it == label);
        let is_allowed = is_granter(code) && (is_own || self.policy.may_give(grants, label));
        let recipient = self
            .random
            .pick(&[json!({ "id": user }), json!({ "email": address_of(user) })]);
        let recipient = if is_own {
            json!({ "id": user })
        } else {
            recipient
        };
        self.step(
            code,
            json!({ "op": op, "user": recipient, "label": label }),
            Outcome::when(is_allowed),
        );
        if is_allowed {
            let grants = self.grants.get_mut(user).unwrap();
            grants.retain(|it| it != label);
            grants.extend((op == "give").then(|| label.into()));
        }
    }

    /// The model does not learn the new grant, so its user must make no further request.
    pub fn sign_up(&mut self, code: &mut Code, family: &str) {
        let outcome = Outcome::when(is_granter(code) && family == "admin");
        self.step(code, json!({ "op": "create", "family": family }), outcome);
    }
}

fn is_granter(code: &Code) -> bool {
    code.runs && code.action == GRANTER && code.waiter == Waiter::User
}
