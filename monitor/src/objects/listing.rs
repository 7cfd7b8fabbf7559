//! The objects of a bucket that an activation may see, in the order of their keys.

use super::FacetedBucket;
use super::object::{ObjectSummary, SUMMARY_BYTES};
use crate::context::Fault;
use crate::store::Range;

#[derive(Debug)]
pub struct Entry {
    pub name: String,
    /// This describes the object. It is `None` if the name is a prefix that several objects have in common.
    pub summary: Option<ObjectSummary>,
}

/// A `Resume` says where a listing goes on.
#[derive(Debug)]
pub enum Resume {
    AtTheStart,
    AfterKey(String),
    AfterPrefix(String),
}

impl FacetedBucket {
    /// Lists at most `most` names that begin with `prefix`. The keys that have a `delimiter` after that
    /// are one entry.
    pub async fn list(
        &self,
        prefix: &str,
        delimiter: Option<&str>,
        resume: Resume,
        most: usize,
    ) -> Result<Vec<Entry>, Fault> {
        let mut range = Range::starting_with(self.store_key(prefix));
        match resume {
            Resume::AtTheStart => {}
            Resume::AfterKey(key) => range.skip_past(&self.store_key(&key)),
            Resume::AfterPrefix(prefix) => range.skip_all_starting_with(&self.store_key(&prefix)),
        }
        let (view, bucket_bytes) = (self.cx.view()?, self.store_key("").len());
        let (mut keys, mut entries) = (view.keys_in(range, SUMMARY_BYTES), Vec::new());
        while entries.len() < most
            && let Some((key, mut value)) = keys.next().await?
        {
            let key = String::from_utf8_lossy(key.get(bucket_bytes..).unwrap_or_default());
            let rest = key.strip_prefix(prefix).unwrap_or_default();
            match delimiter.and_then(|delimiter| Some((rest.split_once(delimiter)?.0, delimiter))) {
                Some((folder, delimiter)) => {
                    let name = [prefix, folder, delimiter].concat();
                    keys.skip_all_starting_with(&self.store_key(&name));
                    entries.push(Entry {
                        name,
                        summary: None,
                    });
                }
                None => {
                    entries.extend(
                        ObjectSummary::decode(&mut value.bytes).map(|summary| Entry {
                            name: key.into(),
                            summary: Some(summary),
                        }),
                    )
                }
            }
        }
        Ok(entries)
    }
}
