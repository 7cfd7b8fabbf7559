//! Requests in which a time limit passes, or does not, as the secret decides.
//!
//! On a busy machine the limit may pass before the code has left the observer's label. So hidden code begins
//! with a checkpoint, and the twins are compared only if both have reached it.

use serde_json::{Value, json};

use super::{Generator, Place};
use crate::application::HASTY;
use crate::workflows::with;

const CHECKPOINT: &str = "checkpoint";
const LIMITS: [&str; 5] = [
    "requestTimeout",
    "callTimeout",
    "taskTimeout",
    "runTimeout",
    "tokenTimeout",
];

impl Generator<'_> {
    /// An observer sets off work with a time limit, and then looks at what became of it.
    pub(super) fn timeout(&mut self, observer: &Place) -> Vec<Value> {
        let (limit, to) = (self.random.pick(&LIMITS), self.hidden_above(observer));
        let hidden = observer.callee(false).at(&to);
        let (then, otherwise) = match limit {
            "tokenTimeout" => {
                let answer = self.random.pick(&["sendTaskSuccess", "sendTaskFailure"]);
                (answer, Vec::new())
            }
            _ => ("loop", self.block(&hidden, 2)),
        };
        let steered = json!([
            { "op": CHECKPOINT },
            { "op": "secret" },
            { "op": "if", "bit": self.random.below(16), "then": [{ "op": then }], "else": otherwise },
        ]);
        let program = match limit {
            "tokenTimeout" => json!([{ "op": "startAt", "label": to, "program": steered }]),
            _ => json!([{ "op": "raise", "to": to, "then": steered }]),
        };
        let request = match limit {
            "requestTimeout" => json!({ "action": HASTY, "limit": limit, "program": program }),
            "callTimeout" => json!({ "program": [{ "op": "startHasty", "program": program }] }),
            _ => json!({ "program": [{
                "op": "startExecution", "workflow": limit, "name": "x",
                "first": program, "second": [], "items": [],
            }] }),
        };
        let workflow = match limit {
            "requestTimeout" | "callTimeout" => self.workflow,
            _ => limit,
        };
        vec![
            with(
                json!({ "as": observer.label, "needs": CHECKPOINT }),
                request,
            ),
            Self::look_back(&observer.label, workflow),
        ]
    }
}
