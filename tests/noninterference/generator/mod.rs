//! Random cases. A case is a list of requests, each a label and a program for the interpreter.
//!
//! What observers see must not depend on timing, so at most one activation at an observer's label uses
//! shared state at a time, and none has work left when it may be killed. Code at hidden labels is under
//! no such rule: nothing that it does may show.

mod calls;
mod releases;
mod timeouts;

use serde_json::{Value, from_value, json};

use crate::application::{DECLASSIFIER, DIRECT, IMPOSTOR};
use crate::random::Random;
use crate::setting::{Setting, address_of};
use crate::themes::{CALLS, COSTLY, ENDINGS, LAUNCHES, Scenario, THEMES, Theme};
use crate::workflows::GENERAL;

const KEYS: [&str; 6] = ["a", "a", "a", "a", "b", "dir/c"];
/// The first of each pair is hidden, and the second is an observer's.
const EXTERNAL_BUCKETS: [&str; 4] = ["declared0", "declared1", "registered0", "registered1"];
const DEEPEST: usize = 2;

/// Where a piece of program stands.
#[derive(Clone)]
struct Place {
    /// It runs at this label or, in a workflow or a sequence, perhaps above. A declassifier may run below.
    label: String,
    /// The label of the login that started the request.
    user: String,
    /// The activations that lead to it.
    depth: usize,
    /// Whether a caller waits, so that a raise starts the clock.
    is_watched: bool,
    /// Whether nothing at an observer's label follows it.
    is_last: bool,
    /// Whether other work may go on at once if it raises.
    has_siblings: bool,
}

struct Generator<'a> {
    random: &'a mut Random,
    setting: &'a Setting,
    themes: [Theme; 2],
    workflow: &'static str,
}

/// Its other theme is a random one.
pub fn generate(random: &mut Random, setting: &Setting, theme: Theme) -> Vec<Value> {
    let others: Vec<_> = THEMES
        .into_iter()
        .filter(|it| it.goes_with(&theme))
        .collect();
    let themes = [theme, random.pick(&others)];
    let workflow = themes.iter().find_map(|it| it.workflow);
    let workflow = workflow.unwrap_or_else(|| random.pick(&GENERAL));
    let mut generator = Generator {
        random,
        setting,
        themes,
        workflow,
    };
    generator.case()
}

