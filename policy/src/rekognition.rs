//! The channel to an image analysis service with Rekognition's API.

use crate::{Channel, Destination, Label, Policy};

#[derive(Debug, Clone)]
pub struct Rekognition {
    pub accepts: Label,
    pub replies: Label,
    pub region: Option<String>,
    /// This gives the URL of the server, if that is not AWS.
    pub endpoint: Option<String>,
}

impl Policy {
    pub fn rekognition(&self) -> Option<&Rekognition> {
        self.rekognition.as_ref()
    }
}

impl Destination for &Rekognition {
    fn channel(&self) -> Channel<'_> {
        Channel {
            accepts: &self.accepts,
            replies: &self.replies,
        }
    }
}
