//! The `[auth]` table.

use std::collections::HashMap;
use std::time::Duration;

use super::Parsed;
use super::item::Item;
use super::references::{
    check_bound, only_in_edition_2, parameter_name, read_key_scope, read_label, read_scope,
};
use crate::claims::{ClaimPattern, Template};
use crate::issuer::{TENANT, TENANT_CLAIM};
use crate::order::Order;
use crate::scope::Part;
use crate::{Edition, Issuer, Logins, Scope, is_trustworthy_url};

/// The first six keys of an issuer are those of edition 1.
const KEYS: &[&str] = &[
    "issuer",
    "audience",
    "claim",
    "label",
    "labels",
    "jwks_url",
    "grants",
    "claims",
    "user_claim",
    "audience_claim",
    "email_verified_claim",
    "remember",
];
const DAY: Duration = Duration::from_secs(24 * 3600);
const TENANT_HELP: &str = "under [auth.oidc.grants], tie each label to the tenant with tid = \"{org}\", or with one tenant's id";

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
    let section = table.section(KEYS)?;
    only_in_edition_2(order, &section, &KEYS[6..])?;
    let issuer = section.require("issuer")?;
    let url = read_url(issuer)?;
    if earlier.iter().any(|other| other.url == url) {
        return Err(issuer
            .error("this issuer is listed twice")
            .help("merge the two tables"));
    }
    let entries = |key| section.get(key).map_or(Ok(Vec::new()), Item::entries);
    let mut listed = HashMap::new();
    for entry in entries("labels")? {
        listed.insert(entry.key.to_owned(), read_label(order, &entry)?);
    }
    let otherwise = section
        .get("label")
        .map(|item| read_assignment(order, item, earlier));
    if otherwise.is_none() && listed.is_empty() && order.edition == Edition::First {
        return Err(section
            .error("this issuer's users get no label")
            .help("add a line such as label = \"client:{id}\""));
    }
    let has_tenants = url.contains(TENANT);
    let by_one_claim = section.get("label").or(section.get("labels"));
    if let Some(item) = by_one_claim.filter(|_| has_tenants) {
        return Err(item
            .key_error("any tenant of this issuer could give that label")
            .help(TENANT_HELP));
    }
    let mut grants = Vec::new();
    for entry in entries("grants")? {
        let family = read_key_scope(order, &entry)?;
        refuse_shared(&entry, &family, earlier)?;
        for item in entry.one_or_many() {
            grants.push((family.clone(), read_grant(&item, &family, has_tenants)?));
        }
    }
    let text = |key, usual| {
        section
            .get(key)
            .map_or(Ok(usual), Item::text)
            .map(String::from)
    };
    let shown = section
        .get("claims")
        .map(Item::one_or_many)
        .unwrap_or_default();
    let email_verified_claim = match section.get("email_verified_claim").map(Item::flag) {
        Some(Ok(false)) => None,
        _ if has_tenants => Some(text("email_verified_claim", "xms_edov")?),
        _ => Some(text("email_verified_claim", "email_verified")?),
    };
    Ok(Issuer {
        url,
        audience: section.require("audience")?.text()?.into(),
        audience_claim: text("audience_claim", "aud")?,
        jwks_url: section.get("jwks_url").map(read_url).transpose()?,
        remember: section
            .get("remember")
            .map_or(Ok(30 * DAY), read_remember)?,
        claim: text("claim", "sub")?,
        listed,
        otherwise: otherwise.transpose()?,
        grants,
        user_claim: text("user_claim", "sub")?,
        email_verified_claim,
        shown: shown
            .iter()
            .map(|it| it.text().map(String::from))
            .collect::<Parsed<_>>()?,
    })
}

fn read_remember(item: &Item<'_>) -> Parsed<Duration> {
    item.time(
        Duration::from_secs(1)..=366 * DAY,
        "write from a second to a year in quotes, such as \"7d\"",
    )
}

fn read_assignment(order: &Order, item: &Item<'_>, earlier: &[Issuer]) -> Parsed<Scope> {
    let scope = read_scope(order, item)?;
    if scope.label().is_none() && scope.parts.len() > 1 {
        return Err(item
            .error("one claim cannot give several parameters")
            .help("use [auth.oidc.grants]"));
    }
    refuse_shared(item, &scope, earlier).map(|()| scope)
}

/// Refuses a family of which an earlier issuer gives out the same members.
fn refuse_shared(item: &Item<'_>, family: &Scope, earlier: &[Issuer]) -> Parsed<()> {
    let mut given = earlier
        .iter()
        .flat_map(|it| it.otherwise.iter().chain(it.grants.iter().map(|it| &it.0)));
    if family.label().is_none()
        && given.any(|other| other.label().is_none() && other.meet(family).is_some())
    {
        return Err(item
            .error(format!("two issuers give out {:?}", family.spelling()))
            .help("two people could have the same id at different issuers; give each issuer its own family"));
    }
    Ok(())
}

/// Reads the claims that give a member of `family`.
fn read_grant(table: &Item<'_>, family: &Scope, has_tenants: bool) -> Parsed<ClaimPattern> {
    let fields = table.entries().map_err(|error| {
        error.help("name claims, as in { org_id = \"{org}\", sub = \"{user}\" }")
    })?;
    if family.parts.contains(&Part::Any) {
        return Err(table
            .key_error("a grant is one label, so it cannot have *")
            .help("use a {parameter}, or grant a label above the whole family"));
    }
    if fields.is_empty() {
        return Err(table
            .error("with no claims, every user of this issuer would get that label")
            .help(
                "name a claim, or if that is meant, give the label with the issuer's key `label`",
            ));
    }
    // A tenant's administrators choose all of its tokens' other claims.
    let is_tied = |field: &Item<'_>| {
        let value = field.text().ok().filter(|_| field.key == TENANT_CLAIM);
        value.is_some_and(|it| {
            parameter_name(it).map_or(!it.contains('{'), |name| {
                family.parameters().any(|own| own == name)
            })
        })
    };
    if has_tenants && !fields.iter().any(is_tied) {
        return Err(table
            .error("any tenant of this issuer could give that label")
            .help(TENANT_HELP));
    }
    let pattern = read_claims(table)?;
    check_bound(
        table,
        family,
        &pattern.parameters(),
        "the label in a claim's value, such as org_id = \"{org}\"",
    )?;
    Ok(pattern)
}

fn read_claims(item: &Item<'_>) -> Parsed<ClaimPattern> {
    let template = |text: String| match Template(text) {
        template if template.parameters().is_some() => Ok(template),
        _ => Err(item
            .error("a claim's pattern has at most one {parameter} between two slashes")
            .help("a parameter's name has letters, digits and _, as in \"/{org}/admins\"")),
    };
    let Ok(fields) = item.entries() else {
        let other = item
            .flag()
            .map(|it| it.to_string())
            .or(item.integer().map(|it| it.to_string()));
        let text = other.or(item.text().map(String::from));
        let text = text.map_err(|error| {
            error.help("an array in a token matches by any of its elements, so name one")
        })?;
        return template(text).map(ClaimPattern::Text);
    };
    let field = |field: &Item<'_>| Ok((template(field.key.into())?, read_claims(field)?));
    fields
        .iter()
        .map(field)
        .collect::<Parsed<_>>()
        .map(ClaimPattern::Fields)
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
