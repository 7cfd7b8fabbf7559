//! Runs an activation, or a sequence of them, as OpenWhisk's invoker would.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use indexmap::IndexMap;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};
use tokio::sync::oneshot;
use tokio::task::spawn_local;
use tokio::time::timeout;
use trapeze_adapters::clock::since_1970;
use trapeze_adapters::random::random_id;

use super::catalog::Entry;
use super::container::Container;
use super::pool::{Taken, Ticket, Turn};
use super::records::{Fields, Record, Response, Status, Summary, raw};
use super::{NAMESPACE, Platform, report};
use crate::document::pair;

/// For a log whose end will not come, as after a crash.
const LAST_WORDS: Duration = Duration::from_millis(200);

/// It goes on whether or not anybody waits.
pub(super) struct Started {
    pub id: String,
    /// Without its log, which may end later.
    pub ended: oneshot::Receiver<Record>,
}

struct Activation {
    platform: Rc<Platform>,
    action: Rc<Entry>,
    id: String,
    cause: Option<String>,
    /// Milliseconds since 1970.
    arrived: u64,
    began: u64,
    init_time: Option<u64>,
}

/// `payload` is an object or an array.
pub(super) fn start(
    platform: &Rc<Platform>,
    action: Rc<Entry>,
    payload: Box<RawValue>,
    ticket: Ticket,
) -> Result<Started> {
    let activation = Activation::new(platform, action, None)?;
    let (id, (sender, ended)) = (activation.id.clone(), oneshot::channel());
    spawn_local(async move {
        // The caller may have gone.
        let answer = |record| drop(sender.send(record));
        if let Ok(turn) = activation.platform.pool.turn(ticket).await {
            match activation.action.is_sequence() {
                true => activation.run_steps(&turn, payload, answer).await,
                false => activation.run(&turn, &payload, answer).await,
            }
        }
    });
    Ok(Started { id, ended })
}

fn now() -> u64 {
    since_1970().as_millis() as u64
}

impl Activation {
    fn new(platform: &Rc<Platform>, action: Rc<Entry>, cause: Option<String>) -> Result<Self> {
        Ok(Self {
            platform: platform.clone(),
            id: random_id().map_err(|why| anyhow!("no randomness: {why}"))?,
            action,
            cause,
            arrived: now(),
            began: now(),
            init_time: None,
        })
    }

    async fn run_steps(self, turn: &Turn, payload: Box<RawValue>, answer: impl FnOnce(Record)) {
        let mut response = Response::of(hyper::StatusCode::OK, b"{}");
        response.result = payload;
        let mut steps = Vec::new();
        for name in self.action.steps() {
            let step = self.step(name, turn, response.result, &mut steps).await;
            response = step.unwrap_or_else(|why| Response::error(Status::ApplicationError, why));
            if !response.success {
                break;
            }
        }
        let mut record = self.record(response);
        record.logs = steps;
        answer(record.clone());
        self.platform.records.borrow_mut().add(record);
    }

    /// The next step does not wait for this one's log.
    async fn step(
        &self,
        name: &str,
        turn: &Turn,
        payload: Box<RawValue>,
        steps: &mut Vec<String>,
    ) -> Result<Response> {
        let action = self.platform.catalog.borrow().get(name);
        let action = action.filter(|action| !action.is_sequence());
        let action = action.ok_or_else(|| anyhow!("The sequence's step {name:?} is gone."))?;
        let step = Self::new(&self.platform, action, Some(self.id.clone()))?;
        steps.push(step.id.clone());
        let (turn, (sender, ended)) = (turn.clone(), oneshot::channel());
        spawn_local(async move { step.run(&turn, &payload, |it| drop(sender.send(it))).await });
        Ok(ended.await?.response)
    }

    async fn run(mut self, turn: &Turn, payload: &RawValue, answer: impl FnOnce(Record)) {
        let platform = self.platform.clone();
        let taken = platform.pool.take(turn, &self.action).await;
        self.began = now();
        let (mut container, response) = match taken {
            Ok(taken) => self.perform(taken, payload).await,
            Err(why) => (
                None,
                Response::error(Status::InternalError, format!("{why:#}")),
            ),
        };
        let mut record = self.record(response);
        answer(record.clone());

        let mut is_reusable = record.response.status != Status::DeveloperError;
        if let Some(container) = &mut container {
            let limit = if is_reusable {
                self.action.timeout
            } else {
                LAST_WORDS
            };
            let (log, is_whole) = container.log(limit).await;
            (record.logs, is_reusable) = (log, is_reusable && is_whole);
        }
        report::activation(&mut record);
        platform.records.borrow_mut().add(record);
        let current = platform.catalog.borrow().get(&self.action.name);
        match (container, current.filter(|it| Rc::ptr_eq(it, &self.action))) {
            (Some(container), Some(action)) if is_reusable => {
                platform.pool.give_back(action, container);
            }
            (Some(container), _) => container.stop().await,
            (None, _) => {}
        }
    }

