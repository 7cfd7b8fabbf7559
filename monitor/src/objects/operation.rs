//! The S3 operations that an action may ask for. No other is signed for an external bucket, as one such as
//! `PUT ?policy` could open that bucket to anybody.

use std::collections::BTreeMap;

use hyper::Method;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    HeadBucket,
    List,
    DeleteObjects,
    Get,
    Head,
    Put,
    Delete,
    CreateUpload,
    UploadPart,
    ListParts,
    CompleteUpload,
    AbortUpload,
}

const LIST_OPTIONS: &[&str] = &[
    "list-type",
    "continuation-token",
    "delimiter",
    "encoding-type",
    "fetch-owner",
    "max-keys",
    "prefix",
    "start-after",
];
const GET_OPTIONS: &[&str] = &[
    "response-cache-control",
    "response-content-disposition",
    "response-content-encoding",
    "response-content-language",
    "response-content-type",
    "response-expires",
];

/// A `Shape` identifies an operation by its method, whether it has a key, the option that marks it, and all
/// the options that it may have.
type Shape = (
    Method,
    bool,
    Option<&'static str>,
    &'static [&'static str],
    Operation,
);

#[rustfmt::skip]
const OPERATIONS: [Shape; 12] = [
    (Method::HEAD, false, None, &[], Operation::HeadBucket),
    (Method::GET, false, Some("list-type"), LIST_OPTIONS, Operation::List),
    (Method::POST, false, Some("delete"), &["delete"], Operation::DeleteObjects),
    (Method::POST, true, Some("uploads"), &["uploads"], Operation::CreateUpload),
    (Method::PUT, true, Some("uploadId"), &["uploadId", "partNumber"], Operation::UploadPart),
    (Method::GET, true, Some("uploadId"), &["uploadId", "max-parts", "part-number-marker"], Operation::ListParts),
    (Method::POST, true, Some("uploadId"), &["uploadId"], Operation::CompleteUpload),
    (Method::DELETE, true, Some("uploadId"), &["uploadId"], Operation::AbortUpload),
    (Method::GET, true, None, GET_OPTIONS, Operation::Get),
    (Method::HEAD, true, None, GET_OPTIONS, Operation::Head),
    (Method::PUT, true, None, &[], Operation::Put),
    (Method::DELETE, true, None, &[], Operation::Delete),
];

impl Operation {
    pub(crate) fn is_write(self) -> bool {
        use Operation::{Get, Head, HeadBucket, List, ListParts};
        !matches!(self, HeadBucket | List | Get | Head | ListParts)
    }

    /// Tells which operation a request is. `key` is empty for one on the bucket itself.
    pub fn of(method: &Method, key: &str, query: &BTreeMap<String, String>) -> Option<Self> {
        let found = OPERATIONS
            .iter()
            .find(|(its_method, has_key, mark, allowed, _)| {
                its_method == method
                    && *has_key != key.is_empty()
                    && mark.is_none_or(|mark| query.contains_key(mark))
                    && query.keys().all(|name| allowed.contains(&name.as_str()))
            });
        found.map(|&(.., operation)| operation)
    }
}
