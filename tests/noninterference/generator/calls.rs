//! Calls of the actions that are more than the plain interpreter: a sequence, one with `runs_at`, and
//! declassifiers where the policy lets them release nothing.

use serde_json::{Value, json};

use super::{Generator, Place};
use crate::application::{DECLASSIFIER, IMPOSTOR, RAISED, SEQUENCE};
use crate::declassifier::Call;
use crate::setting::IDS;
use crate::themes::ENDINGS;
use crate::workflows::with;

impl Generator<'_> {
    /// A user's request, now and then to an action that one of the themes names.
    pub(super) fn request(&mut self, label: String) -> Value {
        let place = Place::of_request(label.clone());
        let actions = self.random.pick(&self.themes).actions;
        if actions.is_empty() || self.random.percent(60) {
            return json!({ "as": label, "program": self.program(&place) });
        }
        let action = self.random.pick(actions);
        let request = match action {
            SEQUENCE => self.sequence(&place),
            RAISED => self.request_to_raise(&place),
            _ => self.request_to_withhold(&place, action),
        };
        with(json!({ "as": label, "action": action }), request)
    }

    /// The second step runs wherever the first one ends.
    pub(super) fn sequence(&mut self, place: &Place) -> Value {
        let first = match !self.setting.is_hidden(&place.label) && self.random.percent(50) {
            true => vec![self.raise_to_the_secret(&place.not_last())],
            false => self.program(&place.not_last()),
        };
        let ending = json!([{ "op": self.random.pick(&ENDINGS) }]);
        let (bit, block) = (self.random.below(16), self.block(place, 2));
        let second = match self.random.percent(50) {
            true => {
                json!([{ "op": "secret" }, { "op": "if", "bit": bit, "then": ending, "else": block }])
            }
            false => block.into(),
        };
        json!({ "program": first, "later": [second] })
    }

    /// For the action with `runs_at`, when it is called from `place`.
    pub(super) fn raised_program(&mut self, place: &Place) -> Vec<Value> {
        match self.setting.raises_at_entry(&place.user) {
            Some(label) => self.program(&place.at(&label)),
            None => self.program(place),
        }
    }

    /// As with a card's number, the request itself holds the secret if the policy raises it far enough.
    fn request_to_raise(&mut self, place: &Place) -> Value {
        let request = json!({ "program": self.raised_program(place), "arrival": "runsAtRequest" });
        match self.setting.raises_at_entry(&place.user) {
            Some(label) if !self.setting.is_hidden(&label) => request,
            _ => with(request, json!({ "secretIn": "register" })),
        }
    }

    /// A hidden user gives the secret to a declassifier that may not release it for her.
    fn request_to_withhold(&mut self, place: &Place, action: &str) -> Value {
        let (id, program) = (self.random.pick(&IDS), self.program(place));
        let request = json!({ "to": id, "program": program, "arrival": "unreleased" });
        if !self.setting.is_hidden(&place.label) {
            return request;
        }
        let request = with(request, json!({ "secretIn": "register" }));
        match action != IMPOSTOR && self.releasers(place, id).contains(&place.label) {
            true => with(request, json!({ "action": IMPOSTOR })),
            false => request,
        }
    }

    /// In a workflow or a sequence only the interpreter knows the label, so it leaves out a call that releases.
    pub(super) fn call_to_withhold(&mut self, place: &Place, action: &str) -> Value {
        let (id, program) = (self.random.pick(&IDS), self.program(&place.callee(true)));
        let unless = match action {
            DECLASSIFIER => self.releasers(place, id),
            _ => Vec::new(),
        };
        json!({ "to": id, "unless": unless, "program": program })
    }

    /// Hidden code gives the secret to the two declassifiers that must keep it, from where the real one releases.
    pub(super) fn near_miss(&mut self) -> Value {
        let declassifier = self.setting.declassifier.as_ref().unwrap();
        let (Call { user, caller, id }, _) = self.random.pick(&declassifier.releases(self.setting));
        let call = |op| json!({ "op": op, "to": id, "program": [] });
        let program = json!([{ "op": "secret" }, call("invokeDirect"), call("invokeImpostor")]);
        json!({ "as": user, "program": [{ "op": "startAt", "label": caller, "program": program }] })
    }

    /// The labels from which the declassifier would release in this request.
    fn releasers(&self, place: &Place, id: &'static str) -> Vec<String> {
        let declassifier = self.setting.declassifier.as_ref().unwrap();
        let mut labels = self.setting.labels();
        labels.retain(|caller| {
            let (user, caller) = (place.user.clone(), caller.clone());
            let low = declassifier.releases_to(self.setting, &Call { user, caller, id });
            low.is_some()
        });
        labels
    }
}
