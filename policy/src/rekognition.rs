//! The channel to an image analysis service with Rekognition's API.

use crate::{Denied, Label, Policy, SendPermit};

#[derive(Debug, Clone)]
pub struct Rekognition {
    pub accepts: Label,
    pub replies: Label,
    pub region: Option<String>,
    /// For a server other than AWS.
    pub endpoint: Option<String>,
}

impl Policy {
    pub fn rekognition(&self) -> Option<&Rekognition> {
        self.rekognition.as_ref()
    }

    /// A request is made only for its reply, so both flows must be allowed (G9).
    pub fn ask_rekognition(
        &self,
        from: &Label,
        channel: &Rekognition,
    ) -> Result<SendPermit, Denied> {
        let permit = self.send(from, &channel.accepts)?;
        self.send(&channel.replies, from).map(|_| permit)
    }
}
