//! Socket addresses, as the tree writes them and as it expects to read them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use nix::errno::Errno;

/// No address is longer than a `sockaddr_un`.
pub(crate) const MAX_ADDRESS_BYTES: usize = size_of::<libc::sockaddr_un>();

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
    Unix,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Address {
    /// An IPv4 address is never in its IPv6 form here.
    Ip(SocketAddr),
    Path(Vec<u8>),
    Abstract(Vec<u8>),
    Unnamed,
}

impl Family {
    pub fn of(number: i32) -> Self {
        match number {
            libc::AF_INET => Self::V4,
            libc::AF_INET6 => Self::V6,
            _ => Self::Unix,
        }
    }

    /// Returns the address of a socket that has not been given one.
    pub fn unspecified(self) -> Address {
        match self {
            Self::V4 => Address::Ip((Ipv4Addr::UNSPECIFIED, 0).into()),
            Self::V6 => Address::Ip((Ipv6Addr::UNSPECIFIED, 0).into()),
            Self::Unix => Address::Unnamed,
        }
    }
}

impl Address {
    /// Reads a `sockaddr_in`, `sockaddr_in6` or `sockaddr_un`.
    pub fn parse(bytes: &[u8]) -> nix::Result<Self> {
        let (family, rest) = bytes.split_first_chunk().ok_or(Errno::EINVAL)?;
        let ip = |address: Option<IpAddr>| {
            let port = u16::from_be_bytes(*rest.first_chunk()?);
            Some(Self::Ip((address?.to_canonical(), port).into()))
        };
        let after = |skipped: usize| rest.get(skipped..).unwrap_or_default();
        let parsed = match (i32::from(u16::from_ne_bytes(*family)), rest) {
            (libc::AF_INET, _) => ip(after(2).first_chunk::<4>().map(|&it| it.into())),
            (libc::AF_INET6, _) => ip(after(6).first_chunk::<16>().map(|&it| it.into())),
            (libc::AF_UNIX, _) if bytes.len() > MAX_ADDRESS_BYTES => None,
            (libc::AF_UNSPEC, _) | (libc::AF_UNIX, []) => Some(Self::Unnamed),
            (libc::AF_UNIX, [0, name @ ..]) => Some(Self::Abstract(name.into())),
            (libc::AF_UNIX, _) => {
                let path = rest.split(|&byte| byte == 0).next();
                path.map(|path| Self::Path(path.into()))
            }
            _ => return Err(Errno::EAFNOSUPPORT),
        };
        parsed.ok_or(Errno::EINVAL)
    }

    /// Writes the address as a socket of `family` reports it.
    pub fn encode(&self, family: Family) -> Vec<u8> {
        let (number, rest) = match self {
            Self::Ip(address) => {
                let port = address.port().to_be_bytes();
                let long = |ip: Ipv6Addr| [&port[..], &[0; 4], &ip.octets(), &[0; 4]].concat();
                match (address.ip(), family) {
                    (IpAddr::V4(ip), Family::V6) => (libc::AF_INET6, long(ip.to_ipv6_mapped())),
                    (IpAddr::V4(ip), _) => {
                        (libc::AF_INET, [&port[..], &ip.octets(), &[0; 8]].concat())
                    }
                    (IpAddr::V6(ip), _) => (libc::AF_INET6, long(ip)),
                }
            }
            Self::Path(path) => (libc::AF_UNIX, [path, &[0][..]].concat()),
            Self::Abstract(name) => (libc::AF_UNIX, [&[0][..], name].concat()),
            Self::Unnamed => (libc::AF_UNIX, Vec::new()),
        };
        [&(number as u16).to_ne_bytes()[..], &rest].concat()
    }

    pub fn ip(&self) -> Option<SocketAddr> {
        match self {
            Self::Ip(address) => Some(*address),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_survives_encoding_and_no_part_of_one_is_misread() {
        let ip = |text: &str| Address::Ip(text.parse().unwrap());
        for (address, family, shortest) in [
            (ip("127.0.0.1:80"), Family::V4, 8),
            (ip("127.0.0.1:80"), Family::V6, 24),
            (ip("[::1]:80"), Family::V6, 24),
            (Address::Path(b"a/b".into()), Family::Unix, 2),
            (Address::Abstract(b"a\0b".into()), Family::Unix, 2),
            (Address::Unnamed, Family::Unix, 2),
        ] {
            let bytes = address.encode(family);
            assert_eq!(Address::parse(&bytes), Ok(address));
            for length in 0..shortest {
                assert_eq!(Address::parse(&bytes[..length]), Err(Errno::EINVAL));
            }
        }
    }
}
