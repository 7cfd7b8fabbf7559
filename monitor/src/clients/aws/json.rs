//! Calls of a real service that speaks AWS's JSON protocol.

use std::time::Duration;

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, StatusCode};
use serde_json::Value;
use url::Url;

use super::{Aws, AwsError, Request, default_region, retry};

const TARGET: &str = "x-amz-target";
const CONTENT: &str = "application/x-amz-json-1.1";
const JSON_TIMEOUT: Duration = Duration::from_secs(60);

/// A `Service` names the AWS service that a request is sent to and signed for.
#[derive(Clone, Copy)]
pub(crate) struct Service<'a> {
    pub name: &'static str,
    /// Requests go to this URL, if the server is not AWS.
    pub endpoint: Option<&'a str>,
    pub region: Option<&'a str>,
}

/// A `Refusal` holds an error that the service itself gave.
#[derive(Debug)]
pub(crate) struct Refusal {
    /// This holds the error's name, such as `ExpiredIteratorException`, or else the status.
    pub code: String,
    pub message: String,
}

impl Refusal {
    fn of(status: StatusCode, code: Option<String>, output: &Value) -> Self {
        let message = output["message"].as_str().or(output["Message"].as_str());
        Self {
            code: code.unwrap_or_else(|| status.as_str().into()),
            message: format!("{:.300}", message.unwrap_or_default()),
        }
    }
}

impl Aws {
    /// Calls the operation that `target` names, such as `Kinesis_20131202.PutRecord`.
    pub async fn call_json(
        &self,
        service: Service<'_>,
        target: &str,
        input: &Value,
    ) -> Result<Result<Value, Refusal>, AwsError> {
        let region = service.region.unwrap_or(default_region());
        let usual = format!("https://{}.{region}.amazonaws.com", service.name);
        let invalid =
            |error: &dyn std::fmt::Display| AwsError(format!("{}: {error}", service.name));
        let target = HeaderValue::try_from(target).map_err(|error| invalid(&error))?;
        let request = Request {
            method: Method::POST,
            url: Url::parse(service.endpoint.unwrap_or(&usual)).map_err(|error| invalid(&error))?,
            headers: HeaderMap::from_iter([
                (CONTENT_TYPE, HeaderValue::from_static(CONTENT)),
                (HeaderName::from_static(TARGET), target),
            ]),
            body: None,
            region,
            credentials: None,
        };
        let exchange = async {
            let body = Bytes::from(input.to_string());
            let reply = self.call(service.name, &request, Some(&body)).await?;
            let (status, headers) = (reply.status(), reply.headers().clone());
            let body = reply.bytes().await?;
            let output: Value = serde_json::from_slice(&body).unwrap_or_default();
            match (status.is_success(), output.is_object()) {
                (true, true) => Ok(Ok(output)),
                (true, false) => Err(invalid(&"its answer is not JSON")),
                (false, _) => {
                    let code = retry::error_code(&headers, &body);
                    Ok(Err(Refusal::of(status, code, &output)))
                }
            }
        };
        let answered = tokio::time::timeout(JSON_TIMEOUT, exchange).await;
        answered.map_err(|_| invalid(&"it did not answer in time"))?
    }
}
