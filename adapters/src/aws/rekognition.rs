//! Rekognition's `DetectLabels`.

use std::sync::Arc;

use serde_json::Value;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::rekognition::RekognitionError;

use super::json::{JsonError, Request};

pub(super) async fn answer(cx: &Arc<Context>, request: Request) -> Result<Value, JsonError> {
    if request.operation != "DetectLabels" {
        return Err(request.unsupported());
    }
    let found = cx.detect_labels(request.parse()?).await;
    found.map_err(|error| match error {
        RekognitionError::Fault(fault) => fault.into(),
        RekognitionError::Unlisted => JsonError::new("AccessDeniedException", error.to_string()),
        RekognitionError::Refused { code, message } => JsonError::new(code, message),
    })
}
