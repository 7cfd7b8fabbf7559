//! Which of an action's connections the sandbox hands to this adapter.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use trapeze_policy::{Host, Hosts, HttpRule};

use crate::shim::Services;

/// What every name resolves to. It is from a range that the Internet does not route.
pub(super) const STAND_IN: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
/// Where the C library asks, since an action cannot read `/etc/resolv.conf`.
pub(super) const NAME_SERVER: SocketAddr = SocketAddr::new(LOCALHOST[0], 53);
pub(super) const LOCALHOST: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::LOCALHOST),
    IpAddr::V6(Ipv6Addr::LOCALHOST),
];

/// An address and a port. `None` stands for any.
type Diverted = (Option<IpAddr>, Option<u16>);

/// Whether another adapter answers at `peer`.
pub(crate) fn is_shims_own(ports: &[u16], peer: SocketAddr) -> bool {
    LOCALHOST.contains(&peer.ip()) && ports.contains(&peer.port())
}

impl Services {
    /// What leads to the shim besides [`ports`](Self::ports). Fails if one of those hides an origin.
    pub fn diverted(&self) -> Result<Vec<Diverted>, String> {
        let mut diverted = vec![
            (Some(STAND_IN.into()), None),
            (Some(NAME_SERVER.ip()), Some(NAME_SERVER.port())),
        ];
        let rules = self.policy.http_rules();
        if rules.is_empty() {
            return Ok(diverted);
        }
        // Without the file, clients ask the shim for every name.
        let hosts_file = std::fs::read_to_string("/etc/hosts").unwrap_or_default();
        for rule in rules {
            if rule.hosts == Hosts::Any {
                diverted.push((None, Some(rule.port)));
                continue;
            }
            for address in known_addresses(rule, &hosts_file) {
                let peer = SocketAddr::new(address, rule.port);
                if peer == NAME_SERVER || is_shims_own(&self.ports(), peer) {
                    return Err(format!(
                        "the policy lists an [http] origin at {peer}, where actions find the shim \
                         itself; move that server to another port"
                    ));
                }
                diverted.push((Some(address), Some(rule.port)));
            }
        }
        Ok(diverted)
    }
}

/// The addresses that a client finds for `rule`'s hosts without asking a name server.
fn known_addresses(rule: &HttpRule, hosts_file: &str) -> Vec<IpAddr> {
    let mut addresses = match &rule.hosts {
        Hosts::One(Host::Address(address)) => return vec![*address],
        Hosts::One(Host::Name(name)) | Hosts::Below(name)
            if name.rsplit('.').next() == Some("localhost") =>
        {
            LOCALHOST.into()
        }
        _ => Vec::new(),
    };
    for line in hosts_file.lines() {
        let mut words = line.split('#').next().unwrap_or(line).split_whitespace();
        if let Some(Ok(address)) = words.next().map(str::parse::<IpAddr>)
            && words
                .flat_map(Host::parse)
                .any(|host| rule.hosts.contains(&host))
        {
            addresses.push(address.to_canonical());
        }
    }
    addresses
}

#[cfg(test)]
mod tests {
    use trapeze_policy::Policy;

    use super::*;

    #[test]
    fn names_in_the_hosts_file_lead_to_the_shim() {
        const FILE: &str = "10.0.0.1 gateway A.corp.test\n10.0.0.2 other # b.corp.test\nnonsense\n";
        let found = |origin: &str| {
            let text = format!("[labels]\n[http.'{origin}']\naccepts = 'public'");
            let policy = Policy::parse("policy.toml", &text).unwrap();
            known_addresses(&policy.http_rules()[0], FILE)
        };
        assert_eq!(found("http://*.corp.test"), [IpAddr::from([10, 0, 0, 1])]);
        assert_eq!(found("http://other"), [IpAddr::from([10, 0, 0, 2])]);
        assert_eq!(found("http://app.localhost"), LOCALHOST);
        assert!(found("http://notlocalhost").is_empty());
    }
}
