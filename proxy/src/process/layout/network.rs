//! Which addresses lead from the sandbox to the shim, and which certificates the sandbox trusts.

use std::sync::Arc;

use anyhow::{Error, Result};
use trapeze_adapters::{Diverted, TcpDirectory, known_addresses};
use trapeze_monitor::Monitor;
use trapeze_monitor::clients::trusted_roots;
use trapeze_policy::Hosts;

/// A `Network` holds all that a sandbox's network takes from the policy.
pub(super) struct Network {
    /// The sandbox hands the shim the connections to these addresses.
    pub diverted: Vec<Diverted>,
    pub tcp: Arc<TcpDirectory>,
    /// The action's clients trust these certificates, which are in PEM.
    pub authorities: String,
}

impl Network {
    pub fn of(monitor: &Monitor) -> Result<Self> {
        let policy = monitor.policy();
        let (origins, servers) = (policy.http_rules(), policy.tcp_rules());
        let lists_any = !origins.is_empty() || !servers.is_empty();
        // Without the file, clients ask the shim for every name.
        let hosts_file = lists_any.then(|| std::fs::read_to_string("/etc/hosts").ok());
        let hosts_file = hosts_file.flatten().unwrap_or_default();
        policy
            .check_tcp(|host| known_addresses(&Hosts::One(host.clone()), &hosts_file))
            .map_err(|clash| Error::new(clash).context("by the names in /etc/hosts"))?;

        let endpoints: Vec<_> = servers.iter().map(|rule| &rule.endpoint).collect();
        let tcp = TcpDirectory::new(&endpoints, &hosts_file).map_err(Error::msg)?;
        let origins = origins.iter().map(|rule| (&rule.hosts, rule.port));
        let mut diverted = trapeze_adapters::diverted(origins, &hosts_file).map_err(Error::msg)?;
        diverted.extend(tcp.diverted());

        let mut authorities = monitor.authority().to_owned();
        // Only over TCP does a client see a real server's certificate, and many roots are slow to read.
        if !servers.is_empty() {
            authorities += &trusted_roots();
        }
        Ok(Self {
            diverted,
            tcp: tcp.into(),
            authorities,
        })
    }
}
