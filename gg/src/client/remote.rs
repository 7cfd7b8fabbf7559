//! Calls the service's web actions, and tries again after a failure that may pass.

use std::cell::Cell;
use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use reqwest::{Client, Url};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::time::{Instant, sleep};
use trapeze_common::back_off::BackOff;

use crate::Hash;
use crate::service::UNAVAILABLE;
use crate::wire::{Executed, Execution, Item, Request, Response, StoreReply};

pub(super) const STORE: &str = "gg-store";
pub(super) const OPEN_SOURCE: &str = "open_source";
const EXECUTOR: &str = "gg";
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A request gets at least this many attempts, even if its time is up, as a single one may take a minute to
/// fail.
const FEWEST_ATTEMPTS: u32 = 4;
/// OpenWhisk counts a namespace's calls over this period for throttling.
const THROTTLE_WINDOW: Duration = Duration::from_secs(60);
/// This schedule spaces the polls for a late result. Each poll counts towards the throttle as well.
const POLLING: BackOff = BackOff::new(Duration::from_secs(1), Duration::from_secs(10));
/// A thunk is started this many times if its activations keep getting lost.
const MOST_STARTS: u32 = 3;
/// OpenWhisk gives this error message for a container that has failed.
const CONTAINER_FAILED: &str = "There was an error processing your request.";

pub struct Settings {
    /// The service has this address. As with `wsk`, one without a scheme is HTTPS.
    pub host: String,
    pub namespace: String,
    pub token: Option<String>,
    pub trusts_any_certificate: bool,
    /// A request that keeps failing is retried for this long.
    pub retry_timeout: Duration,
    /// A thunk that OpenWhisk has stopped waiting for is polled for this long, and then started again.
    pub lost_after: Duration,
}

#[derive(Debug)]
pub struct Remote {
    http: Client,
    base: Url,
    settings: Settings,
    last_served: Cell<Instant>,
}

enum Answer {
    Result(Value),
    /// OpenWhisk has stopped waiting, and the action goes on.
    Accepted,
    Throttled(anyhow::Error),
    Retryable(anyhow::Error),
}

/// `Failures` tracks the failures of one request so far.
#[derive(Default)]
struct Failures {
    count: u32,
    first: Option<Instant>,
    first_throttled: Option<Instant>,
}

impl Remote {
    pub fn new(settings: Settings) -> Result<Self> {
        let host = settings.host.trim().trim_end_matches('/');
        let scheme = if host.contains("://") { "" } else { "https://" };
        let base = format!("{scheme}{host}/api/v1/web/{}/default/", settings.namespace);
        let base = Url::parse(&base).with_context(|| format!("{host:?} is not a host"))?;
        let mut builder = Client::builder()
            .connect_timeout(Duration::from_secs(10))
            .timeout(Duration::from_secs(120))
            .redirect(reqwest::redirect::Policy::none())
            .tls_danger_accept_invalid_certs(settings.trusts_any_certificate);
        if base.scheme() == "http" {
            // Reading the system's certificates is slow, and a token is not for a proxy to see.
            builder = builder.tls_certs_only([]).no_proxy();
        }
        let http = builder.build()?;
        Ok(Self {
            http,
            base,
            settings,
            last_served: Cell::new(Instant::now()),
        })
    }

    pub(super) async fn ask(&self, action: &str, request: &Request) -> Result<StoreReply> {
        let mut failures = Failures::default();
        loop {
            if let Some(reply) = self.call(action, request, &mut failures).await? {
                return Ok(reply);
            }
            // A web caller cannot fetch that activation's result.
            let failure = anyhow!("{action} did not answer within OpenWhisk's minute");
            self.wait_to_retry(failure, &mut failures).await?;
        }
    }

    pub(super) async fn execute(&self, item: Item) -> Result<Response> {
        let (hash, execution) = (item.hash.clone(), Execution { thunks: vec![item] });
        let (mut failures, mut lost) = (Failures::default(), 0);
        while lost < MOST_STARTS {
            let response = match self.call(EXECUTOR, &execution, &mut failures).await? {
                None => self.wait_for(&hash).await?,
                prompt => prompt,
            };
            match response {
                None => (failures, lost) = (Failures::default(), lost + 1),
                Some(response) if response.stdout.trim_end().ends_with(UNAVAILABLE) => {
                    self.wait_to_retry(anyhow!(UNAVAILABLE), &mut failures)
                        .await?;
                }
                Some(response) => return Ok(response),
            }
        }
        bail!(
            "the thunk {hash} was started {MOST_STARTS} times, and never ended within {:?}; see --lost-after",
            self.settings.lost_after
        )
    }

