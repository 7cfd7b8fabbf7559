//! The decisions about HTTP requests: to which origin, at which address, and who hears the reply.

mod allow;
mod headers;
mod origin;
mod rule;
mod special;

use std::net::{IpAddr, SocketAddr};

use crate::{
    Bindings, Channel, Denied, Destination, Forbidden, Label, Policy, Scope, SecretPermit,
    SendPermit,
};
pub(crate) use allow::PlainPath;
pub use headers::is_same_header;
pub(crate) use headers::{AddedHeader, Piece, is_unreserved};
pub use origin::{Host, Hosts, Origin, OriginError, Scheme};
pub use rule::{HttpCall, HttpRule};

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
    #[error(transparent)]
    Forbidden(#[from] Forbidden),
}

/// An `HttpServer` pairs an origin with the rule that covers it, as that applies to one sender.
#[derive(Debug, Clone)]
pub struct HttpServer {
    origin: Origin,
    rule: HttpRule,
    /// The sender's label has given these ids to the parameters that the rule uses.
    ids: Bindings,
    /// This is the rule's `accepts`, with those ids.
    members: Scope,
    /// The sender flows to this one of the members.
    accepts: Label,
    replies: Label,
    /// This label's secrets come before the deployment's.
    owner: Option<Scope>,
}

/// A `RequestPermit` lets a request out to one origin.
pub type RequestPermit = SendPermit<HttpServer>;

/// An `AddressPermit` lets a request's connection go to one address.
#[derive(Debug)]
pub struct AddressPermit(pub(crate) SocketAddr);

impl Destination for HttpServer {
    fn channel(&self) -> Channel<'_> {
        Channel {
            accepts: &self.accepts,
            replies: &self.replies,
        }
    }

    fn accepts_any_of(&self) -> Scope {
        self.members.clone()
    }
}

impl RequestPermit {
    pub fn origin(&self) -> &Origin {
        &self.to().origin
    }

    /// Says whether only some methods and paths are allowed, so that a request must not name others.
    pub fn has_routes(&self) -> bool {
        self.to().rule.allow.is_some()
    }

    /// Returns a permit for each secret in the request's headers.
    pub fn secrets(&self) -> Vec<SecretPermit> {
        let HttpServer { rule, owner, .. } = self.to();
        let permit = |name: &str| SecretPermit {
            name: name.into(),
            owners: Vec::from_iter(owner.clone()),
        };
        rule.secrets().map(permit).collect()
    }

    /// Returns the names and values of the headers to add, or `None` if `secret` lacks one of theirs.
    pub fn headers<'a>(
        &self,
        secret: impl Fn(&str) -> Option<&'a str>,
    ) -> Option<Vec<(&str, String)>> {
        let HttpServer { rule, ids, .. } = self.to();
        let headers = rule.headers.iter();
        headers
            .map(|it| Some((&*it.name, it.value(ids, &secret)?)))
            .collect()
    }

    /// Decides on an address that the origin's host has resolved to.
    pub fn connect(&self, address: IpAddr) -> Result<AddressPermit, HttpRefusal> {
        let (HttpServer { origin, rule, .. }, address) = (self.to(), address.to_canonical());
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
        Self {
            http: Vec::from_iter(origin.map(HttpRule::public)),
            ..Self::single_label()
        }
    }

    pub fn http_rules(&self) -> &[HttpRule] {
        &self.http
    }

    /// Returns the most specific rule that covers `origin`.
    pub fn http_rule_for(&self, origin: &Origin) -> Option<&HttpRule> {
        // Another spelling of a name would miss that name's rule, and still reach its server.
        let is_canonical =
            Origin::new(origin.scheme, &origin.authority()).is_ok_and(|it| it == *origin);
        let matching = self.http.iter().filter(|rule| {
            is_canonical
                && (rule.scheme, rule.port) == (origin.scheme, origin.port)
                && rule.hosts.contains(&origin.host)
        });
        matching.max_by_key(|rule| rule.hosts.specificity())
    }

    /// Decides whether a request from `from` may go to `origin`. The most specific rule decides alone: a
    /// wider one never allows what it refuses.
    pub fn request(
        &self,
        from: &Label,
        origin: Origin,
        call: HttpCall<'_>,
    ) -> Result<RequestPermit, HttpRefusal> {
        let Some(rule) = self.http_rule_for(&origin) else {
            return Err(HttpRefusal::Unlisted(origin));
        };
        let server = self.server_for(from, origin.clone(), rule)?;
        let permit = self.send(from, server);
        let permit = permit.map_err(|denied| HttpRefusal::Denied(origin, denied.into()))?;
        let HttpServer { ids, replies, .. } = permit.to();
        rule.check(call, ids)?;
        if !rule.one_way && !self.flows_to(replies, from) {
            return Err(HttpRefusal::Forbidden(Forbidden {
                rule: format!(
                    "{rule} has one_way = false, and its replies are at {replies}, which {from} may not read"
                ),
                fix: format!("raise the label to {replies} first"),
            }));
        }
        if let Host::Address(address) = permit.origin().host {
            permit.connect(address)?;
        }
        Ok(permit)
    }

    /// Gives the rule's parameters their ids, from the members of `accepts` that the sender flows to.
    fn server_for(
        &self,
        from: &Label,
        origin: Origin,
        rule: &HttpRule,
    ) -> Result<HttpServer, HttpRefusal> {
        let reached = match rule.accepts.label() {
            Some(_) => vec![rule.accepts.clone()],
            None => self.reached_in(from, &rule.accepts),
        };
        let Some(first) = reached.first() else {
            let family = self.order.declaration(from.stem());
            let ids = family.and_then(|it| it.bindings_in(&from.into()));
            let to = rule.accepts.bind(&ids.unwrap_or_default()).example();
            let from = from.clone();
            return Err(HttpRefusal::Denied(origin, Denied { from, to }.into()));
        };
        let ambiguous = || Forbidden {
            rule: format!(
                "{rule} needs to know which {} a request is for, and {from} flows to several",
                rule.accepts.spelling()
            ),
            fix: "start the request at one of them, or raise the label to one first".into(),
        };
        let used = rule.used_parameters();
        let is_agreed =
            |ids: &Bindings| (reached.iter()).all(|it| used.bindings_in(it).as_ref() == Some(ids));
        let ids = used
            .bindings_in(first)
            .filter(is_agreed)
            .ok_or_else(ambiguous)?;
        let replies = match &rule.replies {
            Some(pattern) => pattern.bind(&ids).label().ok_or_else(ambiguous)?,
            None => from.clone(),
        };
        let members = rule.accepts.bind(&ids);
        let owner = Some(from).filter(|it| members.contains(it));
        Ok(HttpServer {
            origin,
            rule: rule.clone(),
            ids,
            members,
            accepts: first.example(),
            replies,
            owner: owner.map(Scope::from),
        })
    }
}
