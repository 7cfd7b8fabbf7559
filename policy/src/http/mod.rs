//! The decisions about HTTP requests: to which origin, at which address, and who hears the reply.

mod origin;
mod special;

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use crate::{Denied, Label, Policy};
pub use origin::{Host, Hosts, Origin, OriginError, Scheme};

/// One `[http."ORIGIN"]` table.
#[derive(Debug, Clone)]
pub struct HttpRule {
    pub scheme: Scheme,
    pub hosts: Hosts,
    pub port: u16,
    pub accepts: Label,
    pub replies: Label,
    /// The special addresses that a wildcard may reach.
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

/// Lets a request out to one origin.
#[derive(Debug, Clone)]
pub struct RequestPermit {
    origin: Origin,
    rule: HttpRule,
}

/// Lets the sender see what comes of a request.
#[derive(Debug)]
pub struct ReplyPermit(());

/// Lets a request's connection go to one address.
#[derive(Debug)]
pub struct AddressPermit(SocketAddr);

/// As the policy spells it.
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

impl RequestPermit {
    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    pub fn accepts(&self) -> &Label {
        &self.rule.accepts
    }

    pub fn replies(&self) -> &Label {
        &self.rule.replies
    }

    /// For an address that the origin's host has resolved to.
    pub fn connect(&self, address: IpAddr) -> Result<AddressPermit, HttpRefusal> {
        let address = address.to_canonical();
        let is_named = matches!(self.rule.hosts, Hosts::One(_))
            || self.rule.networks.iter().any(|net| net.contains(&address));
        if special::is_special(address) && !is_named {
            return Err(HttpRefusal::Special(self.origin.clone()));
        }
        Ok(AddressPermit((address, self.origin.port).into()))
    }
}

impl AddressPermit {
    pub fn address(&self) -> SocketAddr {
        self.0
    }
}

impl Policy {
    /// With one label there is nothing to keep from OpenWhisk, so actions may use its API as on a stock
    /// runtime. An `api_host` that is no origin is left out.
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

    /// The most specific rule decides alone: a wider one never allows what it refuses.
    pub fn request(&self, from: &Label, origin: Origin) -> Result<RequestPermit, HttpRefusal> {
        let matching = self.http.iter().filter(|rule| {
            (rule.scheme, rule.port) == (origin.scheme, origin.port)
                && rule.hosts.contains(&origin.host)
        });
        let Some(rule) = matching.max_by_key(|rule| rule.hosts.specificity()) else {
            return Err(HttpRefusal::Unlisted(origin));
        };
        if let Err(denied) = self.send(from, &rule.accepts) {
            return Err(HttpRefusal::Denied(origin, denied.into()));
        }
        let rule = rule.clone();
        let permit = RequestPermit { origin, rule };
        if let Host::Address(address) = permit.origin.host {
            permit.connect(address)?;
        }
        Ok(permit)
    }

    /// A failure to resolve, connect or answer is part of the reply.
    pub fn reply(&self, request: &RequestPermit, reader: &Label) -> Result<ReplyPermit, Denied> {
        self.send(request.replies(), reader)
            .map(|_| ReplyPermit(()))
    }
}
