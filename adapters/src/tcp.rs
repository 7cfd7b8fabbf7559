//! Tells which listed TCP server a connection is meant for. Such a connection need not name its host, so each
//! listed name has a stand-in address of its own. Those depend only on the policy.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use trapeze_monitor_api::http::{Host, Hosts};
use trapeze_monitor_api::tcp::Endpoint;

use crate::endpoints::{Diverted, STAND_IN, check_not_hidden, known_addresses};

/// The names' stand-in addresses follow this one, in a range that the Internet does not route.
const BEFORE_STAND_INS: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 0);

/// A `TcpDirectory` knows the addresses at which sandboxed code finds each listed TCP server.
#[derive(Debug, Default)]
pub struct TcpDirectory {
    stand_ins: Vec<(Host, Ipv4Addr)>,
    servers: Vec<(SocketAddr, Endpoint)>,
}

impl TcpDirectory {
    /// Gives addresses to the `listed` servers. `hosts_file` is the text of `/etc/hosts`. It fails if the shim
    /// hides a server.
    pub fn new(listed: &[&Endpoint], hosts_file: &str) -> Result<Self, String> {
        let mut directory = Self::default();
        let mut free = (1..=u16::MAX).map(|n| BEFORE_STAND_INS | Ipv4Addr::from(u32::from(n)));
        for Endpoint { host, .. } in listed {
            if matches!(host, Host::Name(_)) && directory.stand_in(host).is_none() {
                let address = free.next().ok_or("[tcp] has more than 65,535 names")?;
                directory.stand_ins.push((host.clone(), address));
            }
        }
        for &endpoint in listed {
            for address in known_addresses(&Hosts::One(endpoint.host.clone()), hosts_file) {
                let peer = SocketAddr::new(address, endpoint.port);
                check_not_hidden(peer, "a [tcp] server")?;
                if address == STAND_IN || directory.stand_ins.iter().any(|it| address == it.1) {
                    return Err(format!(
                        "the [tcp] server {endpoint} has an address that stands for a name in the \
                         sandbox; list it by a name from DNS"
                    ));
                }
                directory.servers.push((peer, endpoint.clone()));
            }
            if let Some(address) = directory.stand_in(&endpoint.host) {
                let peer = (address, endpoint.port).into();
                directory.servers.push((peer, endpoint.clone()));
            }
        }
        // Where `localhost` is listed beside one of its addresses, that address means itself.
        let is_name = |it: &(_, Endpoint)| matches!(it.1.host, Host::Name(_));
        directory.servers.sort_by_key(is_name);
        Ok(directory)
    }

    /// Returns what must lead to the shim. A listed name may have HTTP origins on its other ports.
    pub fn diverted(&self) -> impl Iterator<Item = Diverted> {
        let names = (self.stand_ins.iter()).map(|it| (Some(IpAddr::V4(it.1)), None));
        let servers = (self.servers.iter()).map(|(peer, _)| (Some(peer.ip()), Some(peer.port())));
        names.chain(servers)
    }

    /// Returns the listed server that a connection to `peer` is meant for.
    pub fn server_at(&self, peer: SocketAddr) -> Option<&Endpoint> {
        let found = self.servers.iter().find(|(address, _)| *address == peer);
        found.map(|(_, endpoint)| endpoint)
    }

    pub(crate) fn stand_in(&self, host: &Host) -> Option<Ipv4Addr> {
        let found = self.stand_ins.iter().find(|(name, _)| name == host);
        found.map(|(_, address)| *address)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn endpoint(host: &str, port: u16) -> Endpoint {
        let host = Host::parse(host).unwrap();
        Endpoint { host, port }
    }

    #[test]
    fn a_server_is_found_at_its_own_addresses_and_port() {
        let listed = [
            ("a.test", 1),
            ("b.test", 1),
            ("a.test", 2),
            ("localhost", 1),
            ("[::1]", 1),
        ];
        let listed = listed.map(|(host, port)| endpoint(host, port));
        let directory = TcpDirectory::new(&listed.each_ref(), "10.0.0.1 B.test\r\n").unwrap();
        for (peer, expected) in [
            ("198.19.0.1:1", Some(0)),
            ("198.19.0.2:1", Some(1)),
            ("10.0.0.1:1", Some(1)),
            ("198.19.0.1:2", Some(2)),
            ("127.0.0.1:1", Some(3)),
            ("[::1]:1", Some(4)),
            ("198.19.0.2:2", None),
            ("198.18.0.1:1", None),
        ] {
            let found = directory.server_at(peer.parse().unwrap());
            assert_eq!(found, expected.map(|at| &listed[at]), "{peer}");
        }
    }

    #[test]
    fn a_server_that_the_shim_would_hide_is_refused() {
        for (host, port, text) in [
            ("localhost", 25, "where actions find the shim"),
            ("198.18.0.1", 1, "stands for a name"),
            ("198.19.0.1", 1, "stands for a name"),
        ] {
            let listed = [&endpoint(host, port), &endpoint("a.test", 1)];
            assert!(TcpDirectory::new(&listed, "").unwrap_err().contains(text));
        }
    }
}
