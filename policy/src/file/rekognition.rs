//! The `[rekognition]` table.

use super::references::read_label;
use super::{Item, Parsed, read_region, read_url};
use crate::Rekognition;
use crate::order::Order;

pub(super) fn read_rekognition(order: &Order, table: &Item<'_>) -> Parsed<Rekognition> {
    let section = table.section(&["accepts", "replies", "region", "endpoint"])?;
    let accepts = section.require("accepts")?;
    Ok(Rekognition {
        accepts: read_label(order, accepts)?,
        replies: read_label(order, section.get("replies").unwrap_or(accepts))?,
        region: section.get("region").map(read_region).transpose()?,
        endpoint: section.get("endpoint").map(read_url).transpose()?,
    })
}
