//! The deployment's own AWS credentials, from the first of the usual sources that is set up.

use std::time::{Duration, SystemTime};

use reqwest::{Client, RequestBuilder};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::{AwsError, Credentials, default_region, profile, retry, variable};

const SOURCE: &str = "trapeze";
const RENEW_AHEAD: Duration = Duration::from_secs(300);
/// Credentials are cached for at most this long, so that a file's are read again.
const KEPT_AT_MOST: Duration = Duration::from_secs(600);
/// Attempts to renew credentials that still work are this far apart.
const RENEW_AGAIN: Duration = Duration::from_secs(20);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);

/// A `Cache` keeps credentials, with the time at which to fetch them again.
#[derive(Debug, Default)]
pub(super) struct Cache(Mutex<Option<(Credentials, SystemTime)>>);

impl Cache {
    pub async fn get(&self, http: &Client) -> Result<Credentials, AwsError> {
        let mut kept = self.0.lock().await;
        let is_valid = |it: &Credentials| it.expiry().is_none_or(|end| SystemTime::now() < end);
        if let Some((credentials, renew)) = kept.as_mut().filter(|(it, _)| is_valid(it)) {
            if SystemTime::now() < *renew {
                return Ok(credentials.clone());
            }
            // Noted first, because the caller may not outwait a silent source.
            *renew = SystemTime::now() + RENEW_AGAIN;
        }
        let credentials = match (find(http).await, kept.as_ref()) {
            (Ok(fresh), _) => fresh,
            (Err(_), Some((old, _))) if is_valid(old) => return Ok(old.clone()),
            (Err(cause), _) => return Err(AwsError(format!("no AWS credentials: {cause}"))),
        };
        let latest = SystemTime::now() + KEPT_AT_MOST;
        let ahead = credentials
            .expiry()
            .and_then(|expiry| expiry.checked_sub(RENEW_AHEAD));
        *kept = Some((
            credentials.clone(),
            ahead.map_or(latest, |ahead| ahead.min(latest)),
        ));
        Ok(credentials)
    }
}

async fn find(http: &Client) -> Result<Credentials, AwsError> {
    let from_profile = |name: &str| profile::value(&name.to_ascii_lowercase());
    if let Some(credentials) = fixed(variable).or_else(|| fixed(from_profile)) {
        return Ok(credentials);
    }
    if let Some((file, role)) =
        variable("AWS_WEB_IDENTITY_TOKEN_FILE").zip(variable("AWS_ROLE_ARN"))
    {
        return from_web_identity(http, &read_token(&file)?, &role).await;
    }
    let relative = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
        .map(|path| format!("http://169.254.170.2{path}"));
    if let Some(url) = relative.or_else(|| variable("AWS_CONTAINER_CREDENTIALS_FULL_URI")) {
        return from_container(http, &url).await;
    }
    if variable("AWS_EC2_METADATA_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"))
    {
        return Err(AwsError(
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the proxy a role".into(),
        ));
    }
    from_instance(http).await
}

fn fixed(value: impl Fn(&str) -> Option<String>) -> Option<Credentials> {
    let (id, secret) = (value("AWS_ACCESS_KEY_ID")?, value("AWS_SECRET_ACCESS_KEY")?);
    Some(Credentials::new(
        id,
        secret,
        value("AWS_SESSION_TOKEN"),
        None,
        SOURCE,
    ))
}

async fn from_web_identity(
    http: &Client,
    token: &str,
    role: &str,
) -> Result<Credentials, AwsError> {
    let url = variable("AWS_ENDPOINT_URL_STS")
        .unwrap_or_else(|| format!("https://sts.{}.amazonaws.com", default_region()));
    let session = variable("AWS_ROLE_SESSION_NAME").unwrap_or_else(|| SOURCE.into());
    let form = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs([
            ("Action", "AssumeRoleWithWebIdentity"),
            ("Version", "2011-06-15"),
        ])
        .extend_pairs([
            ("RoleArn", role),
            ("RoleSessionName", &session),
            ("WebIdentityToken", token),
        ])
        .finish();
    let request = http
        .post(url)
        .header("content-type", "application/x-www-form-urlencoded");
    let reply = fetch(request.body(form)).await?;
    let document = roxmltree::Document::parse(&reply).map_err(|_| unexpected())?;
    let field = |name| {
        let found = document
            .descendants()
            .find(|node| node.tag_name().name() == name);
        found
            .and_then(|node| node.text())
            .map(String::from)
            .ok_or_else(unexpected)
    };
    Temporary {
        access_key_id: field("AccessKeyId")?,
        secret_access_key: field("SecretAccessKey")?,
        token: field("SessionToken")?,
        expiration: field("Expiration")?,
    }
    .into_credentials()
}

async fn from_container(http: &Client, url: &str) -> Result<Credentials, AwsError> {
    let from_file =
        variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").map(|file| read_token(&file));
    let request = match from_file
        .transpose()?
        .or_else(|| variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"))
    {
        Some(token) => http.get(url).header("authorization", token),
        None => http.get(url),
    };
    Temporary::from_json(&fetch(request).await?)
}

/// Fetches credentials from version 2 of the instance metadata service.
async fn from_instance(http: &Client) -> Result<Credentials, AwsError> {
    let base = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT")
        .unwrap_or_else(|| "http://169.254.169.254".into());
    let base = base.trim_end_matches('/');
    let ask_token = http.put(format!("{base}/latest/api/token"));
    let token = fetch(ask_token.header("x-aws-ec2-metadata-token-ttl-seconds", 60)).await?;
    let get = |role: &str| {
        let request = http.get(format!(
            "{base}/latest/meta-data/iam/security-credentials/{role}"
        ));
        fetch(request.header("x-aws-ec2-metadata-token", &token))
    };
    let role = get("").await?;
    Temporary::from_json(&get(role.trim()).await?)
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Temporary {
    access_key_id: String,
    secret_access_key: String,
    token: String,
    expiration: String,
}

impl Temporary {
    fn from_json(text: &str) -> Result<Credentials, AwsError> {
        serde_json::from_str::<Self>(text)
            .map_err(|_| unexpected())?
            .into_credentials()
    }

    fn into_credentials(self) -> Result<Credentials, AwsError> {
        let expiry = humantime::parse_rfc3339_weak(&self.expiration).map_err(|_| unexpected())?;
        Ok(Credentials::new(
            self.access_key_id,
            self.secret_access_key,
            Some(self.token),
            Some(expiry),
            SOURCE,
        ))
    }
}

async fn fetch(request: RequestBuilder) -> Result<String, AwsError> {
    let attempt = || async {
        let request = request.try_clone();
        let request = request
            .ok_or_else(|| AwsError("their source's address or token is malformed".into()))?;
        // A source that is absent must not be waited for several times.
        Ok(Ok(request.timeout(FETCH_TIMEOUT).send().await?))
    };
    let reply = retry::with_retries(attempt).await?;
    match reply.status() {
        status if status.is_success() => Ok(reply.text().await?),
        status => Err(AwsError(format!("their source answered {status}"))),
    }
}

fn read_token(file: &str) -> Result<String, AwsError> {
    let text = std::fs::read_to_string(file)
        .map_err(|error| AwsError(format!("cannot read {file:?}: {error}")))?;
    Ok(text.trim().into())
}

fn unexpected() -> AwsError {
    AwsError("their source sent an unexpected document".into())
}
