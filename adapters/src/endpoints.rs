//! Where sandboxed code finds the shim, and which of its connections the sandbox hands over.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use trapeze_monitor_api::http::{Host, Hosts};

pub(crate) const API_PORT: u16 = 7411;
pub(crate) const AWS_PORT: u16 = 7412;
/// The shim serves SMTP on this port and on [`SUBMISSION_PORT`], as mail clients use one of them by default.
pub(crate) const SMTP_PORT: u16 = 25;
pub(crate) const SUBMISSION_PORT: u16 = 587;
/// Sandboxed code finds the shim on these ports of its loopback. Nothing listens on them outside.
pub const PORTS: [u16; 4] = [API_PORT, AWS_PORT, SMTP_PORT, SUBMISSION_PORT];

/// This address stands in for every server: the shim resolves every name to it, but for `localhost` and
/// those of listed TCP servers. It is from a range that the Internet does not route.
pub(crate) const STAND_IN: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
/// The shim answers DNS at this address, over TCP and UDP. The sandbox's `/etc/resolv.conf` names it.
pub const NAME_SERVER: SocketAddr = SocketAddr::new(LOCALHOST[0], 53);
/// A UDP socket for the [`NAME_SERVER`] reaches the shim as a connection to this peer, which no policy can list.
pub const NAME_SERVER_BY_UDP: SocketAddr = SocketAddr::new(LOCALHOST[0], 0);
/// An action's dummy AWS credentials have this key and secret.
pub(crate) const PLACEHOLDER: &str = "trapeze";
const LOCALHOST: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::LOCALHOST),
    IpAddr::V6(Ipv6Addr::LOCALHOST),
];

/// A `Diverted` names an address and a port whose connections the sandbox hands to the shim. `None` stands
/// for any.
pub type Diverted = (Option<IpAddr>, Option<u16>);

/// Says whether `peer` is one of the shim's own [`PORTS`].
pub(crate) fn is_shims_own(peer: SocketAddr) -> bool {
    LOCALHOST.contains(&peer.ip()) && PORTS.contains(&peer.port())
}

/// Returns the variables that tell an action's ordinary clients to use the shim. None is a secret.
pub fn variables(is_in_application: bool) -> Vec<(&'static str, String)> {
    let api = format!("http://127.0.0.1:{API_PORT}");
    let mut variables = vec![("TRAPEZE_API", api.clone())];
    if is_in_application {
        // The `openwhisk` client insists on a key.
        variables.extend([
            ("__OW_API_HOST", api),
            ("__OW_API_KEY", "trapeze:none".into()),
        ]);
    }
    variables.extend([
        ("AWS_ACCESS_KEY_ID", PLACEHOLDER.into()),
        ("AWS_SECRET_ACCESS_KEY", PLACEHOLDER.into()),
        ("AWS_REGION", "us-east-1".into()),
        ("AWS_DEFAULT_REGION", "us-east-1".into()),
        // With an address for a host, the SDKs put the bucket in the path.
        ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{AWS_PORT}")),
        ("AWS_EC2_METADATA_DISABLED", "true".into()),
        ("SMTP_URL", format!("smtp://127.0.0.1:{SUBMISSION_PORT}")),
        ("SMTP_HOST", "127.0.0.1".into()),
        ("SMTP_PORT", SUBMISSION_PORT.to_string()),
    ]);
    variables
}

/// Returns what leads to the shim besides its [`PORTS`]. `listed` has the hosts and port of each origin
/// in the policy, and `hosts_file` is the text of `/etc/hosts`. It fails if the shim hides an origin.
pub fn diverted<'a>(
    listed: impl IntoIterator<Item = (&'a Hosts, u16)>,
    hosts_file: &str,
) -> Result<Vec<Diverted>, String> {
    let mut diverted = vec![
        (Some(STAND_IN.into()), None),
        (Some(NAME_SERVER.ip()), Some(NAME_SERVER.port())),
    ];
    for (hosts, port) in listed {
        if *hosts == Hosts::Any {
            diverted.push((None, Some(port)));
            continue;
        }
        for address in known_addresses(hosts, hosts_file) {
            let peer = SocketAddr::new(address, port);
            check_not_hidden(peer, "an [http] origin")?;
            diverted.push((Some(address), Some(port)));
        }
    }
    Ok(diverted)
}

/// Fails if the shim itself answers at `peer`, where the policy has `listed` something.
pub(crate) fn check_not_hidden(peer: SocketAddr, listed: &str) -> Result<(), String> {
    if peer == NAME_SERVER || is_shims_own(peer) {
        return Err(format!(
            "the policy lists {listed} at {peer}, where actions find the shim itself; move that \
             server to another port"
        ));
    }
    Ok(())
}

/// Returns the addresses that a client finds for `hosts` without asking a name server.
pub fn known_addresses(hosts: &Hosts, hosts_file: &str) -> Vec<IpAddr> {
    let mut addresses = match hosts {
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
                .any(|host| hosts.contains(&host))
        {
            addresses.push(address.to_canonical());
        }
    }
    addresses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_in_the_hosts_file_lead_to_the_shim() {
        const FILE: &str = "10.0.0.1 gateway A.corp.test\n10.0.0.2 other # b.corp.test\nnonsense\n";
        let one = |name| known_addresses(&Hosts::One(Host::parse(name).unwrap()), FILE);
        assert_eq!(
            known_addresses(&Hosts::Below("corp.test".into()), FILE),
            [IpAddr::from([10, 0, 0, 1])]
        );
        assert_eq!(one("other"), [IpAddr::from([10, 0, 0, 2])]);
        assert_eq!(one("app.localhost"), LOCALHOST);
        assert!(one("notlocalhost").is_empty());
    }
}
