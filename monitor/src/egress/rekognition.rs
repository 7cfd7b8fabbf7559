//! Rekognition's `DetectLabels`, signed with the deployment's credentials and passed on.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_policy::{ExchangePermit, Label, Rekognition};

use crate::clients::aws::Service;
use crate::context::{ChannelKind, Context, Fault};

/// These errors are passed on to the code, as they say what is wrong with a request. Any other could name the
/// deployment's account.
const ERRORS: [&str; 3] = [
    "ImageTooLargeException",
    "InvalidImageFormatException",
    "InvalidParameterException",
];

/// A `DetectLabels` holds a request for Rekognition's operation of that name. It is written out again, so
/// nothing is signed that has not been looked at.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
pub struct DetectLabels {
    image: Image,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_labels: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min_confidence: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    features: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    settings: Option<Value>,
}

/// An `Image` is given by its bytes. It is never an `S3Object`, which the service would read with the
/// deployment's rights.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Image {
    bytes: String,
}

#[derive(Debug, thiserror::Error)]
pub enum RekognitionError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("the policy has no [rekognition]")]
    Unlisted,
    /// The service has found something wrong with the request.
    #[error("{message}")]
    Refused { code: &'static str, message: String },
}

impl Context {
    /// Asks the service, if the activation's label may both flow there and read the reply.
    pub async fn detect_labels(
        self: &Arc<Self>,
        request: DetectLabels,
    ) -> Result<Value, RekognitionError> {
        let work = |cx: Arc<Context>, label: Label| async move {
            let Some(service) = cx.policy().rekognition() else {
                cx.refuse_outright(ChannelKind::Rekognition);
                return Err(RekognitionError::Unlisted);
            };
            let permit = cx.policy().exchange(&label, service).map_err(|denied| {
                cx.note(&format_args!("Rekognition: {denied}"));
                cx.refuse(ChannelKind::Rekognition, denied)
            })?;
            let input = json!(request);
            drop(request);
            send(&cx, &permit, &input).await
        };
        self.at_a_fixed_label(work).await
    }
}

async fn send(
    cx: &Context,
    permit: &ExchangePermit<&Rekognition>,
    input: &Value,
) -> Result<Value, RekognitionError> {
    let service = Service {
        name: "rekognition",
        endpoint: permit.to().endpoint.as_deref(),
        region: permit.to().region.as_deref(),
    };
    let called = cx
        .monitor()
        .aws
        .call_json(service, "RekognitionService.DetectLabels", input);
    cx.attempt(called).await?.map_err(|refusal| {
        match ERRORS.into_iter().find(|code| *code == refusal.code) {
            Some(code) => RekognitionError::Refused {
                code,
                message: refusal.message,
            },
            None => cx
                .unavailable(&format_args!("Rekognition: {}", refusal.code))
                .into(),
        }
    })
}
