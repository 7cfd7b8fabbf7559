//! Serves `/v1/grants`, through which a granter reads and changes grants.

use std::sync::Arc;

use hyper::Request;
use hyper::body::Incoming;
use serde::Deserialize;
use serde_json::json;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::user::{GrantRequest, Recipient};

use super::response::{ApiError, ApiResponse};
use crate::body::read_body;

const MAX_BODY_BYTES: usize = 8192;
const FORM: &str = r#"expected {"create": FAMILY}, {"give": LABEL, "user": USER} or {"revoke": LABEL, "user": USER}, where USER is {"id": …} or {"email": …}"#;

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields)]
enum Change {
    Create { create: String },
    Give { give: String, user: Recipient },
    Revoke { revoke: String, user: Recipient },
}

pub async fn list_grants(cx: &Arc<Context>) -> Result<ApiResponse, ApiError> {
    let labels = cx.use_grants(GrantRequest::List).await?;
    Ok(ApiResponse::json(&json!({ "labels": labels })))
}

pub async fn change_grant(
    cx: &Arc<Context>,
    request: Request<Incoming>,
) -> Result<ApiResponse, ApiError> {
    let body = read_body(request, MAX_BODY_BYTES).await?;
    let request = match serde_json::from_slice(&body).or(Err(ApiError::invalid(FORM)))? {
        Change::Create { create } => GrantRequest::Create(create),
        Change::Give { give, user } => GrantRequest::Give(give, user),
        Change::Revoke { revoke, user } => GrantRequest::Revoke(revoke, user),
    };
    let label = cx.use_grants(request).await?.pop();
    Ok(ApiResponse::json(&json!({ "label": label })))
}
