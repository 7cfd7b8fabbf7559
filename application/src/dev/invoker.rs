//! Runs an activation, or a sequence of them, as OpenWhisk's invoker would.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use indexmap::IndexMap;
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::sync::oneshot;
use tokio::task::spawn_local;
use tokio::time::timeout;
use trapeze_common::clock::since_1970;
use trapeze_common::random::random_id;

use super::accounts::Account;
use super::catalog::Entry;
use super::container::Container;
use super::pool::Taken;
use super::processors::Running;
use super::records::{Fields, Record, Response, Status, Summary, raw};
use super::turns::{Ticket, Turn};
use super::{NAMESPACE, Platform, report};
use crate::document::pair;

/// The invoker waits this long for the log's end marker. A container that has not written it by then is
/// removed.
const LOG_WAIT: Duration = Duration::from_secs(2);
/// The invoker goes on reading for this long what a proxy wrote before it was killed.
const LAST_WORDS: Duration = Duration::from_millis(200);
const LOG_FAILURE: &str = "There was an issue while collecting your logs. Data might be missing.";

/// A `Started` is a handle on an activation, which goes on whether or not anybody waits for it.
pub(super) struct Started {
    pub id: String,
    /// This receives the activation's record without its log, which may end later.
    pub ended: oneshot::Receiver<Record>,
}

struct Activation {
    platform: Rc<Platform>,
    action: Rc<Entry>,
    account: Account,
    id: String,
    cause: Option<String>,
    /// The call arrived at this time, in milliseconds since 1970.
    arrived: u64,
    began: u64,
    init_time: Option<u64>,
}

/// Starts an activation in the background. `payload` is a JSON object or array.
pub(super) fn start(
    platform: &Rc<Platform>,
    action: Rc<Entry>,
    payload: Box<RawValue>,
    account: Account,
    ticket: Ticket,
) -> Result<Started> {
    let activation = Activation::new(platform, action, account, None)?;
    let (id, (sender, ended)) = (activation.id.clone(), oneshot::channel());
    spawn_local(async move {
        // The caller may have gone.
        let answer = |record| drop(sender.send(record));
        if let Ok(turn) = ticket.turn().await {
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
    fn new(
        platform: &Rc<Platform>,
        action: Rc<Entry>,
        account: Account,
        cause: Option<String>,
    ) -> Result<Self> {
        Ok(Self {
            platform: platform.clone(),
            id: random_id().context("no randomness")?,
            action,
            account,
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
            response = step.unwrap_or_else(|why| {
                Response::error(Status::ApplicationError, format!("{why:#}"))
            });
            if !response.success {
                break;
            }
        }
        let mut record = self.record(response);
        record.logs = steps;
        answer(record.clone());
        (self.platform.records.borrow_mut()).add(&self.account, record);
    }

    /// Runs one step of a sequence. The next step does not wait for this one's log.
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
        let step = Self::new(
            &self.platform,
            action,
            self.account.clone(),
            Some(self.id.clone()),
        )?;
        steps.push(step.id.clone());
        let (turn, (sender, ended)) = (turn.clone(), oneshot::channel());
        spawn_local(async move { step.run(&turn, &payload, |it| drop(sender.send(it))).await });
        Ok(ended.await?.response)
    }

    async fn run(mut self, turn: &Turn, payload: &RawValue, answer: impl FnOnce(Record)) {
        let platform = self.platform.clone();
        let (mut container, response) = match self.perform(turn, payload).await {
            Ok((container, response)) => (Some(container), response),
            Err(why) => (
                None,
                Response::error(Status::InternalError, format!("{why:#}")),
            ),
        };
        let mut record = self.record(response);
        answer(record.clone());

        let mut is_reusable = record.response.status != Status::DeveloperError;
        if let Some(container) = &mut container {
            if !is_reusable {
                platform.pool.kill(container);
            }
            let limit = if is_reusable { LOG_WAIT } else { LAST_WORDS };
            let (log, is_whole) = container.log(limit).await;
            record.logs = log;
            if is_reusable && !is_whole {
                record.logs.push(LOG_FAILURE.into());
                is_reusable = false;
            }
        }
        platform.samples.take_from(&mut record);
        report::activation(&mut record);
        platform.records.borrow_mut().add(&self.account, record);
        let current = platform.catalog.borrow().get(&self.action.name);
        match (container, current.filter(|it| Rc::ptr_eq(it, &self.action))) {
            (Some(container), Some(action)) if is_reusable => {
                (platform.pool).give_back(action, container, self.account.user);
            }
            (Some(mut container), _) => platform.pool.kill(&mut container),
            (None, _) => {}
        }
    }

    async fn perform(&mut self, turn: &Turn, payload: &RawValue) -> Result<(Container, Response)> {
        let (platform, account) = (self.platform.clone(), &self.account);
        let has_several = platform.turns.has_several(&account.user);
        let running = platform
            .processors
            .enter(account, has_several, &self.id)
            .await?;
        let taken = platform
            .pool
            .take(turn, &self.action, account, has_several)
            .await?;
        self.began = now();
        let (variables, value) = self.action.arguments(payload);
        let mut container = match taken {
            Taken::Warm(container) => container,
            Taken::Cold(mut container, _starting) => {
                let body = self.init_body(variables);
                let response = self.post(&mut container, "/init", body, &running).await;
                self.init_time = Some(now().saturating_sub(self.began));
                if !response.success {
                    return Ok((container, response));
                }
                container
            }
        };
        let body = self.run_body(value);
        let response = self.post(&mut container, "/run", body, &running).await;
        Ok((container, response))
    }

    async fn post(
        &self,
        container: &mut Container,
        path: &str,
        body: String,
        running: &Running<'_>,
    ) -> Response {
        let (limit, proxy) = (self.action.timeout, container.pid());
        let answered = tokio::select! {
            answered = timeout(limit, container.post(path, body)) => answered,
            never = running.watch(proxy) => match never {},
        };
        let fault = match answered {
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
            context.push(("api_key", self.platform.keys.for_activation(&self.id)));
        }
        context
    }

    fn init_body(&self, mut env: Fields) -> String {
        let Entry {
            name, exec, code, ..
        } = &*self.action;
        for (name, text) in self.context() {
            env.insert(format!("__OW_{}", name.to_ascii_uppercase()), raw(&text));
        }
        let value = IndexMap::from([
            ("name", raw(name)),
            ("main", raw(exec.main.as_deref().unwrap_or("main"))),
            ("code", raw(&code.as_deref())),
            ("binary", raw(&exec.binary)),
            ("env", raw(&env)),
        ]);
        Box::<str>::from(raw(&IndexMap::from([("value", value)]))).into()
    }

    fn run_body(&self, value: Box<RawValue>) -> String {
        let context = self.context().into_iter();
        let mut body: IndexMap<_, _> = context.map(|(name, text)| (name, raw(&text))).collect();
        body.insert("value", value);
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
