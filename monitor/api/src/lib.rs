//! All that an adapter or the worker can name of the reference monitor.
//!
//! They depend on this crate and not on the monitor, and Rust lets a crate name only what it depends on.
//! So the database, the keys, the outbound clients, the policy and labels are out of their reach. Nothing
//! that is listed here may take a label to act at, or give out a backend.

pub use trapeze_monitor::{Context, Fault, RaiseError, Slot};

/// The key-value store, from [`Context::store`].
pub mod store {
    pub use trapeze_monitor::store::{Kind, MAX_KEY_BYTES, MAX_VALUE_BYTES, Value};
    pub use trapeze_monitor::values::{Keys, Precondition, Values, View};
}

/// Buckets, from [`Context::faceted_bucket`] and [`Context::external_bucket`].
pub mod objects {
    pub use trapeze_monitor::egress::{
        BucketError, BucketReply, BucketRequest, ExternalBucket, RESERVED_IN_A_KEY,
    };
    pub use trapeze_monitor::objects::{
        BodyDigest, BodyError, ByteStream, Condition, Contents, Entry, FacetedBucket, Object,
        ObjectBody, ObjectError, ObjectSummary, Operation, Part, Resume, entity_tag, headers,
    };
}

/// HTTP requests, from [`Context::http`].
pub mod http {
    pub use trapeze_monitor::egress::{
        HEAD_BYTES, HttpClient, HttpError, HttpReply, OutgoingRequest, ReplyBody,
    };
    pub use trapeze_policy::{Host, Hosts, Origin, Scheme};
}

/// Mail, for [`Context::send_mail`].
pub mod mail {
    pub use trapeze_monitor::egress::{
        AddressError, Envelope, MailAddress, MailError, Message, MessageError,
    };
}

/// Image analysis, for [`Context::detect_labels`].
pub mod rekognition {
    pub use trapeze_monitor::egress::{DetectLabels, RekognitionError};
}

/// Calls of other actions, from [`Context::calls`].
pub mod calls {
    pub use trapeze_monitor::calls::message::MAX_PAYLOAD_BYTES;
    pub use trapeze_monitor::calls::{CallError, Calls, Ending, Invocation, Invoked, Outcome};
}

/// Records, for [`Context::put_records`].
pub mod streams {
    pub use trapeze_monitor::streams::{MAX_DATA_BYTES, Record, SHARD};
}

/// Runs and task tokens, from [`Context::workflows`].
pub mod workflows {
    pub use trapeze_monitor::workflows::{
        StartError, TakenTask, TokenAnswer, TokenError, Workflow, Workflows,
    };
}

/// The jobs that a worker claims. Each comes as a context that acts at the job's label.
pub mod jobs {
    pub use trapeze_monitor::streams::{Batch, Delivered, LaneContext, Retries};
    pub use trapeze_monitor::worker::Worker;
    pub use trapeze_monitor::workflows::{
        Awaited, Branches, End, Execution, Gathered, Handler, NewBranch, Pause, Phase, Position,
        Taken, ThreadContext, TokenStatus,
    };
    pub use trapeze_monitor::{NEVER, RetryableError};
}
