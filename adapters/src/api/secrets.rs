//! Serves `/v1/secrets/NAME`, through which code reads a secret that the policy gives it.

use std::sync::Arc;

use hyper::Method;
use trapeze_monitor_api::Context;

use super::response::{ApiError, ApiResponse};

pub const PREFIX: &str = "/v1/secrets/";

pub async fn read(cx: &Arc<Context>, method: &Method, path: &str) -> Result<ApiResponse, ApiError> {
    if method != Method::GET {
        return Err(ApiError::Method("GET"));
    }
    let name = super::decoded(path.strip_prefix(PREFIX).unwrap_or_default());
    Ok(ApiResponse::json(&cx.secret(name).await?))
}
