//! The product and the model side by side. Each method takes one step in both, and compares what comes of it.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use trapeze_monitor::Fault;
use trapeze_monitor::calls::Invoked;
use trapeze_policy::Start;

use super::host::{Host, activation_id};
use super::product::{Product, Running};
use super::requests;
use crate::coverage::Coverage;
use crate::oracle::{Effects, Oracle};
use crate::policies::User;

/// A `Lane` is named by its stream, its consumer and its label.
pub type Lane = [String; 3];

pub struct Pair<'a> {
    pub product: &'a Product,
    pub oracle: &'a mut Oracle,
    pub coverage: &'a mut Coverage,
    /// The actions call this OpenWhisk.
    pub host: &'a mut Host,
    /// The worker calls this one, so that its calls are not taken for the actions'.
    pub workers_host: &'a mut Host,
    pub live: BTreeMap<usize, Live<'a>>,
    /// The worker has made these calls, and their consumers have yet to start.
    pub batches: BTreeMap<Lane, (Running<'a>, oneshot::Sender<Value>)>,
    /// Actions have started these activations.
    pub callees: Vec<usize>,
    pub next_id: usize,
}

pub struct Live<'a> {
    pub running: Running<'a>,
    pub waiter: Waiter,
    /// The model gives a fixed answer at the raise, and the product only after the code has ended.
    pub is_fixed: bool,
    owed: Option<Value>,
}

pub enum Waiter {
    User,
    Caller {
        id: usize,
        call: JoinHandle<Result<Invoked, Fault>>,
        reply: oneshot::Sender<Value>,
    },
    Worker {
        lane: Lane,
        reply: oneshot::Sender<Value>,
    },
    Nobody,
}

impl Waiter {
    fn name(&self) -> &'static str {
        match self {
            Self::User => "a user",
            Self::Caller { .. } => "a caller",
            Self::Worker { .. } => "a worker",
            Self::Nobody => "nobody",
        }
    }
}

impl Live<'_> {
    fn follow(&mut self, id: usize, effects: &Effects) {
        assert_eq!(Some(&self.running.label().into()), effects.of(id, "label"));
        self.is_fixed = effects.of(id, "is_fixed").unwrap() == true;
        self.owed = self.owed.take().or(effects.of(id, "outcome").cloned());
    }
}

impl<'a> Pair<'a> {
    fn fresh_id(&mut self) -> usize {
        self.next_id += 1;
        self.next_id
    }

    pub async fn request(&mut self, user: &User, action: &str, start: &Start) {
        let (id, mut choice) = (self.fresh_id(), user.request(action, start));
        (choice["choice"], choice["id"], choice["input"]) =
            ("request".into(), id.into(), "hello".into());
        let effects = self.oracle.step(choice);
        let parameters = self.product.web_request(user, start, "hello");
        match self.product.admit(action, parameters).await {
            Some(running) => self.launch(id, running, Waiter::User, &effects).await,
            None => {
                assert_eq!(
                    effects.of(id, "outcome"),
                    Some(&json!({ "error": "stopped" }))
                );
                self.coverage.count("a user", "rejected");
            }
        }
    }

    /// Waits for the worker's next call, and keeps it among the `batches`.
    pub async fn receive_batch(&mut self) {
        let posted = self.workers_host.next_call().await;
        let running = self
            .product
            .admit(&posted.action, posted.parameters)
            .await
            .unwrap();
        let source = running.parameters["Records"][0]["eventSourceARN"]
            .as_str()
            .unwrap();
        let lane = [
            source.rsplit('/').next().unwrap().into(),
            posted.action,
            running.label(),
        ];
        assert!(self.batches.insert(lane, (running, posted.reply)).is_none());
    }

    /// Starts the consumer of a batch. The model is told only how many records that has.
    pub async fn deliver(&mut self, lane: Lane) {
        let (id, (running, reply)) = (self.fresh_id(), self.batches.remove(&lane).unwrap());
        let size = running.parameters["Records"].as_array().unwrap().len();
        let [stream, consumer, label] = &lane;
        let effects = self.oracle.step(json!({
            "choice": "deliver", "id": id, "stream": stream, "consumer": consumer, "label": label, "size": size,
        }));
        self.coverage
            .count("a batch", if size == 1 { "one" } else { "several" });
        self.launch(id, running, Waiter::Worker { lane, reply }, &effects)
            .await;
    }

    async fn launch(&mut self, id: usize, running: Running<'a>, waiter: Waiter, effects: &Effects) {
        let (label, input) = (running.label(), input_of(&running.parameters));
        let mut live = Live {
            running,
            waiter,
            is_fixed: false,
            owed: None,
        };
        if !live.running.enter().await {
            assert_eq!(effects.of(id, "label"), None);
            self.coverage.count("runs_at", "refuse");
            return self.release(id, live, None, effects).await;
        }
        assert_eq!(Some(&input), effects.of(id, "input"));
        live.follow(id, effects);
        self.coverage.count(
            "runs_at",
            if live.running.label() == label {
                "stay"
            } else {
                "rise"
            },
        );
        self.live.insert(id, live);
    }

