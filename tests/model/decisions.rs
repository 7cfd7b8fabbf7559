//! Each decision of `policy/` that the model has, under generated policies.

use serde_json::{Value, json};
use trapeze_policy::{
    Access, Ceiling, Channel, Destination, Label, LabelRefusal, NameSpace, Scope, SecurityContext,
};

use crate::coverage::Coverage;
use crate::oracle::Oracle;
use crate::policies::{ACTIONS, KEYS, STREAMS, Sample, User};
use crate::random::Random;
use crate::random_for;

const POLICIES: usize = 300;
const USERS: usize = 4;
const STARTS: usize = 8;

struct Server(Label, Label);

impl Destination for &Server {
    fn channel(&self) -> Channel<'_> {
        let Server(accepts, replies) = self;
        Channel { accepts, replies }
    }
}

struct Comparison<'a> {
    sample: &'a Sample,
    oracle: &'a mut Oracle,
    coverage: &'a mut Coverage,
}

fn refusal<T>(verdict: &Result<T, LabelRefusal>) -> Value {
    match verdict {
        Ok(_) => Value::Null,
        Err(LabelRefusal::Denied(_)) => "flow".into(),
        Err(LabelRefusal::Ceiling(..)) => "ceiling".into(),
    }
}

impl Comparison<'_> {
    /// Compares a decision at each label. `real` gives the answer, and its name in the coverage.
    fn at_each_label(
        &mut self,
        question: &str,
        fields: Value,
        real: impl Fn(&Label) -> (Value, &str),
    ) {
        let expected = self.oracle.ask(question, fields.clone());
        for (index, label) in self.sample.labels.iter().enumerate() {
            let (answer, name) = real(label);
            assert_eq!(answer, expected[index], "{question} at {label}: {fields}");
            let plain = answer
                .as_str()
                .map_or_else(|| answer.to_string(), Into::into);
            self.coverage
                .count(question, if name.is_empty() { &plain } else { name });
        }
    }

    /// The store's permits have sets of labels, which are found by other searches than `flows_to` makes.
    fn order(&mut self) {
        let Sample { policy, labels, .. } = self.sample;
        let expected = self.oracle.ask("flows", json!({}));
        let holds = |scopes: &[Scope], label| scopes.iter().any(|it| it.contains(label));
        let permits = Vec::from_iter(labels.iter().map(|it| policy.write_store(it)));
        for (row, lower) in labels.iter().enumerate() {
            for (column, upper) in labels.iter().enumerate() {
                let answers = [
                    policy.flows_to(lower, upper),
                    policy.may_release(lower, upper),
                    holds(permits[row].superseded(), upper),
                    holds(permits[column].reader().visible(), lower),
                ];
                let flows = expected[row][column].as_bool().unwrap();
                assert_eq!(answers, [flows; 4], "{lower} to {upper}");
                self.coverage.count("flows", &flows.to_string());
            }
        }
    }

    fn writers(&mut self) {
        let policy = &self.sample.policy;
        let admits = |label: &Label, place| policy.check_writer(label, place).is_ok().into();
        for key in KEYS {
            self.at_each_label("write", json!({ "key": key }), |it| {
                (admits(it, NameSpace::Key(key)), "")
            });
        }
        for name in STREAMS {
            let fields = json!({ "stream": name });
            self.at_each_label("publish", fields, |it| {
                (admits(it, NameSpace::Stream(name)), "")
            });
        }
    }

    fn sending(&mut self, server: &Server) {
        let policy = &self.sample.policy;
        let fields = json!({ "channel": "server", "user": { "grants": [] } });
        self.at_each_label("send", fields, |sender| {
            match policy.send(sender, server).map(|it| it.access()) {
                Ok(Access::Exchange(_)) => (json!({ "value": "" }), "exchange"),
                Ok(Access::OneWay(..)) => (json!({ "value": null }), "one way"),
                Err(_) => ("flow".into(), ""),
            }
        });
    }

    fn rising(&mut self, action: &str, user: &User, own: &Label) {
        let (policy, grants) = (&self.sample.policy, &user.grants);
        let (ceiling, caller) = (
            Ceiling { action, grants },
            SecurityContext::of_user(own.clone()),
        );
        let mut fields =
            json!({ "action": action, "user": user.for_the_model(), "label": own.to_string() });
        self.at_each_label("free", fields.clone(), |to| {
            (policy.is_free(grants, to).into(), "")
        });
        self.at_each_label("raise", fields.clone(), |to| {
            let verdict = policy.raise(ceiling, own, to.clone());
            let name = match &verdict {
                Ok(None) if to == own => "stay",
                Ok(Some(permit)) if permit.label() == to && to != own => {
                    match policy.may_read(grants, to) {
                        true => "readable",
                        false if self.sample.file["edition"] == 1 => "edition 1",
                        false => "up_to",
                    }
                }
                Ok(other) => panic!("a raise from {own} to {to} gives {other:?}"),
                Err(_) => "",
            };
            (refusal(&verdict), name)
        });
        for blocks in [false, true] {
            fields["blocks"] = blocks.into();
            self.at_each_label("call", fields.clone(), |to| {
                let verdict = policy.call(ceiling, &caller, Some(to.clone()), blocks);
                assert!(
                    verdict
                        .iter()
                        .all(|callee| *callee == caller.at(to.clone()))
                );
                let name = match (verdict.is_ok(), to == own) {
                    (true, true) => "same label",
                    (true, false) => "higher label",
                    (false, _) if blocks && policy.flows_to(own, to) => "would wait",
                    (false, _) => "",
                };
                (refusal(&verdict), name)
            });
        }
    }

    fn starting(&mut self, random: &mut Random, action: &str, user: &User) {
        let policy = &self.sample.policy;
        let fields = json!({ "action": action, "user": user.for_the_model() });
        self.at_each_label("enter", fields, |label| {
            let caller = SecurityContext::of_user(label.clone());
            match policy.raise_at_entry(action, &caller, &user.grants) {
                Ok(Some(permit)) => (permit.label().to_string().into(), "rise"),
                Ok(None) => ("stay".into(), ""),
                Err(_) => ("refuse".into(), ""),
            }
        });
        for _ in 0..STARTS {
            let start = self.sample.start(random);
            let (request, grants) = (
                user.request(action, &start),
                user.login.as_ref().map(|_| &user.grants),
            );
            let real = policy.start(action, &start, grants);
            let label = json!(real.as_ref().ok().map(Label::to_string));
            assert_eq!(
                label,
                self.oracle.ask("start", request.clone()),
                "{request}: {real:?}"
            );
            let name = match real {
                Ok(_) if grants.is_none() => "anonymous".into(),
                Ok(_) if start.chosen.is_some() => "chosen".into(),
                Ok(_) => "settled".into(),
                Err(refusal) => format!("{:?}", refusal.kind),
            };
            self.coverage.count("start", &name);
        }
    }
}

