//! Finds a tenant's blobs that are not yet objects: uploads, puts under way and stored one-way requests. They
//! have no label of their own, and are known by who was charged for them.

use std::collections::BTreeSet;

use serde::Deserialize;
use trapeze_policy::{StoredLabel, Tenant};

use crate::database::{ConnectionLease, DatabaseError};
use crate::sql;

#[derive(Debug, Default)]
pub(super) struct Unfinished {
    /// These blobs are the tenant's alone.
    pub blobs: BTreeSet<String>,
    /// These requests were stored by activations that began at another label. Each is a blob and a piece.
    pub requests: BTreeSet<(String, String)>,
}

/// An upload's record and a request's head both have a label.
#[derive(Deserialize)]
struct Labelled {
    label: StoredLabel,
}

pub(super) async fn find(
    lease: &mut ConnectionLease<'_>,
    tenant: &Tenant<'_>,
) -> Result<Unfinished, DatabaseError> {
    let is_ours = |record: &[u8]| {
        serde_json::from_slice::<Labelled>(record).is_ok_and(|it| tenant.has(&it.label))
    };
    let select = sql!(
        "SELECT loose.blob_id, loose.upload, charges.label, jobs.label FROM loose_blobs AS loose \
         LEFT JOIN blob_charges AS charges ON charges.blob_id = loose.blob_id \
         LEFT JOIN jobs ON jobs.id = loose.blob_id WHERE loose.label = ''"
    );
    let (mut found, mut journals) = (Unfinished::default(), BTreeSet::new());
    for row in lease.fetch(select).await? {
        let (blob, is_charged) = (row.text(0)?, tenant.has(&row.label(2)?));
        match row.optional_text(3)?.map(|owner| tenant.has(&owner.into())) {
            Some(true) => found.blobs.insert(blob),
            Some(false) => journals.insert(blob),
            None => (is_charged || is_ours(row.bytes(1)?)) && found.blobs.insert(blob),
        };
    }
    for blob in journals {
        let heads = "SELECT piece, bytes FROM blob_chunks WHERE blob_id = ? AND number = 0";
        for row in lease.fetch(sql!(heads, &*blob)).await? {
            if is_ours(row.bytes(1)?) {
                found.requests.insert((blob.clone(), row.text(0)?));
            }
        }
    }
    Ok(found)
}
