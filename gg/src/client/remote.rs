//! Calls the service's web actions, and tries again after a failure that may pass.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use reqwest::{Client, Url};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::service::UNAVAILABLE;
use crate::wire::{Execution, Item, Reply, Request, Response};

pub(super) const STORE: &str = "gg-store";
pub(super) const OPEN_SOURCE: &str = "open_source";
const EXECUTOR: &str = "gg";
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Beyond the longest that OpenWhisk lets an action run by default.
const LONGEST_THUNK: Duration = Duration::from_secs(360);
/// OpenWhisk's words for a container that has failed.
const CONTAINER_FAILED: &str = "There was an error processing your request.";

pub struct Settings {
    /// As with `wsk`, an address without a scheme is HTTPS.
    pub host: String,
    pub namespace: String,
    pub token: Option<String>,
    pub trusts_any_certificate: bool,
    /// For how long a request that keeps failing is made again.
    pub patience: Duration,
}

#[derive(Debug)]
pub struct Remote {
    http: Client,
    base: Url,
    settings: Settings,
}

enum Answer {
    Result(Value),
    /// OpenWhisk has stopped waiting, and the action goes on.
    Accepted,
    Passing(anyhow::Error),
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
        })
    }

    pub(super) async fn ask(&self, action: &str, request: &Request) -> Result<Reply> {
        let reply = self.call(action, request, |_| false).await?;
        reply.with_context(|| format!("{action} did not answer within OpenWhisk's minute"))
    }

    pub(super) async fn execute(&self, item: Item) -> Result<Response> {
        let (hash, began) = (item.hash.clone(), Instant::now());
        let is_passing = |response: &Response| response.stdout.trim_end().ends_with(UNAVAILABLE);
        let execution = Execution { thunks: vec![item] };
        if let Some(response) = self.call(EXECUTOR, &execution, is_passing).await? {
            return Ok(response);
        }
        while began.elapsed() < LONGEST_THUNK {
            let (hash, hashes) = (hash.clone(), vec![hash.clone()]);
            if let Some(response) = self.ask(STORE, &Request::Late { hash }).await?.late {
                return Ok(response);
            }
            let cached = self
                .ask(
                    STORE,
                    &Request::Results {
                        hashes,
                        public: false,
                    },
                )
                .await?;
            if let Some((thunk_hash, outputs)) = cached.results.into_iter().next() {
                let executed_thunks = vec![crate::wire::Executed {
                    thunk_hash,
                    outputs,
                }];
                return Ok(Response {
                    executed_thunks,
                    ..Response::default()
                });
            }
            sleep(Duration::from_secs(1)).await;
        }
        bail!(
            "the thunk {hash} has not ended after {} s",
            LONGEST_THUNK.as_secs()
        )
    }

    /// Every request can be repeated safely. `None` if OpenWhisk has stopped waiting.
    async fn call<T: DeserializeOwned>(
        &self,
        action: &str,
        request: &impl Serialize,
        is_passing: impl Fn(&T) -> bool,
    ) -> Result<Option<T>> {
        let (body, mut pause, mut give_up) = (serde_json::to_vec(request)?, FIRST_PAUSE, None);
        loop {
            let failure = match self.attempt(action, body.clone()).await? {
                Answer::Accepted => return Ok(None),
                Answer::Passing(failure) => failure,
                Answer::Result(result) => {
                    let result = serde_json::from_value(result);
                    match result.with_context(|| format!("the answer of {action} is malformed"))? {
                        result if is_passing(&result) => anyhow!(UNAVAILABLE),
                        result => return Ok(Some(result)),
                    }
                }
            };
            if Instant::now() >= *give_up.get_or_insert(Instant::now() + self.settings.patience) {
                return Err(failure.context(format!("the build service at {}", self.base)));
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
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
            Err(error) => return Ok(Answer::Passing(error.without_url().into())),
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
            (408 | 429 | 500.., _) | (_, Some(UNAVAILABLE | CONTAINER_FAILED)) => {
                Ok(Answer::Passing(failure))
            }
            _ if result["statusCode"] == 503 => Ok(Answer::Passing(failure)),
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