impl Generator<'_> {
    /// An observer acts, others act, and the observer reads what it can.
    fn case(&mut self) -> Vec<Value> {
        let (_, visible) = self.setting.hidden_and_visible();
        let observer = Place::of_request(self.random.pick(&visible));
        let first = match self.themes.into_iter().find(|it| !it.opening.is_empty()) {
            Some(theme) if self.random.percent(70) => self.steps(theme.opening, &observer),
            _ => self.program(&observer),
        };
        let mut requests = vec![json!({ "as": observer.label, "program": first })];
        requests.extend(match self.themes.iter().find_map(|it| it.scenario) {
            Some(Scenario::Release) => self.release(),
            Some(Scenario::Timeout) => self.timeout(&observer),
            None => self.others(&observer),
        });
        let mut survey = self.themes.map(|it| it.reads).concat();
        survey.sort_unstable();
        survey.dedup();
        survey.extend(self.themes.iter().find_map(|it| it.probe));
        let survey = self.steps(&survey, &observer);
        requests.push(json!({ "as": observer.label, "program": survey }));
        requests
    }

    /// A hidden user's request, and perhaps an observer's or a near miss.
    fn others(&mut self, observer: &Place) -> Vec<Value> {
        let (hidden, visible) = self.setting.hidden_and_visible();
        let mut labels = vec![self.random.pick(&hidden)];
        let has_actions = self.themes.iter().any(|it| !it.actions.is_empty());
        match self.random.below(if has_actions { 2 } else { 6 }) {
            0 => labels.push(observer.label.clone()),
            1 => labels.insert(self.random.below(2), self.random.pick(&visible)),
            _ => {}
        }
        let mut requests: Vec<_> = labels.into_iter().map(|it| self.request(it)).collect();
        if self.themes[0].actions.contains(&IMPOSTOR) {
            requests.push(self.near_miss());
        }
        requests
    }

    /// A request that asks what became of a scenario's activation or execution.
    fn look_back(label: &str, workflow: &str) -> Value {
        let describe = json!({ "op": "describeExecution", "workflow": workflow, "name": "x" });
        json!({ "as": label, "program": [{ "op": "getActivation" }, describe] })
    }

    fn steps(&mut self, operations: &[&str], place: &Place) -> Vec<Value> {
        let mut steps = Vec::new();
        if let Some((last, earlier)) = operations.split_last() {
            steps.extend(earlier.iter().map(|op| self.step(op, &place.not_last())));
            steps.push(self.step(last, place));
        }
        steps
    }

    /// Code that may read the secret mostly begins by branching on it.
    fn program(&mut self, place: &Place) -> Vec<Value> {
        let longest = if place.depth == 0 { 5 } else { 2 };
        if self.setting.is_hidden(&place.label) && self.random.percent(90) {
            return vec![json!({ "op": "secret" }), self.branch(place, longest)];
        }
        self.block(place, longest)
    }

    fn branch(&mut self, place: &Place, longest: usize) -> Value {
        let then = self.block(place, longest);
        let otherwise = match self.random.percent(50) {
            true => self.block(place, 1),
            false => Vec::new(),
        };
        json!({ "op": "if", "bit": self.random.below(16), "then": then, "else": otherwise })
    }

    fn block(&mut self, place: &Place, longest: usize) -> Vec<Value> {
        let is_hidden = self.setting.is_hidden(&place.label);
        let (length, mut steps) = (1 + self.random.below(longest), Vec::new());
        let inner = place.not_last();
        while steps.len() < length {
            let theme = self.random.pick(&self.themes);
            let op = match self.random.below(100) {
                0..3 => "secret",
                3..11 if longest > 1 => "if",
                11..16 => "raise",
                16..32 => self.random.pick(theme.reads),
                _ => self.random.pick(theme.writes),
            };
            let is_launch = LAUNCHES.contains(&op);
            let nests = is_launch || CALLS.contains(&op) || op == "raise";
            // A backlog would hold up an observer's other sends, so she makes one only in an opening.
            let is_a_race = !is_hidden && (op == "backlog" || is_launch && !place.is_last);
            // An action that calls itself needs one more container, and cold starts take most of the time.
            let is_costly = place.depth > 0 && COSTLY.contains(&op) && self.random.percent(85);
            if nests && place.depth >= DEEPEST || is_a_race || is_costly {
                // Something that a later read can find.
                steps.push(self.step("put", &inner));
            } else if is_launch && !is_hidden || CALLS.contains(&op) && self.random.percent(50) {
                steps.push(self.step(op, place));
                return steps;
            } else {
                steps.push(self.step(op, &inner));
            }
        }
        match self.random.below(100) {
            0..30 if is_hidden => steps.push(json!({ "op": self.random.pick(&ENDINGS) })),
            0..8 => steps.push(json!({ "op": self.random.pick(&ENDINGS[..2]) })),
            8..40 if !is_hidden => steps.push(self.raise_to_the_secret(place)),
            _ => {}
        }
        steps
    }

    fn step(&mut self, op: &str, place: &Place) -> Value {
        let (key, workflow) = (self.random.pick(&KEYS), self.workflow);
        let name = self.random.pick(&["x", "x", "x", "x", "y"]);
        let bucket = self.random.pick(&EXTERNAL_BUCKETS);
        let mut step = match op {
            "if" => self.branch(place, 1),
            "raise" => {
                let to = self.label_to_go_to(place);
                self.raise(place, to)
            }
            "get" | "put" | "del" | "createUpload" => json!({ "key": key }),
            "getObject" | "headObject" | "deleteObject" | "deleteObjects" => json!({ "key": key }),
            "hoard" | "unhoard" => json!({ "key": self.random.pick(&["a", "b"]) }),
            "compareAndSet" => json!({ "key": key, "ifAbsent": self.random.percent(50) }),
            "putObject" => json!({ "key": key, "ifAbsent": self.random.percent(50) }),
            "copyObject" => json!({ "key": key, "from": self.random.pick(&KEYS) }),
            "entries" => json!({ "limit": self.random.pick(&[1, 10, 10]) }),
            "listObjects" => {
                let limit = self.random.pick(&[1, 10, 10]);
                json!({ "limit": limit, "byFolder": self.random.percent(50) })
            }
            "invoke" | "publish" => json!({ "program": self.program(&place.callee(true)) }),
            "start" => json!({ "program": self.program(&place.callee(false)) }),
            "startAt" => {
                let label = self.label_to_go_to(place);
                let callee = place.callee(false).at(&label);
                json!({ "label": label, "program": self.program(&callee) })
            }
            "invokeSequence" => self.sequence(&place.callee(true)),
            "startSequence" => self.sequence(&place.callee(false)),
            "invokeRaised" => json!({ "program": self.raised_program(&place.callee(true)) }),
            "startRaised" => json!({ "program": self.raised_program(&place.callee(false)) }),
            "invokeDeclassifier" => self.call_to_withhold(place, DECLASSIFIER),
            "invokeDirect" => self.call_to_withhold(place, DIRECT),
            "invokeImpostor" => self.call_to_withhold(place, IMPOSTOR),
            "getExternal" | "listExternal" | "deleteExternal" => json!({ "bucket": bucket }),
            "copyToExternal" | "copyFromExternal" => json!({ "bucket": bucket, "key": key }),
            "putExternal" => {
                json!({ "bucket": bucket, "key": key, "ifAbsent": self.random.percent(25) })
            }
            // The second record is delivered after the first, so the first is not last.
            "putRecords" => json!({ "programs": [self.program(&place.task(true)), []] }),
            "startExecution" => self.execution(place, name),
            "describeExecution" => json!({ "workflow": workflow, "name": name }),
            "mail" => {
                let mailboxes = self.setting.mailboxes();
                let mut to = vec![address_of(&self.label_to_go_to(place))];
                if self.random.percent(50) {
                    to.insert(self.random.below(2), self.random.pick(&mailboxes).0);
                }
                json!({ "from": self.random.pick(&mailboxes).0, "to": to })
            }
            "http" => {
                let server = self.random.below(self.setting.servers.len());
                json!({ "server": server, "method": self.random.pick(&["GET", "POST"]) })
            }
            _ => json!({}),
        };
        let fields = step.as_object_mut().unwrap();
        fields.shift_insert(0, "op".into(), op.into());
        step
    }

    fn execution(&mut self, place: &Place, name: &str) -> Value {
        let (workflow, task) = (self.workflow, place.task(false));
        let sibling = Place {
            has_siblings: true,
            ..task.clone()
        };
        let (first, items) = match workflow {
            "callback" => (self.program(&place.callee(true)), vec![]),
            "map" => (vec![], vec![self.program(&sibling), self.program(&sibling)]),
            "parallel" => {
                let aside = vec![self.raise_to_the_secret(&sibling)];
                (self.program(&task), vec![aside])
            }
            "sequence" => {
                let steps = self.sequence(&task);
                let [first, later] = ["program", "later"].map(|it| steps[it].clone());
                (from_value(first).unwrap(), from_value(later).unwrap())
            }
            "runsAt" => (self.raised_program(&task), vec![]),
            _ => (self.program(&task), vec![]),
        };
        let second = self.block(&task, 1);
        json!({ "workflow": workflow, "name": name, "first": first, "second": second, "items": items })
    }

    /// Mostly one that the policy allows.
    fn label_to_go_to(&mut self, place: &Place) -> String {
        let mut labels = self.setting.labels();
        if self.random.percent(75) {
            labels.retain(|to| self.setting.flows(&place.label, to));
        }
        self.random.pick(&labels)
    }

    fn raise_to_the_secret(&mut self, place: &Place) -> Value {
        let to = self.hidden_above(place);
        self.raise(place, to)
    }

    fn hidden_above(&mut self, place: &Place) -> String {
        let mut labels = self.setting.labels_from(&place.label);
        labels.retain(|it| self.setting.is_hidden(it));
        self.random.pick(&labels)
    }

    /// If it succeeds, `then` is the rest of the activation.
    fn raise(&mut self, place: &Place, to: String) -> Value {
        let is_visible = !self.setting.is_hidden(&to);
        let raised = Place {
            label: to.clone(),
            depth: place.depth + 1,
            ..place.clone()
        };
        let then = match is_visible && (place.is_watched || place.has_siblings) {
            true => Vec::new(),
            false => self.program(&raised),
        };
        // Beside other work, even the label that it ends at would be a race.
        let to = match is_visible && place.has_siblings {
            true => place.label.clone(),
            false => to,
        };
        json!({ "op": "raise", "to": to, "then": then })
    }
}

impl Place {
    fn of_request(label: String) -> Self {
        Self {
            user: label.clone(),
            label,
            depth: 0,
            is_watched: true,
            is_last: true,
            has_siblings: false,
        }
    }

    fn at(&self, label: &str) -> Self {
        Self {
            label: label.into(),
            ..self.clone()
        }
    }

    fn not_last(&self) -> Self {
        Self {
            is_last: false,
            ..self.clone()
        }
    }

    fn callee(&self, is_watched: bool) -> Self {
        Self {
            depth: self.depth + 1,
            is_watched,
            has_siblings: false,
            ..self.clone()
        }
    }

    /// An activation after which its workflow or stream goes on.
    fn task(&self, is_watched: bool) -> Self {
        Self {
            is_last: false,
            ..self.callee(is_watched)
        }
    }
}