#[test]
fn the_policy_decides_as_the_model_does() {
    let (mut oracle, mut coverage) = (Oracle::start(), Coverage::default());
    for case in 0..POLICIES {
        let (random, edition) = (&mut random_for(case), if case % 6 == 0 { 1 } else { 2 });
        let sample = &Sample::generate(random, edition);
        let server = Server(random.pick(&sample.labels), random.pick(&sample.labels));
        let mut fields = sample.for_the_model();
        fields["channels"]["server"] =
            json!({ "accepts": server.0.to_string(), "replies": server.1.to_string() });
        oracle.ask("load", fields);
        let (oracle, coverage) = (&mut oracle, &mut coverage);
        let mut comparison = Comparison {
            sample,
            oracle,
            coverage,
        };
        comparison.order();
        comparison.writers();
        comparison.sending(&server);
        for _ in 0..USERS {
            let user = sample.user(random, "user");
            for action in ACTIONS {
                // A low label has more labels above it.
                let highest = random.below(sample.labels.len());
                comparison.rising(action, &user, &random.pick(&sample.labels[..=highest]));
                if edition == 2 {
                    comparison.starting(random, action, &user);
                }
            }
        }
    }
    let both = &["true", "false"][..];
    coverage.require(&[
        ("flows", both),
        ("free", both),
        ("write", both),
        ("publish", both),
        ("send", &["exchange", "one way", "flow"]),
        (
            "raise",
            &["stay", "readable", "up_to", "edition 1", "flow", "ceiling"],
        ),
        (
            "call",
            &[
                "same label",
                "higher label",
                "would wait",
                "flow",
                "ceiling",
            ],
        ),
        ("enter", &["stay", "rise", "refuse"]),
        (
            "start",
            &[
                "anonymous",
                "chosen",
                "settled",
                "NoLogin",
                "NotAllowed",
                "Unclear",
            ],
        ),
    ]);
}
