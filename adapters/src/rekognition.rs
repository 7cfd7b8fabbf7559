//! Rekognition's `DetectLabels`, signed with the deployment's credentials and passed on.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_policy::{Label, Rekognition, SendPermit};

use crate::audit::Channel;
use crate::aws::json::{JsonError, Request};
use crate::aws::{Aws, Service};
use crate::shim::Session;

/// Those that say what is wrong with a request. Any other could name the deployment's account.
const ERRORS: [&str; 3] = [
    "ImageTooLargeException",
    "InvalidImageFormatException",
    "InvalidParameterException",
];

/// It is written out again, so nothing is signed that has not been looked at.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct DetectLabels {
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

/// Never an `S3Object`, which the service would read with the deployment's rights.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Image {
    bytes: String,
}

pub(crate) async fn answer(session: &Arc<Session>, request: Request) -> Result<Value, JsonError> {
    if request.operation != "DetectLabels" {
        return Err(request.unsupported());
    }
    let input = json!(request.parse::<DetectLabels>()?);
    let work = |session: Arc<Session>, label: Label| async move {
        let policy = session.policy();
        let unlisted = || {
            session.refuse_outright(Channel::Rekognition);
            JsonError::new("AccessDeniedException", "the policy has no [rekognition]")
        };
        let channel = policy.rekognition().ok_or_else(unlisted)?;
        let permit = policy.ask_rekognition(&label, channel).map_err(|denied| {
            session.note(&format_args!("Rekognition: {denied}"));
            session.refuse(Channel::Rekognition, denied)
        })?;
        send(&session, (channel, permit), &input).await
    };
    session.at_a_fixed_label(work).await
}

async fn send(
    session: &Session,
    (channel, _): (&Rekognition, SendPermit),
    input: &Value,
) -> Result<Value, JsonError> {
    let service = Service {
        name: "rekognition",
        endpoint: channel.endpoint.as_deref(),
        region: channel.region.as_deref(),
    };
    let aws: &Aws = &session.services().aws;
    let called = aws.call_json(service, "RekognitionService.DetectLabels", input);
    match session.attempt(called).await? {
        Ok(output) => Ok(output),
        Err(refusal) => Err(
            match ERRORS.into_iter().find(|code| *code == refusal.code) {
                Some(code) => JsonError::new(code, refusal.message),
                None => session
                    .unavailable(&format_args!("Rekognition: {}", refusal.code))
                    .into(),
            },
        ),
    }
}