    /// Makes a request that neither starts nor ends an activation.
    pub async fn ask(&mut self, id: usize, request: &Value) {
        let live = self.live.get_mut(&id).unwrap();
        let (label, was_fixed) = (live.running.label(), live.is_fixed);
        let effects = self.oracle.run(&label, id, 0, request);
        let reply = requests::make(&live.running.handle.context(), request).await;
        let reply = reply.unwrap_or_else(requests::refusal);
        assert_eq!(Some(&reply), effects.of(id, "reply"));
        live.follow(id, &effects);
        let outcome = match reply.as_object().and_then(|it| it.values().next()) {
            Some(found) if found.is_null() || *found == json!([]) => "nothing",
            Some(_) => "something",
            None if live.is_fixed && !was_fixed => "fixed",
            None if live.running.label() != label
                && matches!(live.waiter, Waiter::User)
                && !was_fixed =>
            {
                "free"
            }
            None => reply.as_str().unwrap(),
        };
        self.coverage
            .count(request["do"].as_str().unwrap(), outcome);
    }

    pub async fn call(&mut self, id: usize, request: &Value) {
        let (fresh, caller) = (self.fresh_id(), &self.live[&id].running);
        let effects = self.oracle.run(&caller.label(), id, fresh, request);
        let expected = effects.of(id, "reply").unwrap();
        self.coverage.count("call", expected.as_str().unwrap());
        let mut call = tokio::spawn(requests::call(caller.handle.context(), request.clone()));
        let posted = tokio::select! {
            ended = &mut call => return assert_eq!(requests::refusal(ended.unwrap().unwrap_err()), *expected),
            posted = self.host.next_call() => posted,
        };
        assert_eq!(
            (expected, &json!(posted.action)),
            (&json!("started"), &request["action"])
        );
        let waiter = if request["blocks"] == true {
            Waiter::Caller {
                id,
                call,
                reply: posted.reply,
            }
        } else {
            posted
                .reply
                .send(json!({ "activationId": activation_id(fresh) }))
                .unwrap();
            assert!(matches!(call.await, Ok(Ok(Invoked::Started(_)))));
            Waiter::Nobody
        };
        let running = self
            .product
            .admit(&posted.action, posted.parameters)
            .await
            .unwrap();
        self.callees.push(fresh);
        self.launch(fresh, running, waiter, &effects).await;
    }

    /// Ends an activation with this result, or kills it.
    pub async fn end(&mut self, id: usize, result: Option<&Value>) {
        let live = self.live.remove(&id).unwrap();
        let label = live.running.label();
        let effects = match result {
            Some(result) => {
                self.oracle
                    .run(&label, id, 0, &json!({ "do": "finish", "outcome": result }))
            }
            None => self
                .oracle
                .step(json!({ "choice": "kill", "label": label, "id": id })),
        };
        self.release(id, live, result, &effects).await;
    }

    /// What a worker is told shows in its next batches, and an outcome that nobody waits for in look-ups.
    async fn release(
        &mut self,
        id: usize,
        live: Live<'_>,
        result: Option<&Value>,
        effects: &Effects,
    ) {
        let expected = live.owed.as_ref().or(effects.of(id, "outcome"));
        let (response, is_fixed) = live.running.end(result).await;
        assert_eq!(is_fixed, live.is_fixed);
        let ending = if result.is_some() { "ended" } else { "stopped" };
        let outcome = format!("{ending}{}", if is_fixed { " after a raise" } else { "" });
        self.coverage.count(live.waiter.name(), &outcome);
        match live.waiter {
            Waiter::User => assert_eq!(Some(&response), expected),
            Waiter::Caller { call, reply, .. } => {
                reply.send(self.host.record(id, &response)).unwrap();
                let Ok(Ok(Invoked::Ended(outcome))) = call.await else {
                    panic!("the caller of {id} has no outcome");
                };
                assert_eq!(Some(&requests::result_of(&outcome)), expected);
            }
            Waiter::Worker { reply, .. } => {
                reply.send(self.workers_host.record(id, &response)).unwrap()
            }
            Waiter::Nobody => drop(self.host.record(id, &response)),
        }
    }
}

pub fn data_of(record: &Value) -> String {
    String::from_utf8(
        BASE64_STANDARD
            .decode(record["data"].as_str().unwrap())
            .unwrap(),
    )
    .unwrap()
}

fn input_of(parameters: &Value) -> Value {
    match parameters["Records"].as_array() {
        Some(records) => records.iter().map(|it| data_of(&it["kinesis"])).collect(),
        None => json!([parameters["input"]]),
    }
}
