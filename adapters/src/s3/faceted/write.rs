//! PutObject and the deletes. An object appears in one transaction, once all its bytes are stored.

use std::sync::Arc;

use bytes::BytesMut;
use hyper::StatusCode;
use trapeze_policy::Label;

use super::Faceted;
use super::get::has_tag;
use super::object::{Details, Object, Outline};
use crate::s3::blobs::{self, Blob, Collector};
use crate::s3::call::{self, Call};
use crate::s3::intake::{Intake, Summary};
use crate::s3::xml::{self, Document};
use crate::s3::{Outcome, S3Error, empty};
use crate::shim::Session;
use crate::sql;
use crate::store::{WriteError, loose};

/// An object in the database that is no larger is kept in its facet.
const MAX_INLINE_BYTES: usize = 64 * 1024;
const MAX_DELETES: usize = 1000;

/// One write of one key.
pub(super) struct Change {
    key: Vec<u8>,
    /// `None` is a delete.
    object: Option<Object>,
    condition: Condition,
}

/// On the writer's own view of the key.
enum Condition {
    None,
    Absent,
    Tagged(String),
}

impl Condition {
    fn of(call: &Call) -> Outcome<Self> {
        match (call.header("if-match"), call.header("if-none-match")) {
            (None, None) => Ok(Self::None),
            (Some(tag), None) => Ok(Self::Tagged(tag.into())),
            (None, Some("*")) => Ok(Self::Absent),
            _ => Err(S3Error::not_implemented(
                "conditions on a write other than If-Match or If-None-Match: *",
            )),
        }
    }

    fn check(&self, seen: Option<Outline>) -> Outcome<()> {
        match (self, seen) {
            (Self::Tagged(_), None) => Err(S3Error::no_such_key()),
            (Self::Tagged(list), Some(seen)) if !has_tag(list, &seen) => {
                Err(S3Error::precondition_failed())
            }
            (Self::Absent, Some(_)) => Err(S3Error::precondition_failed()),
            _ => Ok(()),
        }
    }
}

impl Faceted {
    pub(super) fn change(&self, object: Option<Object>) -> Outcome<Change> {
        Ok(Change {
            key: self.store_key(&self.call.key),
            object,
            condition: Condition::of(&self.call)?,
        })
    }

    pub(super) async fn put(self, intake: &mut Intake) -> Outcome {
        let mut start = BytesMut::new();
        while self.place.is_none()
            && start.len() <= MAX_INLINE_BYTES
            && let Some(data) = intake.next().await?
        {
            start.extend_from_slice(&data);
        }
        if self.place.is_none() && start.len() <= MAX_INLINE_BYTES {
            return self.finish_put(intake.summary().clone(), start, None).await;
        }
        let blob = Blob::create(
            &self.session,
            self.place.as_ref(),
            blobs::KEPT_FOR_A_PUT,
            |_| None,
        )
        .await?;
        let stored = async {
            let piece = blob.write(&self.session, None, start, intake).await?;
            self.finish_put(
                intake.summary().clone(),
                BytesMut::new(),
                Some((blob.clone(), vec![piece])),
            )
            .await
        };
        let outcome = stored.await;
        // With a backend in trouble there is no time for it, and the blob expires anyway.
        if outcome
            .as_ref()
            .is_err_and(|error| error.status.is_client_error())
        {
            let abandon =
                |session: Arc<Session>, label| async move { blob.abandon(&session, &label).await };
            self.session.at_a_fixed_label(abandon).await?;
        }
        outcome
    }

    async fn finish_put(
        &self,
        summary: Summary,
        inline: BytesMut,
        blob: Option<(Blob, Vec<blobs::Piece>)>,
    ) -> Outcome {
        let outline = Outline {
            size: summary.size,
            modified: blobs::now().cast_unsigned(),
            md5: summary.md5,
            parts: 0,
        };
        let mut details = Details::with_headers(&call::descriptive(&self.call.headers));
        (details.checksum, details.blob) = (summary.checksum.clone(), blob);
        let change = self.change(Some(Object {
            outline,
            details,
            inline: inline.freeze(),
        }))?;
        self.session
            .at_a_fixed_label(|session, label| change.commit(session, label))
            .await?;
        summary.acknowledge()
    }

    pub(super) async fn delete(self) -> Outcome {
        let change = self.change(None)?;
        self.session
            .at_a_fixed_label(|session, label| change.commit(session, label))
            .await?;
        Ok(empty(StatusCode::NO_CONTENT))
    }

    pub(super) async fn delete_many(self, intake: &mut Intake) -> Outcome {
        let slot = self.session.request_slot().await;
        let (keys, is_quiet) = parse_deletes(&intake.read_document().await?)?;
        let mut result = Document::root("DeleteResult");
        for key in keys {
            let change = Change {
                key: self.store_key(&key),
                object: None,
                condition: Condition::None,
            };
            self.session
                .at_a_fixed_label(|session, label| change.commit(session, label))
                .await?;
            result =
                result.children((!is_quiet).then(|| Document::plain("Deleted").text("Key", key)));
        }
        Ok(result.into_response_holding(slot))
    }
}

impl Change {
    pub async fn commit(self, session: Arc<Session>, label: Label) -> Outcome<()> {
        session
            .attempt_write(self.transact(&session, &label))
            .await??;
        Collector::take_turn(&session);
        Ok(())
    }

    async fn transact(&self, session: &Session, label: &Label) -> Result<Outcome<()>, WriteError> {
        let value = self.object.as_ref().map(Object::encode);
        let writer = session.writer_of(value.as_ref().map_or(0, |it| it.bytes.len()));
        let mut locked = writer.await?.lock(&self.key).await?;
        let mut verdict = Ok(());
        if !matches!(self.condition, Condition::None) {
            let seen = locked.read(&session.policy().read_store(label)).await?;
            verdict = self
                .condition
                .check(seen.and_then(|mut value| Outline::decode(&mut value.bytes)));
        }
        let blob_id = self
            .object
            .as_ref()
            .and_then(Object::blob)
            .map(|blob| &*blob.0);
        let mut blob_bytes = self
            .object
            .as_ref()
            .map_or(0, |it| it.outline.size.cast_signed());
        if let (Ok(()), Some(id)) = (&verdict, blob_id) {
            let claim = loose::claim(id, loose::TIME_TO_WRITE);
            if locked.lease.execute(claim).await? == 0 {
                verdict = Err(blobs::no_such_upload());
            }
            locked
                .lease
                .execute(sql!("DELETE FROM upload_parts WHERE blob_id = ?", id))
                .await?;
            // Parts that were replaced or left out stay in the blob.
            let charged = loose::discharge(&mut locked.lease, id, &label.to_string()).await?;
            blob_bytes = blob_bytes.max(charged);
        }
        if verdict.is_err() {
            return Ok(locked.lease.roll_back().await.map(|()| verdict)?);
        }
        let permit = session.policy().write_store(label);
        locked.loosen_blobs(&permit).await?;
        let blob = blob_id.map(|id| (id, blob_bytes));
        locked.write(&permit, value.as_ref(), blob).await.map(Ok)
    }
}

/// The keys, and whether the reply is to leave them out.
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
        return Err(xml::malformed(format_args!(
            "it must have 1 to {MAX_DELETES} objects"
        )));
    }
    Ok((keys, xml::field(root, "Quiet") == Some("true")))
}
