//! The `[tcp]` table.

use super::Parsed;
use super::item::Item;
use super::references::read_label;
use crate::{Endpoint, Host, OriginError, Policy, Scheme, TcpRule};

const FORM: &str = "write a host and a port in quotes, such as \"db.internal:5432\"";

/// Adds the tables to a policy that has all its others, as they must not clash with those of `[http]`.
pub(super) fn add_rules(mut policy: Policy, table: Option<&Item<'_>>) -> Parsed<Policy> {
    let entries = table.map(Item::entries).transpose()?.unwrap_or_default();
    for entry in &entries {
        let endpoint = read_endpoint(entry)?;
        let mut earlier = policy.tcp.iter().zip(&entries);
        if let Some((_, other)) = earlier.find(|(rule, _)| rule.endpoint == endpoint) {
            return Err(entry
                .key_error(format!("this is the same server as {:?}", other.key))
                .help("keep one of the two tables"));
        }
        let section = entry.section(&["label"])?;
        let label = section.require("label").map_err(|error| {
            error.help("name the one label that may connect, such as label = \"public\"")
        })?;
        let label = read_label(&policy.order, label)?;
        policy.tcp.push(TcpRule { endpoint, label });
    }
    match policy.check_tcp(|_| Vec::new()) {
        Ok(()) => Ok(policy),
        Err(clash) => Err(entries[clash.index]
            .key_error(clash.message)
            .help(clash.help)),
    }
}

fn read_endpoint(entry: &Item<'_>) -> Parsed<Endpoint> {
    let (text, fault) = (entry.key, |message: &str, help: &str| {
        entry.key_error(message).help(help)
    });
    if text.contains(['/', '@']) {
        return Err(fault("a server has no scheme, user or path", FORM));
    }
    if text.contains('*') {
        let help = "name each server in full";
        return Err(fault("a TCP server cannot be a wildcard", help));
    }
    if text.matches(':').count() > 1 && !text.starts_with('[') {
        let help = "write it as in \"[::1]:5432\"";
        return Err(fault("an IPv6 address needs brackets", help));
    }
    if !text.contains(':') || text.ends_with(']') {
        return Err(fault("the port is missing", FORM));
    }
    let unreadable = |error: OriginError| fault(&error.to_string(), FORM);
    // There is a port, so the scheme's own plays no part.
    let (host, port) = Scheme::Http.split(text).map_err(unreadable)?;
    let host = Host::parse(host).map_err(unreadable)?;
    Ok(Endpoint { host, port })
}

#[cfg(test)]
mod tests {
    use crate::{Host, Openings, Policy, PolicyError, TcpRefusal};

    fn parse(tables: &str) -> Result<Policy, PolicyError> {
        Policy::parse(
            "policy.toml",
            &format!("[labels]\na = []\nb = []\n{tables}"),
        )
    }

    fn table(server: &str, label: &str) -> String {
        format!("[tcp.'{server}']\nlabel = '{label}'\n")
    }

    #[test]
    fn a_server_is_one_host_and_one_port() {
        for (server, message) in [
            ("db", "the port is missing"),
            ("[::1]", "the port is missing"),
            ("::1:5432", "needs brackets"),
            ("db:0", "is not a port"),
            (":1", "is not a host"),
            ("*.internal:1", "cannot be a wildcard"),
            ("redis://db:1", "has no scheme"),
        ] {
            let error = parse(&table(server, "a")).unwrap_err();
            assert!(error.message.contains(message), "{error}");
        }
        let policy = parse(&table("[0::1]:80", "a")).unwrap();
        assert_eq!(policy.tcp_rules()[0].endpoint.to_string(), "[::1]:80");
    }

    #[test]
    fn no_other_table_may_lead_to_a_server() {
        let http = |origin| format!("[http.'{origin}']\naccepts = 'b'\n");
        for (other, server, message) in [
            (table("DB.:1", "a"), "db:1", "the same server as"),
            (
                table("[::ffff:10.0.0.1]:1", "b"),
                "0xa.1:1",
                "the same server as",
            ),
            (table("x.localhost:1", "b"), "[::1]:1", "with another label"),
            (table("0.0.0.0:1", "b"), "127.0.0.1:1", "with another label"),
            (http("https://db"), "db:443", "the same server as [http"),
            (
                http("http://localhost:1"),
                "127.0.0.1:1",
                "the same server as [http",
            ),
            (http("http://*:1"), "db:1", "the same port as the wildcard"),
            (
                http("http://*.other:1"),
                "db:1",
                "the same port as the wildcard",
            ),
        ] {
            let error = parse(&(other.clone() + &table(server, "a"))).unwrap_err();
            assert!(error.message.contains(message), "{error}");
            assert_eq!(error.underlined(), format!("'{server}'"));
            parse(&(other + &table("db:2", "a"))).unwrap();
        }
        let flags = Openings::parse(&["db:80".into()], &["http://db".into()]).unwrap();
        assert!(flags.add_to(Policy::single_label()).is_err());
    }

    #[test]
    fn a_name_may_not_lead_to_an_address_with_another_label() {
        let tables = [("db:1", "a"), ("10.0.0.1:1", "b"), ("10.0.0.2:1", "a")];
        let policy = parse(&tables.map(|(it, label)| table(it, label)).concat()).unwrap();
        let rules = policy.tcp_rules();
        let permit = policy
            .connect_tcp(&rules[0].label, &rules[0].endpoint)
            .unwrap();
        let connect = |address: &str| permit.connect(address.parse().unwrap());
        let refusal = TcpRefusal::OtherServer(rules[1].endpoint.clone());
        assert_eq!(connect("::ffff:10.0.0.1").unwrap_err(), refusal);
        assert_eq!(
            connect("10.0.0.2").unwrap().address().to_string(),
            "10.0.0.2:1"
        );

        let known =
            |host: &Host| Vec::from_iter((host.bare() == "db").then(|| [10, 0, 0, 1].into()));
        assert_eq!(policy.check_tcp(known).unwrap_err().index, 1);
    }
}
