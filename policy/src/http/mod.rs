//! The decisions about HTTP requests: to which origin, at which address, and who hears the reply.

mod origin;
mod special;

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use crate::{Channel, Denied, Destination, Label, Policy, SendPermit};
pub use origin::{Host, Hosts, Origin, OriginError, Scheme};

/// An `HttpRule` holds one `[http."ORIGIN"]` table, which gives labels to the origins that it covers.
#[derive(Debug, Clone)]
pub struct HttpRule {
    pub scheme: Scheme,
    pub hosts: Hosts,
    pub port: u16,
    pub accepts: Label,
    pub replies: Label,
    /// A wildcard may reach these ranges, even where their addresses are special, such as private ones.
    pub(crate) networks: Vec<IpNet>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum HttpRefusal {
    #[error("{0} is not listed in the policy")]
    Unlisted(Origin),
    #[error("{1}, the label that {0} accepts")]
    Denied(Origin, Box<Denied>),
    #[error(
        "{0} has a loopback, private or other special address, which a wildcard does not reach"
    )]
    Special(Origin),
}

/// An `HttpServer` pairs an origin with the rule that covers it.
#[derive(Debug, Clone)]
pub struct HttpServer {
    origin: Origin,
    rule: HttpRule,
}

/// A `RequestPermit` lets a request out to one origin.
pub type RequestPermit = SendPermit<HttpServer>;

/// An `AddressPermit` lets a request's connection go to one address.
#[derive(Debug)]
pub struct AddressPermit(pub(crate) SocketAddr);

/// Writes the rule's origin as the policy spells it.
impl fmt::Display for HttpRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = match &self.hosts {
            Hosts::One(host) => host.clone(),
            Hosts::Below(parent) => Host::Name(format!("*.{parent}")),
            Hosts::Any => Host::Name("*".into()),
        };
        let (scheme, port) = (self.scheme, self.port);
        Origin { scheme, host, port }.fmt(f)
    }
}

impl Destination for HttpServer {
    fn channel(&self) -> Channel<'_> {
        Channel {
            accepts: &self.rule.accepts,
            replies: &self.rule.replies,
        }
    }
}

impl RequestPermit {
    pub fn origin(&self) -> &Origin {
        &self.to().origin
    }

    /// Decides on an address that the origin's host has resolved to.
    pub fn connect(&self, address: IpAddr) -> Result<AddressPermit, HttpRefusal> {
        let (HttpServer { origin, rule }, address) = (self.to(), address.to_canonical());
        let is_named = matches!(rule.hosts, Hosts::One(_))
            || rule.networks.iter().any(|net| net.contains(&address));
        if special::is_special(address) && !is_named {
            return Err(HttpRefusal::Special(origin.clone()));
        }
        Ok(AddressPermit((address, origin.port).into()))
    }
}

impl AddressPermit {
    pub fn address(&self) -> SocketAddr {
        self.0
    }
}

impl Policy {
    /// Makes the policy that applies without a policy file. With one label there is nothing to keep from
    /// OpenWhisk, so actions may use its API as on a stock runtime. An `api_host` that is no origin is left
    /// out.
    pub fn single_label_on(api_host: &str) -> Self {
        let (scheme, rest) = match api_host.trim().split_once("://") {
            Some(("http", rest)) => (Scheme::Http, rest),
            Some(("https", rest)) => (Scheme::Https, rest),
            _ => (Scheme::Https, api_host.trim()),
        };
        let origin = Origin::new(scheme, rest.trim_end_matches('/'));
        let rule = origin.map(|Origin { scheme, host, port }| HttpRule {
            scheme,
            hosts: Hosts::One(host),
            port,
            accepts: Label::public(),
            replies: Label::public(),
            networks: Vec::new(),
        });
        Self {
            http: Vec::from_iter(rule),
            ..Self::single_label()
        }
    }

    pub fn http_rules(&self) -> &[HttpRule] {
        &self.http
    }

    /// Decides whether a request from `from` may go to `origin`. The most specific rule decides alone: a
    /// wider one never allows what it refuses.
    pub fn request(&self, from: &Label, origin: Origin) -> Result<RequestPermit, HttpRefusal> {
        // Another spelling of a name would miss that name's rule, and still reach its server.
        let is_canonical =
            Origin::new(origin.scheme, &origin.authority()).is_ok_and(|it| it == origin);
        let matching = self.http.iter().filter(|rule| {
            is_canonical
                && (rule.scheme, rule.port) == (origin.scheme, origin.port)
                && rule.hosts.contains(&origin.host)
        });
        let Some(rule) = matching.max_by_key(|rule| rule.hosts.specificity()) else {
            return Err(HttpRefusal::Unlisted(origin));
        };
        let server = HttpServer {
            origin: origin.clone(),
            rule: rule.clone(),
        };
        let permit = self.send(from, server);
        let permit = permit.map_err(|denied| HttpRefusal::Denied(origin, denied.into()))?;
        if let Host::Address(address) = permit.origin().host {
            permit.connect(address)?;
        }
        Ok(permit)
    }
}