    /// Polls for the response of a thunk that OpenWhisk has stopped waiting for. Returns `None` if
    /// it seems lost.
    async fn wait_for(&self, hash: &Hash) -> Result<Option<Response>> {
        let (began, mut pauses) = (Instant::now(), POLLING.waits());
        loop {
            let late = Request::Late { hash: hash.clone() };
            if let Some(response) = self.ask(STORE, &late).await?.late {
                return Ok(Some(response));
            }
            let (hashes, public) = (vec![hash.clone()], false);
            let cached = self
                .ask(STORE, &Request::Results { hashes, public })
                .await?;
            if let Some((thunk_hash, outputs)) = cached.results.into_iter().next() {
                return Ok(Some(Response {
                    executed_thunks: vec![Executed {
                        thunk_hash,
                        outputs,
                    }],
                    ..Response::default()
                }));
            }
            let Some(left) = self.settings.lost_after.checked_sub(began.elapsed()) else {
                return Ok(None);
            };
            sleep(pauses.next_wait().min(left)).await;
        }
    }

    /// Calls an action and retries on failure, which is safe for every request. Returns `None` if
    /// OpenWhisk has stopped waiting.
    async fn call<T: DeserializeOwned>(
        &self,
        action: &str,
        request: &impl Serialize,
        failures: &mut Failures,
    ) -> Result<Option<T>> {
        let body = serde_json::to_vec(request)?;
        loop {
            match self.attempt(action, body.clone()).await? {
                Answer::Accepted => return Ok(None),
                Answer::Throttled(failure) => self.wait_for_a_turn(failure, failures).await?,
                Answer::Retryable(failure) => self.wait_to_retry(failure, failures).await?,
                Answer::Result(result) => {
                    self.last_served.set(Instant::now());
                    let result = serde_json::from_value(result).map(Some);
                    return result.with_context(|| format!("the answer of {action} is malformed"));
                }
            }
        }
    }

    /// Pauses before the next attempt, or gives up.
    async fn wait_to_retry(&self, failure: anyhow::Error, failures: &mut Failures) -> Result<()> {
        let waited = failures.first.get_or_insert_with(Instant::now).elapsed();
        let is_over =
            waited >= self.settings.retry_timeout && failures.count + 1 >= FEWEST_ATTEMPTS;
        self.pause_unless(is_over, failure, failures).await
    }

    /// Pauses after a throttled attempt, or gives up. It keeps trying while the build's other
    /// requests are served, as this one's turn will come.
    async fn wait_for_a_turn(&self, failure: anyhow::Error, failures: &mut Failures) -> Result<()> {
        failures.first = None;
        let first = *failures.first_throttled.get_or_insert_with(Instant::now);
        let waited = first.max(self.last_served.get()).elapsed();
        let is_over = waited >= self.settings.retry_timeout.saturating_add(THROTTLE_WINDOW);
        self.pause_unless(is_over, failure, failures).await
    }

    async fn pause_unless(
        &self,
        is_over: bool,
        failure: anyhow::Error,
        failures: &mut Failures,
    ) -> Result<()> {
        if is_over {
            return Err(failure.context(format!("the build service at {}", self.base)));
        }
        let pause = BackOff::new(FIRST_PAUSE, LONGEST_PAUSE).wait(failures.count);
        failures.count += 1;
        sleep(pause).await;
        Ok(())
    }

    async fn attempt(&self, action: &str, body: Vec<u8>) -> Result<Answer> {
        let mut request = self.http.post(self.base.join(&format!("{action}.json"))?);
        if let Some(token) = &self.settings.token {
            request = request.bearer_auth(token.trim());
        }
        let request = request
            .header("content-type", "application/json")
            .body(body);
        let exchange = async {
            let response = request.send().await?;
            reqwest::Result::Ok((response.status(), response.bytes().await?))
        };
        let (status, body) = match exchange.await {
            Ok(answered) => answered,
            Err(error) if error.is_builder() => bail!("the token is not one line of text"),
            Err(error) => return Ok(Answer::Retryable(error.without_url().into())),
        };
        let result: Value = serde_json::from_slice(&body).unwrap_or_default();
        // For `.json`, OpenWhisk gives the value of an action's `error` as if it were its result.
        let said = [
            &result["message"],
            &result["body"]["error"],
            &result["error"],
        ];
        let said = said.into_iter().find_map(Value::as_str);
        ensure!(
            result["statusCode"] != 401,
            "the service refuses the login ({}); set TRAPEZE_TOKEN",
            said.unwrap_or_default()
        );
        let failure = anyhow!("{action}: {}", said.unwrap_or(status.as_str()));
        match (status.as_u16(), said) {
            (200, None) => Ok(Answer::Result(result)),
            (202, _) => Ok(Answer::Accepted),
            (404, _) => bail!(
                "there is no {action} at {}; see `trapeze gg service`",
                self.base
            ),
            _ if status == 429 || result["statusCode"] == 429 => Ok(Answer::Throttled(failure)),
            (408 | 500.., _) | (_, Some(CONTAINER_FAILED)) => Ok(Answer::Retryable(failure)),
            (_, Some(said)) if said.ends_with(UNAVAILABLE) => Ok(Answer::Retryable(failure)),
            _ if result["statusCode"] == 503 => Ok(Answer::Retryable(failure)),
            (400, _) => {
                Err(failure.context("the action has failed, perhaps at a limit; its log says why"))
            }
            _ => Err(failure),
        }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Settings({})", self.host)
    }
}
