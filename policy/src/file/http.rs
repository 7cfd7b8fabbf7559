//! The `[http]` table.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Parsed;
use super::headers::read_headers;
use super::item::{Item, Section};
use super::references::{EDITION_HELP, check_bound, only_in_edition_2, read_label, read_scope};
use super::routes::read_route;
use super::secrets::read_action_names;
use crate::http::PlainPath;
use crate::order::Order;
use crate::route::Route;
use crate::scope::Part;
use crate::{Edition, Host, Hosts, HttpRule, OriginError, Scheme, Scope};

const KEYS: &[&str] = &[
    "accepts", "replies", "networks", "actions", "allow", "headers", "one_way",
];
const SENDER: &str = "sender";
const FORM: &str = "write an origin in quotes, such as [http.\"https://api.example.com\"]";
const WILDCARDS: &str = "a wildcard is a whole host or its first part, as in \"https://*\" and \"https://*.example.com\"";

pub(super) fn read_rules(order: &Order, table: &Item<'_>) -> Parsed<Vec<HttpRule>> {
    let entries = table.entries()?;
    let mut rules: Vec<HttpRule> = Vec::new();
    for entry in &entries {
        let rule = read_rule(order, entry)?;
        let is_same = |other: &HttpRule| {
            (other.scheme, &other.hosts, other.port) == (rule.scheme, &rule.hosts, rule.port)
        };
        if let Some((_, other)) = rules.iter().zip(&entries).find(|(other, _)| is_same(other)) {
            return Err(entry
                .key_error(format!("this is the same origin as {:?}", other.key))
                .help("keep one of the two tables"));
        }
        rules.push(rule);
    }
    Ok(rules)
}

fn read_rule(order: &Order, entry: &Item<'_>) -> Parsed<HttpRule> {
    let (scheme, hosts, port) = read_pattern(entry)?;
    let section = entry.section(KEYS)?;
    only_in_edition_2(order, &section, &KEYS[3..])?;
    let accepts = section.require("accepts").map_err(|error| {
        error.help("name the highest label that may be sent there, such as accepts = \"public\"")
    })?;
    let networks = match (section.get("networks"), &hosts) {
        (None, _) => Vec::new(),
        (Some(networks), Hosts::One(_)) => {
            return Err(networks
                .key_error("only a wildcard takes \"networks\"")
                .help("an origin that is named in full is reached at any address"));
        }
        (Some(networks), _) => networks.one_or_many(),
    };
    let members = read_labels(order, accepts)?;
    let headers = section.get("headers").map(|it| read_headers(it, &members));
    let rule = HttpRule {
        scheme,
        hosts,
        port,
        replies: read_replies(order, &section, accepts, &members)?,
        accepts: members,
        networks: networks.iter().map(read_network).collect::<Parsed<_>>()?,
        actions: section.get("actions").map(read_action_names).transpose()?,
        allow: section.get("allow").map(read_allow).transpose()?,
        headers: headers.transpose()?.unwrap_or_default(),
        one_way: section.get("one_way").map_or(Ok(true), Item::flag)?,
    };
    match (section.get("headers"), unfit_for_secrets(&rule)) {
        (Some(item), Some((message, help))) if rule.secrets().next().is_some() => {
            Err(item.key_error(message).help(help))
        }
        _ => Ok(rule),
    }
}

fn read_labels(order: &Order, item: &Item<'_>) -> Parsed<Scope> {
    match order.edition {
        Edition::First => Ok((&read_label(order, item)?).into()),
        Edition::Second => read_scope(order, item),
    }
}

/// Returns `None` for the sender's own label.
fn read_replies(
    order: &Order,
    section: &Section<'_>,
    accepts: &Item<'_>,
    members: &Scope,
) -> Parsed<Option<Scope>> {
    let given = section.get("replies");
    if let Some(item) = given.filter(|it| it.text().is_ok_and(|text| text == SENDER)) {
        match (order.edition, order.node(SENDER)) {
            (Edition::First, Some(_)) => {}
            (Edition::First, None) => {
                return Err(item
                    .error("replies = \"sender\" needs edition 2")
                    .help(EDITION_HELP));
            }
            (Edition::Second, Some(_)) => {
                return Err(item
                    .error("\"sender\" could mean the sender's label, or the label of that name")
                    .help("give the label another name"));
            }
            (Edition::Second, None) => return Ok(None),
        }
    }
    let item = given.unwrap_or(accepts);
    let replies = read_labels(order, item)?;
    if replies.parts.contains(&Part::Any) {
        return Err(item
            .error("a reply has one label, and * stands for many")
            .help("use a parameter such as {org}, or set replies to one label or to \"sender\""));
    }
    let bound = Vec::from_iter(members.parameters());
    check_bound(item, &replies, &bound, "\"accepts\"")?;
    Ok(Some(replies))
}

