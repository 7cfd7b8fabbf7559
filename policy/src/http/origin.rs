//! Origins, each with one spelling, and the patterns that the policy matches them with.

use std::fmt;
use std::net::IpAddr;

const MAX_NAME_BYTES: usize = 253;
const MAX_PART_BYTES: usize = 63;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Http,
    Https,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Host {
    /// The host is a name in lower-case ASCII, without a final dot.
    Name(String),
    /// The host is an IP address. An IPv4 address is never in its IPv6 form.
    Address(IpAddr),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    pub scheme: Scheme,
    pub host: Host,
    pub port: u16,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum OriginError {
    #[error("{0:?} is not a host's name or address")]
    Host(String),
    #[error("{0:?} is not a port from 1 to 65535")]
    Port(String),
}

/// `Hosts` says which hosts one `[http]` table of the policy covers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Hosts {
    One(Host),
    /// The table covers every name below this one. `*.example.com` covers `a.example.com` and
    /// `a.b.example.com`, but not `example.com`.
    Below(String),
    Any,
}

impl Scheme {
    fn default_port(self) -> u16 {
        match self {
            Self::Http => 80,
            Self::Https => 443,
        }
    }

    /// Splits `host[:port]`.
    pub(crate) fn split(self, authority: &str) -> Result<(&str, u16), OriginError> {
        let split = authority.rsplit_once(':');
        let Some((host, port)) = split.filter(|_| !authority.ends_with(']')) else {
            return Ok((authority, self.default_port()));
        };
        let number = port.parse().ok();
        let number = number.filter(|&number| number != 0 && !port.starts_with('+'));
        Ok((
            host,
            number.ok_or_else(|| OriginError::Port(port.chars().take(20).collect()))?,
        ))
    }
}

impl Host {
    /// Parses a host as browsers do, so `0x7f.1` and `2130706433` are addresses.
    pub fn parse(text: &str) -> Result<Self, OriginError> {
        let bad = || OriginError::Host(text.chars().take(MAX_NAME_BYTES).collect());
        let name = match url::Host::parse(text).map_err(|_| bad())? {
            url::Host::Ipv4(address) => return Ok(Self::Address(address.into())),
            url::Host::Ipv6(address) => return Ok(Self::Address(address.to_canonical())),
            url::Host::Domain(name) => name,
        };
        let name = name.strip_suffix('.').unwrap_or(&name);
        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let is_part =
            |part: &str| (1..=MAX_PART_BYTES).contains(&part.len()) && part.chars().all(is_plain);
        let is_name = name.len() <= MAX_NAME_BYTES && name.split('.').all(is_part);
        is_name.then(|| Self::Name(name.into())).ok_or_else(bad)
    }

    /// Returns the host's text, without the brackets that a URL puts around an IPv6 address.
    pub fn bare(&self) -> String {
        match self {
            Self::Name(name) => name.clone(),
            Self::Address(address) => address.to_string(),
        }
    }
}

impl Origin {
    /// Parses an origin. `authority` is `host[:port]`, as in a `Host` header.
    pub fn new(scheme: Scheme, authority: &str) -> Result<Self, OriginError> {
        let (host, port) = scheme.split(authority)?;
        let host = Host::parse(host)?;
        Ok(Self { scheme, host, port })
    }

    pub fn authority(&self) -> String {
        let host = match &self.host {
            Host::Address(IpAddr::V6(address)) => format!("[{address}]"),
            host => host.bare(),
        };
        if self.port == self.scheme.default_port() {
            return host;
        }
        format!("{host}:{}", self.port)
    }
}

impl Hosts {
    pub fn contains(&self, host: &Host) -> bool {
        match (self, host) {
            (Self::One(one), _) => one == host,
            (Self::Below(parent), Host::Name(name)) => name
                .strip_suffix(parent)
                .is_some_and(|rest| rest.ends_with('.')),
            (Self::Below(_), Host::Address(_)) => false,
            (Self::Any, _) => true,
        }
    }

    /// Ranks the pattern. Of two that contain one host, the narrower has the higher rank.
    pub(super) fn specificity(&self) -> usize {
        match self {
            Self::One(_) => usize::MAX,
            Self::Below(parent) => parent.len(),
            Self::Any => 0,
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Http => "http",
            Self::Https => "https",
        })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.scheme, self.authority())
    }
}
