//! PutObject and the deletes.

use hyper::StatusCode;
use trapeze_common::xml;
use trapeze_monitor_api::objects::{Condition, ObjectBody};

use super::Faceted;
use crate::s3::call;
use crate::s3::error::S3Error;
use crate::s3::request_body::RequestBody;
use crate::s3::response::{self, Outcome};
use crate::s3::xml::Document;

const MAX_DELETES: usize = 1000;

impl Faceted<'_> {
    pub(super) fn condition(&self) -> Outcome<Condition> {
        match (
            self.call.header("if-match"),
            self.call.header("if-none-match"),
        ) {
            (None, None) => Ok(Condition::None),
            (Some(tag), None) => Ok(Condition::Tagged(tag.into())),
            (None, Some("*")) => Ok(Condition::Absent),
            _ => Err(S3Error::not_implemented(
                "conditions on a write other than If-Match or If-None-Match: *",
            )),
        }
    }

    pub(super) async fn put(self, body: &mut RequestBody) -> Outcome {
        let (call, condition) = (&self.call, self.condition()?);
        self.bucket
            .put(&call.key, &call.headers, condition, body)
            .await?;
        response::acknowledge(body.digest())
    }

    pub(super) async fn delete(self) -> Outcome {
        self.bucket
            .delete(&self.call.key, self.condition()?)
            .await?;
        Ok(response::empty(StatusCode::NO_CONTENT))
    }

    pub(super) async fn delete_many(self, body: &mut RequestBody) -> Outcome {
        let slot = self.cx.request_slot().await;
        let (keys, is_quiet) = parse_deletes(&body.read_document().await?)?;
        let mut result = Document::root("DeleteResult");
        for key in keys {
            self.bucket.delete(&key, Condition::None).await?;
            result =
                result.children((!is_quiet).then(|| Document::plain("Deleted").text("Key", key)));
        }
        Ok(response::of_document(result, slot))
    }
}

/// Returns the keys, and whether the reply is to leave them out.
fn parse_deletes(bytes: &[u8]) -> Outcome<(Vec<String>, bool)> {
    let document = xml::parse(bytes)?;
    let root = document.root_element();
    let mut keys = Vec::new();
    for object in xml::named(root, "Object") {
        if let Some(other) = object
            .children()
            .find(|node| node.is_element() && node.tag_name().name() != "Key")
        {
            return Err(S3Error::not_implemented(format_args!(
                "{} in DeleteObjects",
                other.tag_name().name()
            )));
        }
        let key = xml::field(object, "Key").filter(|key| !key.is_empty());
        let key = key.ok_or_else(|| xml::malformed("an Object has no Key"))?;
        call::check_key(key)?;
        keys.push(key.into());
    }
    if !(1..=MAX_DELETES).contains(&keys.len()) {
        return Err(xml::malformed(format_args!("it must have 1 to {MAX_DELETES} objects")).into());
    }
    Ok((keys, xml::field(root, "Quiet") == Some("true")))
}
