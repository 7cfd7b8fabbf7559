//! Finds an external bucket by its name: in the policy, or among the users' own.

use trapeze_policy::{Bucket, BucketLocation, Channel, Destination, Label};

use crate::clients::aws::Credentials;
use crate::clients::s3::RemoteBucket;
use crate::context::{Context, Fault};
use crate::users::UserBuckets;

/// A `LabelledBucket` describes a real bucket that others use too. It is a channel with one label, for
/// requests and for replies.
#[derive(Debug, Clone)]
pub(crate) struct LabelledBucket {
    /// Actions know the bucket by this name.
    pub name: String,
    pub remote: RemoteBucket,
    label: Label,
}

impl Destination for LabelledBucket {
    fn channel(&self) -> Channel<'_> {
        Channel::at(&self.label)
    }
}

pub(super) async fn find(cx: &Context, name: &str) -> Result<Option<LabelledBucket>, Fault> {
    match cx.policy().buckets().get(name) {
        Some(Bucket::Faceted(_)) => Ok(None),
        Some(Bucket::External(place, label)) => Ok(Some(LabelledBucket {
            name: name.into(),
            remote: RemoteBucket::new(place.clone(), None),
            label: label.clone(),
        })),
        None => find_registered(cx, name).await,
    }
}

/// Finds a bucket that a user has registered. It has that user's label, and credentials of its own.
async fn find_registered(cx: &Context, name: &str) -> Result<Option<LabelledBucket>, Fault> {
    let Some(key) = &cx.monitor().sealing_key else {
        return Ok(None);
    };
    let buckets = UserBuckets(cx.database().clone());
    let Some(found) = cx.attempt(buckets.find(name, key)).await? else {
        return Ok(None);
    };
    let unusable = |why| cx.unavailable(&format_args!("the bucket {name:?} cannot be used: {why}"));
    let label = cx.policy().resolve(&found.label);
    let label = label.map_err(|_| unusable("its user's label is not in the policy"))?;
    let access =
        (found.access).ok_or_else(|| unusable("it was registered with another TRAPEZE_KEY"))?;
    let place = BucketLocation {
        bucket: access.bucket,
        region: access.region,
        endpoint: access.endpoint,
    };
    let (id, secret) = (access.access_key_id, access.secret_access_key);
    let credentials = Credentials::new(id, secret, None, None, "registered");
    Ok(Some(LabelledBucket {
        name: name.into(),
        remote: RemoteBucket::new(place, Some(credentials)),
        label,
    }))
}
