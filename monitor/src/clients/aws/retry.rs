//! Makes a request again after a failure that may pass.

use std::time::Duration;

use hyper::StatusCode;
use hyper::header::HeaderMap;
use reqwest::Response;
use serde_json::Value;
use trapeze_common::back_off::BackOff;

use super::AwsError;

const ATTEMPTS: u32 = 4;
/// A throttled request gets this many attempts. They outlast a second, which is what most quotas count.
const THROTTLED_ATTEMPTS: u32 = 7;
pub(crate) const BACK_OFF: BackOff =
    BackOff::new(Duration::from_millis(50), Duration::MAX).with_jitter(50);
const MAX_ERROR_BYTES: usize = 64 << 10;

/// These error codes mean throttling: those that AWS's own SDKs retry, and two for the quota of the key that
/// encrypts the data. Most come with the status 400, though the request is not at fault.
const THROTTLING: [&str; 18] = [
    "BandwidthLimitExceeded",
    "EC2ThrottledException",
    "KMS.ThrottlingException",
    "KMSThrottlingException",
    "LimitExceededException",
    "PriorRequestNotComplete",
    "ProvisionedThroughputExceededException",
    "RequestLimitExceeded",
    "RequestThrottled",
    "RequestThrottledException",
    "RequestTimeout",
    "RequestTimeoutException",
    "SlowDown",
    "ThrottledException",
    "Throttling",
    "ThrottlingException",
    "TooManyRequestsException",
    "TransactionInProgressException",
];

/// Retries a request, and returns the last reply whatever its status. Throttling that lasts is an error, so
/// no caller can take it for a refusal. An attempt's inner error is retried, and its outer one is not.
pub(super) async fn with_retries<Attempt>(make: impl Fn() -> Attempt) -> Result<Response, AwsError>
where
    Attempt: Future<Output = Result<reqwest::Result<Response>, AwsError>>,
{
    let mut attempt = 1;
    loop {
        let outcome = match make().await? {
            Ok(reply) => examine(reply).await,
            Err(error) => Err(error),
        };
        match outcome {
            Ok((_, Some(code))) if attempt >= THROTTLED_ATTEMPTS => {
                return Err(AwsError(format!("AWS keeps answering {code}")));
            }
            Ok((reply, None)) if attempt >= ATTEMPTS || !is_transient(reply.status()) => {
                return Ok(reply);
            }
            Err(error) if attempt >= ATTEMPTS => return Err(error.into()),
            _ => tokio::time::sleep(BACK_OFF.wait(attempt - 1)).await,
        }
        attempt += 1;
    }
}

pub(crate) fn is_transient(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 429 | 500 | 502 | 503 | 504)
}

/// Returns the same reply, with its error code if that means throttling.
async fn examine(mut reply: Response) -> reqwest::Result<(Response, Option<&'static str>)> {
    if reply.status().as_u16() < 400 {
        return Ok((reply, None));
    }
    let mut body = Vec::new();
    while body.len() < MAX_ERROR_BYTES
        && let Some(piece) = reply.chunk().await?
    {
        body.extend_from_slice(&piece);
    }
    let code = error_code(reply.headers(), &body);
    let throttling = (THROTTLING.into_iter()).find(|known| code.as_deref() == Some(known));
    let mut copy = hyper::Response::new(body);
    (*copy.status_mut(), *copy.headers_mut()) = (reply.status(), reply.headers().clone());
    Ok((copy.into(), throttling))
}

/// Finds the error code in a header, JSON or XML, and strips the namespace before it and the address after
/// it.
pub(super) fn error_code(headers: &HeaderMap, body: &[u8]) -> Option<String> {
    let in_header = || Some(headers.get("x-amzn-errortype")?.to_str().ok()?.to_owned());
    let in_json = || {
        let error: Value = serde_json::from_slice(body).ok()?;
        let code = ["__type", "code", "Code"].map(|name| error[name].as_str());
        code.into_iter().flatten().next().map(String::from)
    };
    let in_xml = || {
        let error = roxmltree::Document::parse(str::from_utf8(body).ok()?).ok()?;
        let code = (error.descendants()).find(|node| node.tag_name().name() == "Code");
        code?.text().map(String::from)
    };
    let code = in_header().or_else(in_json).or_else(in_xml)?;
    Some(code.split(':').next()?.rsplit('#').next()?.into())
}
