//! The `[auth]` table.

use std::collections::HashMap;

use super::Parsed;
use super::item::Item;
use super::labels::{family_stem, read_label, unknown};
use crate::login::Assignment;
use crate::order::Order;
use crate::{Issuer, Logins, is_trustworthy_url};

pub(super) fn read_auth(order: &Order, table: &Item<'_>) -> Parsed<(Logins, Vec<Issuer>)> {
    let section = table.section(&["anonymous", "oidc"])?;
    let anonymous = section.get("anonymous").map(Item::flag).transpose()?;
    let logins = if anonymous == Some(true) {
        Logins::Optional
    } else {
        Logins::Required
    };
    let mut issuers = Vec::new();
    for item in section
        .get("oidc")
        .map(Item::one_or_many)
        .unwrap_or_default()
    {
        issuers.push(read_issuer(order, &item, &issuers)?);
    }
    Ok((logins, issuers))
}

fn read_issuer(order: &Order, table: &Item<'_>, earlier: &[Issuer]) -> Parsed<Issuer> {
    let section = table.section(&["issuer", "audience", "claim", "label", "labels", "jwks_url"])?;
    let issuer = section.require("issuer")?;
    let url = read_url(issuer)?;
    if earlier.iter().any(|other| other.url == url) {
        return Err(issuer
            .error("this issuer is listed twice")
            .help("merge the two tables"));
    }
    let mut listed = HashMap::new();
    for entry in section
        .get("labels")
        .map(Item::entries)
        .transpose()?
        .unwrap_or_default()
    {
        listed.insert(entry.key.to_owned(), read_label(order, &entry)?);
    }
    let otherwise = section
        .get("label")
        .map(|item| read_assignment(order, item, earlier));
    if otherwise.is_none() && listed.is_empty() {
        return Err(section
            .error("this issuer's users get no label")
            .help("add a line such as label = \"client:{id}\""));
    }
    Ok(Issuer {
        url,
        audience: section.require("audience")?.text()?.into(),
        jwks_url: section.get("jwks_url").map(read_url).transpose()?,
        claim: section.get("claim").map_or(Ok("sub"), Item::text)?.into(),
        listed,
        otherwise: otherwise.transpose()?,
    })
}

fn read_assignment(order: &Order, item: &Item<'_>, earlier: &[Issuer]) -> Parsed<Assignment> {
    let text = item.text()?;
    let Some(stem) = family_stem(text) else {
        return read_label(order, item).map(Assignment::Fixed);
    };
    if order.node(stem).is_none() {
        return Err(unknown(order, item, text));
    }
    let taken =
        |other: &Issuer| matches!(&other.otherwise, Some(Assignment::Member(s)) if s == stem);
    if earlier.iter().any(taken) {
        return Err(item
            .error(format!("two issuers give out {text:?}"))
            .help("two people could have the same id at different issuers; give each issuer its own family"));
    }
    Ok(Assignment::Member(stem.into()))
}

pub fn read_url(item: &Item<'_>) -> Parsed<String> {
    let url = item.text()?;
    if !is_trustworthy_url(url) {
        return Err(item
            .error(format!("{url:?} is not an https URL"))
            .help("plain http is accepted only for loopback addresses"));
    }
    Ok(url.into())
}
