//! Requests in which hidden code uses the declassifier as the policy allows.
//!
//! That it runs, its program, and whether it fails are released, so none of those depends on the secret.
//! All else does: what its caller has done before, the parameter `withheld`, and the text of its error.

use serde_json::{Value, json};

use super::{Generator, Place};
use crate::application::{DECLASSIFIER, DIRECT, RELEASING_SEQUENCE};
use crate::declassifier::Call;
use crate::themes::{ENDINGS, RELEASES};
use crate::workflows::with;

/// One use of the declassifier.
struct Release {
    call: Call,
    /// Where the caller's code stands.
    high: Place,
    /// Where the declassifier's code stands.
    low: Place,
    /// What the declassifier is told besides its program.
    parameters: Value,
}

impl Release {
    /// The user's request that runs `program` at the caller's label.
    fn by_its_caller(&self, mut program: Vec<Value>) -> Value {
        let Call { user, caller, .. } = &self.call;
        if user != caller {
            program = vec![json!({ "op": "startAt", "label": caller, "program": program })];
        }
        json!({ "program": program })
    }
}

impl Generator<'_> {
    /// A release, and a look from the label that it reached at what became of it.
    pub(super) fn release(&mut self) -> Vec<Value> {
        let declassifier = self.setting.declassifier.as_ref().unwrap();
        let all = declassifier.releases(self.setting);
        let (way, (call, low)) = loop {
            let (way, _) = self.random.pick(&RELEASES);
            let mut fitting = all.clone();
            fitting.retain(|(call, low)| match way {
                "releaseToRequest" => call.user == call.caller,
                // Otherwise the steps after the declassifier would race with the kill.
                "releaseToSequence" => self.setting.flows(low, &call.user),
                _ => true,
            });
            // What comes back to the user shows only if she is an observer.
            if fitting.iter().any(|it| self.is_by_observer(&it.0)) && self.random.percent(70) {
                fitting.retain(|it| self.is_by_observer(&it.0));
            }
            if !fitting.is_empty() {
                break (way, self.random.pick(&fitting));
            }
        };
        let place = Place::of_request(call.user.clone());
        let fails = self.random.percent(35);
        let release = Release {
            high: place.callee(false).at(&call.caller),
            low: place.callee(true).at(&low),
            parameters: json!({ "to": call.id, "fails": fails, "arrival": way }),
            call,
        };
        let request = match way {
            "releaseToRequest" => self.release_to_request(&release),
            "releaseToCall" => self.release_to_call(&release, "release"),
            "releaseToStart" => self.release_to_call(&release, "startRelease"),
            "releaseToWorkflow" => json!({ "program": self.release_to_workflow(&release) }),
            // The run starts at a hidden label, so its input holds the secret.
            "releaseToHiddenWorkflow" => release.by_its_caller(self.release_to_workflow(&release)),
            "releaseToSequence" => self.release_to_sequence(&release, true),
            _ => self.release_to_sequence(&release, false),
        };
        vec![
            with(json!({ "as": release.call.user }), request),
            Self::look_back(&low, "release"),
        ]
    }

    fn is_by_observer(&self, call: &Call) -> bool {
        !self.setting.is_hidden(&call.user)
    }

    fn release_to_request(&mut self, release: &Release) -> Value {
        let action = self.random.pick(&[DECLASSIFIER, DIRECT]);
        let program = self.program(&release.low);
        let request = json!({ "action": action, "secretIn": "withheld", "program": program });
        with(request, release.parameters.clone())
    }

    fn release_to_call(&mut self, release: &Release, op: &str) -> Value {
        let mut program = self.steady_branch(&release.high);
        let released = self.program(&release.low);
        program.push(json!({ "op": op, "release": release.parameters, "program": released }));
        program.extend(self.block(&release.high, 2));
        release.by_its_caller(program)
    }

    /// However the first task ends, the run goes on to the declassifier.
    fn release_to_workflow(&mut self, release: &Release) -> Vec<Value> {
        let mut raised = self.steady_branch(&release.high);
        let ending = json!({ "op": self.random.pick(&ENDINGS[..2]) });
        raised.push(
            json!({ "op": "if", "bit": self.random.below(16), "then": [ending], "else": [] }),
        );
        let task = release.low.task(false);
        let start = json!({
            "op": "startExecution",
            "workflow": "release",
            "name": "x",
            "release": release.parameters,
            "first": [{ "op": "raise", "to": release.call.caller, "then": raised }],
            "items": [self.program(&task)],
            "second": self.block(&task, 1),
        });
        vec![json!({ "op": "secret" }), start]
    }

    fn release_to_sequence(&mut self, release: &Release, is_watched: bool) -> Value {
        let raised = self.steady_branch(&release.high);
        let first = json!([{ "op": "raise", "to": release.call.caller, "then": raised }]);
        let later = [self.steady(&release.low), self.program(&release.low)];
        let steps = json!({ "release": release.parameters, "program": first, "later": later });
        if !is_watched {
            return json!({ "program": [with(json!({ "op": "startReleasingSequence" }), steps)] });
        }
        // The raised step may be killed before it ends, and then the declassifier does not run.
        let needs = &release.parameters["arrival"];
        with(
            json!({ "action": RELEASING_SEQUENCE, "needs": needs }),
            steps,
        )
    }

    /// Steps that depend on the secret, after which the activation goes on at the same label.
    fn steady_branch(&mut self, place: &Place) -> Vec<Value> {
        let (bit, then) = (self.random.below(16), self.steady(place));
        vec![
            json!({ "op": "secret" }),
            json!({ "op": "if", "bit": bit, "then": then, "else": [] }),
        ]
    }

    /// Steps after which the activation goes on at the same label.
    fn steady(&mut self, place: &Place) -> Vec<Value> {
        let mut steps = self.block(&place.not_last(), 2);
        let is_unsteady = |op: &str| ENDINGS.contains(&op) || ["if", "raise"].contains(&op);
        steps.retain(|it| !is_unsteady(it["op"].as_str().unwrap()));
        steps
    }
}
