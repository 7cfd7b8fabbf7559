//! One `[http]` table, and what it asks of a request besides its label.

use std::fmt;

use ipnet::IpNet;

use super::allow::PlainPath;
use super::headers::{AddedHeader, Piece};
use super::origin::{Host, Hosts, Origin, Scheme};
use crate::route::Route;
use crate::scope::Part;
use crate::{Bindings, Forbidden, Label, Scope};

/// An `HttpRule` holds one `[http."ORIGIN"]` table, which gives labels to the origins that it covers.
#[derive(Debug, Clone)]
pub struct HttpRule {
    pub scheme: Scheme,
    pub hosts: Hosts,
    pub port: u16,
    /// A sender must flow to one of these labels.
    pub accepts: Scope,
    /// This is one label once the parameters of `accepts` have ids. `None` stands for the sender's label.
    pub replies: Option<Scope>,
    /// A wildcard may reach these ranges, even where their addresses are special, such as private ones.
    pub(crate) networks: Vec<IpNet>,
    pub actions: Option<Vec<String>>,
    pub(crate) allow: Option<Vec<Route>>,
    pub(crate) headers: Vec<AddedHeader>,
    /// This says whether a sender who may not read the reply can send all the same.
    pub(crate) one_way: bool,
}

/// An `HttpCall` holds what a rule looks at in a request, besides its origin and its sender's label.
#[derive(Debug, Clone, Copy)]
pub struct HttpCall<'a> {
    pub action: &'a str,
    pub method: &'a str,
    /// The path is as it will be sent, without its query.
    pub path: &'a str,
}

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

impl HttpRule {
    pub(super) fn public(Origin { scheme, host, port }: Origin) -> Self {
        let public = Scope::from(&Label::public());
        Self {
            scheme,
            hosts: Hosts::One(host),
            port,
            replies: Some(public.clone()),
            accepts: public,
            networks: Vec::new(),
            actions: None,
            allow: None,
            headers: Vec::new(),
            one_way: true,
        }
    }

    /// Returns the names of the secrets in its headers.
    pub fn secrets(&self) -> impl Iterator<Item = &str> {
        self.pieces().filter_map(|piece| match piece {
            Piece::Secret(name) => Some(&**name),
            _ => None,
        })
    }

    fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.headers.iter().flat_map(|header| &header.pieces)
    }

    /// Returns `accepts` with only those parameters whose ids the rule uses. A secret uses them all, as they
    /// say whose secret it is.
    pub(super) fn used_parameters(&self) -> Scope {
        let is_used = |name: &str| {
            let of_replies = self.replies.iter().flat_map(Scope::parameters);
            let of_routes = self.allow.iter().flatten().flat_map(Route::parameters);
            let needs_it = |piece: &Piece| match piece {
                Piece::Text(_) => false,
                Piece::Id(other) => other == name,
                Piece::Secret(_) => true,
            };
            of_replies.chain(of_routes).any(|it| it == name) || self.pieces().any(needs_it)
        };
        let keep = |part: &Part| match part {
            Part::Parameter(name) if !is_used(name) => Part::Any,
            _ => part.clone(),
        };
        self.accepts
            .with(self.accepts.parts.iter().map(keep).collect())
    }

    pub(super) fn check(&self, call: HttpCall<'_>, ids: &Bindings) -> Result<(), Forbidden> {
        let HttpCall {
            action,
            method,
            path,
        } = call;
        if (self.actions.as_ref()).is_some_and(|all| !all.iter().any(|it| it == action)) {
            return Err(Forbidden {
                rule: format!("the action {action:?} may not send to {self}"),
                fix: format!("add it to \"actions\" under [http.\"{self}\"]"),
            });
        }
        let Some(routes) = &self.allow else {
            return Ok(());
        };
        let path = PlainPath::parse(path).ok_or_else(|| Forbidden {
            rule: format!("{self} has \"allow\", and a server could read this path as another"),
            fix:
                "send it with no empty, . or .. segment, no ; or \\, and no escape of a separator, \
                  a percent sign or a character that needs none"
                    .into(),
        })?;
        if routes.iter().any(|route| path.matches(route, method, ids)) {
            return Ok(());
        }
        let listed = Vec::from_iter(routes.iter().map(|route| &route.text));
        Err(Forbidden {
            rule: format!("{self} allows only {listed:?}"),
            fix: format!("add this method and path to \"allow\" under [http.\"{self}\"]"),
        })
    }
}
