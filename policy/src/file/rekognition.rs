//! The `[rekognition]` table.

use super::labels::read_label;
use super::{Item, Parsed, read_url};
use crate::order::Order;
use crate::{Rekognition, is_region_name};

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

pub fn read_region(item: &Item<'_>) -> Parsed<String> {
    match item.text()? {
        name if is_region_name(name) => Ok(name.into()),
        name => Err(item.error(format!("{name:?} is not a region such as \"eu-west-1\""))),
    }
}
