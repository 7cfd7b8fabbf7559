//! The `[actions]` table.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::references::{check_bound, only_in_edition_2, read_scope, read_scopes};
use super::routes::read_route;
use super::{Item, Parsed};
use crate::Scope;
use crate::action::{ActionRules, StartRule};
use crate::order::Order;
use crate::route::Route;

const RAISE_WAITS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(3600);
/// The first two keys are those of edition 1.
const KEYS: &[&str] = &[
    "raise_wait",
    "runs_at",
    "starts_at",
    "routes",
    "anonymous",
    "up_to",
];

pub(super) fn read_actions(
    order: &Order,
    table: &Item<'_>,
) -> Parsed<HashMap<String, ActionRules>> {
    let read = |entry: &Item<'_>| {
        let section = entry.section(KEYS)?;
        only_in_edition_2(order, &section, &KEYS[2..])?;
        let scope = |key| section.get(key).map(|it| read_scope(order, it)).transpose();
        let start = StartRule {
            at: scope("starts_at")?,
            needs: None,
            anonymous: section.get("anonymous").map(Item::flag).transpose()?,
        };
        let routes = section
            .get("routes")
            .map(|it| read_routes(order, it, &start));
        let rules = ActionRules {
            raise_wait: section.get("raise_wait").map(read_wait).transpose()?,
            runs_at: scope("runs_at")?,
            routes: routes.transpose()?.unwrap_or_default(),
            up_to: section
                .get("up_to")
                .map_or(Ok(Vec::new()), |it| read_scopes(order, it))?,
            start,
        };
        Ok((entry.key.to_owned(), rules))
    };
    table.entries()?.iter().map(read).collect()
}

fn read_routes(
    order: &Order,
    table: &Item<'_>,
    usual: &StartRule,
) -> Parsed<Vec<(Route, StartRule)>> {
    let mut routes: Vec<(Route, StartRule)> = Vec::new();
    for entry in table.entries()? {
        let route = read_route(entry.key, |message| entry.key_error(message))?;
        if let Some((other, _)) = routes.iter().find(|(other, _)| other.is_same(&route)) {
            return Err(entry
                .key_error(format!("this is the same route as {:?}", other.text))
                .help("keep one of the two lines"));
        }
        let rule = read_start(order, &entry, &route, usual)?;
        routes.push((route, rule));
    }
    Ok(routes)
}

fn read_start(
    order: &Order,
    entry: &Item<'_>,
    route: &Route,
    usual: &StartRule,
) -> Parsed<StartRule> {
    if entry.entries().is_err() {
        let at = Some(read_scope(order, entry)?);
        return Ok(StartRule {
            at,
            ..StartRule::default()
        });
    }
    let section = entry.section(&["at", "needs", "anonymous"])?;
    let scope = |key| section.get(key).map(|it| read_scope(order, it)).transpose();
    let (at, needs) = (scope("at")?, scope("needs")?);
    if let Some((item, needs)) = section.get("needs").zip(needs.as_ref()) {
        let start = at.as_ref().or(usual.at.as_ref());
        let of_label = start.into_iter().flat_map(Scope::parameters);
        let bound = Vec::from_iter(route.parameters().chain(of_label));
        check_bound(
            item,
            needs,
            &bound,
            "the path or of the starting label, or * for any id",
        )?;
        check_tied(item, needs, start)?;
    }
    let anonymous = section.get("anonymous").map(Item::flag).transpose()?;
    Ok(StartRule {
        at,
        needs,
        anonymous,
    })
}

/// Refuses a route on which a grant in one tenant would let its holder run the code in another.
fn check_tied(item: &Item<'_>, needs: &Scope, start: Option<&Scope>) -> Parsed<()> {
    let Some(name) = needs.parameters().next() else {
        return Ok(());
    };
    let is_shared = |it: &str| needs.parameters().any(|own| own == it);
    if start.is_some_and(|it| it.label().is_some() || it.parameters().any(is_shared)) {
        return Ok(());
    }
    Err(item
        .error(format!(
            "the starting label does not depend on {{{name}}}, so a grant in one tenant would do in any other"
        ))
        .help(format!("give the route an at that has {{{name}}}")))
}

fn read_wait(item: &Item<'_>) -> Parsed<Duration> {
    const HELP: &str = "write a time from 10ms to 1h in quotes, such as \"250ms\" or \"2s\"";
    item.time(RAISE_WAITS, HELP)
}
