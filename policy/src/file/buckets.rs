//! The `[buckets]` table.

use std::collections::BTreeMap;

use super::Parsed;
use super::auth::read_url;
use super::item::Item;
use super::references::read_label;
use super::writers::BUCKET_KEYS;
use crate::order::Order;
use crate::{BUCKET_NAME_RULE, Bucket, BucketLocation, is_bucket_name, is_region_name};

pub(super) fn read_buckets(order: &Order, table: &Item<'_>) -> Parsed<BTreeMap<String, Bucket>> {
    let mut buckets = BTreeMap::new();
    for entry in table.entries()? {
        let bucket = read_bucket(order, &entry)?;
        if let Some(other) = buckets
            .iter()
            .find_map(|(name, other)| clashes(&bucket, other).then_some(name))
        {
            return Err(entry
                .key_error(format!("this is the same real bucket as {other:?}"))
                .help(
                    "one name would show what the other hides; give each a real bucket of its own",
                ));
        }
        buckets.insert(entry.key.to_owned(), bucket);
    }
    Ok(buckets)
}

fn read_bucket(order: &Order, entry: &Item<'_>) -> Parsed<Bucket> {
    if !is_bucket_name(entry.key) {
        return Err(entry
            .key_error("this is not a bucket's name")
            .help(BUCKET_NAME_RULE));
    }
    let section = entry.section(BUCKET_KEYS)?;
    let real_name = section.get("bucket").map(read_name).transpose()?;
    let place = BucketLocation {
        bucket: real_name.clone().unwrap_or_else(|| entry.key.into()),
        region: section.get("region").map(read_region).transpose()?,
        endpoint: section.get("endpoint").map(read_url).transpose()?,
    };
    match (section.get("label"), real_name, section.get("region").or(section.get("endpoint"))) {
        (Some(label), ..) => Ok(Bucket::External(place, read_label(order, label)?)),
        (None, Some(_), _) => Ok(Bucket::Faceted(Some(place))),
        (None, None, None) => Ok(Bucket::Faceted(None)),
        (None, None, Some(stray)) => Err(stray
            .key_error("this bucket is kept in the store's database")
            .help("to keep it in S3 add bucket = \"NAME\"; for an external bucket add label = \"LABEL\"")),
    }
}

fn read_name(item: &Item<'_>) -> Parsed<String> {
    item.name("bucket", is_bucket_name, BUCKET_NAME_RULE)
}

pub fn read_region(item: &Item<'_>) -> Parsed<String> {
    item.name("region", is_region_name, "write one such as \"eu-west-1\"")
}

/// Says whether two buckets would share a real one in a way that mixes labels. Faceted buckets may share a
/// place, because no action chooses the names in it.
fn clashes(one: &Bucket, other: &Bucket) -> bool {
    match (one, other) {
        (Bucket::External(a, first), Bucket::External(b, second)) => {
            a.bucket == b.bucket && a.endpoint == b.endpoint && first != second
        }
        (Bucket::External(a, _), Bucket::Faceted(Some(b)))
        | (Bucket::Faceted(Some(a)), Bucket::External(b, _)) => {
            a.bucket == b.bucket && a.endpoint == b.endpoint
        }
        _ => false,
    }
}