fn read_allow(list: &Item<'_>) -> Parsed<Vec<Route>> {
    let read = |item: &Item<'_>| {
        let text = item.text()?.trim();
        let route = read_route(text, |message| item.error(message))?;
        let path = &text[text.find('/').unwrap_or(0)..];
        PlainPath::parse(path).map(|_| route).ok_or_else(|| {
            item.error("no request could match this path")
                .help("write it with no empty segment, no ;, and no escape of a separator or of a character that needs none")
        })
    };
    list.one_or_many().iter().map(read).collect()
}

/// Says why a secret could go astray under this rule, and what to change.
fn unfit_for_secrets(rule: &HttpRule) -> Option<(&'static str, &'static str)> {
    let is_loopback = match &rule.hosts {
        Hosts::One(Host::Name(name)) => name.rsplit('.').next() == Some("localhost"),
        Hosts::One(Host::Address(address)) => address.is_loopback(),
        Hosts::Below(_) | Hosts::Any => {
            return Some((
                "a wildcard cannot have a secret, as the code would choose who gets it",
                "list the origin in full",
            ));
        }
    };
    if rule.scheme == Scheme::Http && !is_loopback {
        return Some((
            "a secret cannot be sent over plain http, except to this machine",
            "use https",
        ));
    }
    rule.allow.is_none().then_some((
        "an origin with a secret needs \"allow\"",
        "list what the secret may be used for, such as allow = [\"POST /v1/payments\"]",
    ))
}

fn read_pattern(entry: &Item<'_>) -> Parsed<(Scheme, Hosts, u16)> {
    let fault = |message: &str, help: &str| entry.key_error(message).help(help);
    let Some((written, rest)) = entry.key.split_once("://") else {
        return Err(fault("an origin begins with https:// or http://", FORM));
    };
    let scheme = match written.to_ascii_lowercase().as_str() {
        "http" => Scheme::Http,
        "https" => Scheme::Https,
        _ => {
            let message = format!("the scheme {written:?} is not supported");
            return Err(fault(&message, "use https or http"));
        }
    };
    let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    if authority.contains('@') {
        let help = "remove all up to the @; the action sends its own Authorization header";
        return Err(fault("an origin has no user or password", help));
    }
    if !matches!(path, "" | "/") {
        let help = format!("labels apply to a whole origin: \"{written}://{authority}\"");
        return Err(fault("an origin has no path or query", &help));
    }
    let unreadable = |error: OriginError| {
        let help = match error {
            _ if authority.matches(':').count() > 1 && !authority.starts_with('[') => {
                "an IPv6 address needs brackets, as in \"http://[::1]:8080\""
            }
            OriginError::Port(_) => "give each port a table of its own",
            OriginError::Host(_) if authority.contains('*') => WILDCARDS,
            OriginError::Host(_) => FORM,
        };
        fault(&error.to_string(), help)
    };
    let (host, port) = scheme.split(authority).map_err(unreadable)?;
    let hosts = match host.strip_prefix("*.").map(Host::parse) {
        None if host == "*" => Hosts::Any,
        None => Hosts::One(Host::parse(host).map_err(unreadable)?),
        Some(parent) => match parent.map_err(unreadable)? {
            Host::Name(parent) => Hosts::Below(parent),
            Host::Address(_) => return Err(fault("an address has no names below it", WILDCARDS)),
        },
    };
    Ok((scheme, hosts, port))
}

fn read_network(item: &Item<'_>) -> Parsed<IpNet> {
    let text = item.text()?;
    let network = text.parse::<IpNet>().ok();
    let network = network.or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    match network {
        Some(network) if network == network.trunc() => Ok(network),
        Some(network) => Err(item
            .error(format!("{text:?} does not begin its range"))
            .help(format!("did you mean \"{}\"?", network.trunc()))),
        None => Err(item
            .error(format!("{text:?} is not an address or a range"))
            .help("write one such as \"10.0.0.7\" or \"10.0.0.0/8\"")),
    }
}
