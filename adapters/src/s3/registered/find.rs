//! Finds the registered bucket that an activation names.

use trapeze_policy::Place;

use super::{context, read_registration};
use crate::aws::Credentials;
use crate::s3::{External, Outcome, Remote, unavailable};
use crate::shim::Session;
use crate::sql;

pub(in crate::s3) async fn find(session: &Session, name: &str) -> Outcome<Option<External>> {
    let Some(key) = &session.services().s3.sealing_key else {
        return Ok(None);
    };
    let select = sql!(
        "SELECT user_name, label, sealed FROM user_buckets JOIN users ON users.name = user_name WHERE user_buckets.name = ?",
        name,
    );
    let found = async {
        let rows = session.store().0.fetch(select).await?;
        rows.first().map(read_registration).transpose()
    };
    let Some((user, label, sealed)) = session.attempt(found).await? else {
        return Ok(None);
    };
    let unusable = |why| {
        unavailable(
            session,
            format_args!("the bucket {name:?} cannot be used: {why}"),
        )
    };
    let label = session
        .policy()
        .label(&label)
        .map_err(|_| unusable("its user's label is not in the policy"))?;
    let access = key.open(&context(name, &user), &sealed);
    let access = access.ok_or_else(|| unusable("it was registered with another TRAPEZE_KEY"))?;
    let place = Place {
        bucket: access.bucket,
        region: access.region,
        endpoint: access.endpoint,
    };
    let credentials = Credentials::new(
        access.access_key_id,
        access.secret_access_key,
        None,
        None,
        "registered",
    );
    Ok(Some(External {
        remote: Remote::new(place, Some(credentials)),
        label,
    }))
}
