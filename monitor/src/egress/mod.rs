//! Everything that leaves Trapeze for an activation (G9): HTTP, TCP, external buckets, mail and Rekognition.
//!
//! A request whose sender may read the reply is an *exchange*. Any other is a *one-way request*.

mod added_headers;
mod bucket;
mod bucket_directory;
mod http;
mod http_error;
mod mail;
pub(crate) mod one_way;
mod overrides;
mod rekognition;
mod tcp;

pub use crate::clients::s3::{BucketError, RESERVED_IN_A_KEY};
pub use bucket::{BucketReply, BucketRequest, ExternalBucket};
pub use http::{HEAD_BYTES, HttpClient, HttpReply, OutgoingRequest, ReplyBody};
pub use http_error::HttpError;
pub use mail::{AddressError, Envelope, MailAddress, MailError, Message, MessageError};
pub use rekognition::{DetectLabels, RekognitionError};
