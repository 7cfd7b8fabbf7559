//! The `[http]` table.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Parsed;
use super::item::Item;
use super::references::read_label;
use crate::order::Order;
use crate::{Host, Hosts, HttpRule, OriginError, Scheme};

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
    let section = entry.section(&["accepts", "replies", "networks"])?;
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
    Ok(HttpRule {
        scheme,
        hosts,
        port,
        accepts: read_label(order, accepts)?,
        replies: read_label(order, section.get("replies").unwrap_or(accepts))?,
        networks: networks.iter().map(read_network).collect::<Parsed<_>>()?,
    })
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
