//! The decision about TCP connections. Trapeze cannot tell a question from an answer in a protocol that it
//! does not know, so a server is open only to activations at exactly its label.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::{
    AddressPermit, Channel, Destination, ExchangePermit, Host, Hosts, Label, Logins, Policy,
};

/// An `Endpoint` names a server by its host and port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub host: Host,
    pub port: u16,
}

/// A `TcpRule` holds one `[tcp."HOST:PORT"]` table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TcpRule {
    pub endpoint: Endpoint,
    pub label: Label,
}

/// A `TcpServer` pairs a rule with the servers that its connections must not lead to.
#[derive(Debug, Clone)]
pub struct TcpServer {
    rule: TcpRule,
    /// These are on the same port, and have other labels.
    others: Vec<Endpoint>,
}

/// A `TcpPermit` lets a connection out to one server, for as long as its activation keeps its label.
pub type TcpPermit = ExchangePermit<TcpServer>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TcpRefusal {
    #[error("the policy has no table [tcp.\"{0}\"]")]
    Unlisted(Endpoint),
    #[error(
        "[tcp.\"{}\"] is open only at exactly {}, and the activation is at {at}; connect from an \
         activation at {}, or change the table's label", .rule.endpoint, .rule.label, .rule.label
    )]
    OtherLabel { rule: Box<TcpRule>, at: Label },
    #[error(
        "its name leads to [tcp.\"{0}\"], which has another label; a server has one label, so keep \
         one of the two tables"
    )]
    OtherServer(Endpoint),
}

/// A `TcpClash` says why a `[tcp]` table cannot stand beside another table.
#[derive(Debug, thiserror::Error)]
#[error("{message}; {help}")]
pub struct TcpClash {
    /// The table has this place among the `[tcp]` tables.
    pub(crate) index: usize,
    pub(crate) message: String,
    pub(crate) help: &'static str,
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Name(name) => write!(f, "{name}:{}", self.port),
            Host::Address(address) => SocketAddr::new(*address, self.port).fmt(f),
        }
    }
}

impl Destination for TcpServer {
    fn channel(&self) -> Channel<'_> {
        Channel::at(&self.rule.label)
    }
}

impl TcpPermit {
    pub fn endpoint(&self) -> &Endpoint {
        &self.to().rule.endpoint
    }

    /// Decides on an address that the server's name has resolved to.
    pub fn connect(&self, address: IpAddr) -> Result<AddressPermit, TcpRefusal> {
        let address = address.to_canonical();
        let found = machine(&Host::Address(address));
        let mut others = self.to().others.iter();
        match others.find(|other| machine(&other.host) == found) {
            Some(other) => Err(TcpRefusal::OtherServer(other.clone())),
            None => Ok(AddressPermit((address, self.endpoint().port).into())),
        }
    }
}

/// Gives one spelling to all the usual names and addresses of this machine.
fn machine(host: &Host) -> Host {
    let is_local = match host {
        Host::Name(name) => name.rsplit('.').next() == Some("localhost"),
        Host::Address(IpAddr::V4(address)) => address.is_unspecified(),
        Host::Address(IpAddr::V6(address)) => address.is_unspecified() || address.is_loopback(),
    };
    match is_local {
        true => Host::Address(Ipv4Addr::LOCALHOST.into()),
        false => host.clone(),
    }
}

impl Policy {
    pub fn tcp_rules(&self) -> &[TcpRule] {
        &self.tcp
    }

    /// Decides whether an activation at `at` may connect to `endpoint`.
    pub fn connect_tcp(&self, at: &Label, endpoint: &Endpoint) -> Result<TcpPermit, TcpRefusal> {
        let rule = self.tcp.iter().find(|rule| rule.endpoint == *endpoint);
        let rule = rule.ok_or_else(|| TcpRefusal::Unlisted(endpoint.clone()))?;
        let is_other = |it: &&TcpRule| it.endpoint.port == endpoint.port && it.label != rule.label;
        let others = self.tcp.iter().filter(is_other);
        let server = TcpServer {
            rule: rule.clone(),
            others: others.map(|other| other.endpoint.clone()).collect(),
        };
        self.exchange(at, server)
            .map_err(|_| TcpRefusal::OtherLabel {
                rule: rule.clone().into(),
                at: at.clone(),
            })
    }

    /// Returns the label at which code may connect while it loads. There is one only without a policy. With
    /// one, a server could count the loads, and so the activations of every label.
    pub fn label_while_loading(&self) -> Option<Label> {
        (self.logins == Logins::None).then(Label::public)
    }

    /// Checks that no other table leads to the server of a `[tcp]` table. `addresses` gives those that a host
    /// is known to have without a look-up.
    pub fn check_tcp(&self, addresses: impl Fn(&Host) -> Vec<IpAddr>) -> Result<(), TcpClash> {
        let spellings = |host: &Host| {
            let known = addresses(host).into_iter().map(Host::Address);
            Vec::from_iter(known.chain([host.clone()]).map(|it| machine(&it)))
        };
        for (index, TcpRule { endpoint, label }) in self.tcp.iter().enumerate() {
            let own = spellings(&endpoint.host);
            let is_same = |host: &Host| spellings(host).iter().any(|it| own.contains(it));
            let clash = |message: String, help| {
                let message = format!("[tcp.\"{endpoint}\"] {message}");
                Err(TcpClash {
                    index,
                    message,
                    help,
                })
            };
            for other in self.tcp.iter().take(index) {
                let theirs = &other.endpoint;
                if theirs.port == endpoint.port && other.label != *label && is_same(&theirs.host) {
                    let message =
                        format!("is the same server as [tcp.\"{theirs}\"], with another label");
                    return clash(
                        message,
                        "a server has one label; keep one of the two tables",
                    );
                }
            }
            for origin in self.http.iter().filter(|it| it.port == endpoint.port) {
                match &origin.hosts {
                    Hosts::One(host) if is_same(host) => {
                        let message = format!("is the same server as [http.\"{origin}\"]");
                        return clash(message, "open it for TCP or for HTTP, and not for both");
                    }
                    // With one label there is no other for a wildcard to reach.
                    Hosts::Below(_) | Hosts::Any if self.logins != Logins::None => {
                        return clash(
                            format!("has the same port as the wildcard [http.\"{origin}\"]"),
                            "a wildcard could reach the server by another name; list the origins \
                             in full, or move the server to another port",
                        );
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}
