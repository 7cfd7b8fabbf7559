//! All that an adapter or the worker can name of the reference monitor.
//!
//! They depend on this crate and not on the monitor, and Rust lets a crate name only what it depends on.
//! So the database, the keys, the outbound clients, the policy and labels are out of their reach. Nothing
//! that is listed here may take a label to act at, or give out a backend.

pub use trapeze_monitor::{Context, Fault, RaiseError, Slot};

/// These items read and write the key-value store, which [`Context::store`] gives.
pub mod store {
    pub use trapeze_monitor::store::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Value};
    pub use trapeze_monitor::values::{Keys, Precondition, Values, View};
}

/// These items describe the user that [`Context::caller`] gives, and what [`Context::use_grants`] is asked.
pub mod user {
    pub use trapeze_monitor::user::{Caller, GrantRequest, Recipient};
}

/// These items work on the buckets that [`Context::faceted_bucket`] and [`Context::external_bucket`] give.
pub mod objects {
    pub use trapeze_monitor::egress::{
        BucketError, BucketReply, BucketRequest, ExternalBucket, RESERVED_IN_A_KEY,
    };
    pub use trapeze_monitor::objects::{
        BodyDigest, BodyError, ByteStream, Condition, Contents, Entry, FacetedBucket, Object,
        ObjectBody, ObjectError, ObjectSummary, Operation, Part, Resume, entity_tag, headers,
    };
}

/// These items make HTTP requests, through the client that [`Context::http`] gives.
pub mod http {
    pub use trapeze_monitor::egress::{
        HEAD_BYTES, HttpClient, HttpError, HttpReply, OutgoingRequest, ReplyBody,
    };
    pub use trapeze_policy::{Host, Hosts, Origin, Scheme};
}

/// This item names the server that [`Context::relay_tcp`] connects to.
pub mod tcp {
    pub use trapeze_policy::Endpoint;
}

/// These items describe the mail that [`Context::send_mail`] sends, and its errors.
pub mod mail {
    pub use trapeze_monitor::egress::{
        AddressError, Envelope, MailAddress, MailError, Message, MessageError,
    };
}

/// These items describe the image analysis that [`Context::detect_labels`] asks for, and its errors.
pub mod rekognition {
    pub use trapeze_monitor::egress::{DetectLabels, RekognitionError};
}

/// These items call other actions, through [`Context::calls`].
pub mod calls {
    pub use trapeze_monitor::calls::message::MAX_PAYLOAD_BYTES;
    pub use trapeze_monitor::calls::{CallError, Calls, Ending, Invocation, Invoked, Outcome};
}

/// These items describe the records that [`Context::put_records`] puts on a stream.
pub mod streams {
    pub use trapeze_monitor::streams::{MAX_DATA_BYTES, Record, SHARD};
}

/// These items start runs and answer task tokens, through [`Context::workflows`].
pub mod workflows {
    pub use trapeze_monitor::workflows::{
        StartError, TakenTask, TokenAnswer, TokenError, Workflow, Workflows,
    };
}

/// These items describe the jobs that a worker claims. Each job comes as a context that acts at its label.
pub mod jobs {
    pub use trapeze_monitor::streams::{Batch, Delivered, LaneContext, Retries};
    pub use trapeze_monitor::worker::Worker;
    pub use trapeze_monitor::workflows::{
        Awaited, Branches, End, Execution, Gathered, Handler, NewBranch, Pause, Phase, Position,
        Taken, ThreadContext, TokenStatus,
    };
    pub use trapeze_monitor::{NEVER, RetryableError};
}