    async fn perform(&mut self, taken: Taken, payload: &RawValue) -> (Option<Container>, Response) {
        let mut container = match taken {
            Taken::Warm(container) => container,
            Taken::Cold(mut container, _starting) => {
                let response = self.post(&mut container, "/init", self.init_body()).await;
                self.init_time = Some(now().saturating_sub(self.began));
                if !response.success {
                    return (Some(container), response);
                }
                container
            }
        };
        let response = self
            .post(&mut container, "/run", self.run_body(payload))
            .await;
        (Some(container), response)
    }

    async fn post(&self, container: &mut Container, path: &str, body: String) -> Response {
        let limit = self.action.timeout;
        let fault = match timeout(limit, container.post(path, body)).await {
            Ok(Ok((status, body))) => return Response::of(status, &body),
            Ok(Err(_)) => {
                "The action did not produce a valid response and exited unexpectedly.".into()
            }
            Err(_) => format!(
                "The action exceeded its time limits of {} milliseconds.",
                limit.as_millis()
            ),
        };
        Response::error(Status::DeveloperError, fault)
    }

    fn context(&self) -> Vec<(&'static str, String)> {
        let action = &self.action;
        let mut context = vec![
            ("namespace", NAMESPACE.into()),
            ("action_name", format!("/{NAMESPACE}/{}", action.name)),
            ("action_version", format!("0.0.{}", action.version)),
            ("activation_id", self.id.clone()),
            ("transaction_id", self.id.clone()),
            (
                "deadline",
                (since_1970() + action.timeout).as_millis().to_string(),
            ),
        ];
        if action.has("provide-api-key") {
            context.push(("api_key", self.platform.keys.proxies.clone()));
        }
        context
    }

    fn init_body(&self) -> String {
        let Entry {
            name,
            exec,
            code,
            parameters,
            ..
        } = &*self.action;
        let bound = parameters.iter().filter(|pair| pair.init);
        let mut env: Map<_, _> = bound.map(|it| (it.key.clone(), it.value.clone())).collect();
        for (name, text) in self.context() {
            env.insert(format!("__OW_{}", name.to_ascii_uppercase()), text.into());
        }
        let value = json!({
            "name": name,
            "main": exec.main.as_deref().unwrap_or("main"),
            "code": code.as_deref(),
            "binary": exec.binary,
            "env": env,
        });
        json!({ "value": value }).to_string()
    }

    fn run_body(&self, payload: &RawValue) -> String {
        let bound = self.action.parameters.iter();
        let merged = serde_json::from_str(payload.get()).map(|given: Fields| {
            let mut all: Fields = bound
                .clone()
                .map(|it| (it.key.clone(), raw(&it.value)))
                .collect();
            all.extend(given);
            all.retain(|key, _| !bound.clone().any(|pair| pair.init && pair.key == *key));
            raw(&all)
        });
        let context = self.context().into_iter();
        let mut body: IndexMap<_, _> = context.map(|(name, text)| (name, raw(&text))).collect();
        body.insert("value", merged.unwrap_or_else(|_| payload.to_owned()));
        Box::<str>::from(raw(&body)).into()
    }

    fn record(&self, response: Response) -> Record {
        let (action, end) = (&self.action, now());
        let mut annotations = vec![
            pair("path", format!("{NAMESPACE}/{}", action.name)),
            pair("kind", &*action.exec.kind),
            pair("waitTime", self.began.saturating_sub(self.arrived)),
        ];
        annotations.extend(
            self.init_time
                .map(|time| pair("initTime", Value::from(time))),
        );
        let summary = Summary {
            activation_id: self.id.clone(),
            namespace: NAMESPACE,
            subject: NAMESPACE,
            name: action.name.clone(),
            version: format!("0.0.{}", action.version),
            publish: false,
            start: self.began,
            end,
            duration: end.saturating_sub(self.began),
            status_code: response.status as u8,
            cause: self.cause.clone(),
            annotations,
        };
        let logs = Vec::new();
        Record {
            summary,
            response,
            logs,
        }
    }
}
