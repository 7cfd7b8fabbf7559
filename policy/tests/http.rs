//! The `[http]` tables, and the decisions that follow from them. Nothing here touches a network.
#![cfg(test)]

use trapeze_policy::{
    Access, Destination, Host, HttpCall, HttpRefusal, Origin, Policy, RequestPermit, Scheme,
};

const LABELS: &str = "[labels]\n\"user:{id}\" = [\"admin\"]\nadmin = []\n";

const CALL: HttpCall<'_> = HttpCall {
    action: "pay",
    method: "GET",
    path: "/",
};

fn policy(tables: &[(&str, &str)]) -> Policy {
    let table = |(origin, keys): &(&str, &str)| format!("[http.'{origin}']\n{keys}\n");
    let tables: String = tables.iter().map(table).collect();
    Policy::parse("policy.toml", &format!("{LABELS}{tables}")).unwrap()
}

fn request(policy: &Policy, from: &str, authority: &str) -> Result<RequestPermit, HttpRefusal> {
    let origin = Origin::new(Scheme::Https, authority).unwrap();
    policy.request(&policy.label(from).unwrap(), origin, CALL)
}

#[test]
fn the_most_specific_table_decides_alone() {
    let mut tables = [
        ("https://*", "accepts = 'user:any'"),
        ("https://*.example.com", "accepts = 'admin'"),
        ("https://*.eu.example.com", "accepts = 'user:eu'"),
        ("HTTPS://API.eu.example.com:443/", "accepts = 'public'"),
        ("https://bücher.example", "accepts = 'top'"),
        ("http://other.example:8443", "accepts = 'top'"),
    ];
    for _ in 0..2 {
        tables.reverse();
        let policy = policy(&tables);
        for (authority, accepts) in [
            ("api.eu.example.com", "public"),
            ("Api.EU.example.com.:443", "public"),
            ("a.api.eu.example.com", "user:eu"),
            ("eu.example.com", "admin"),
            ("example.com", "user:any"),
            ("badexample.com", "user:any"),
            ("a.example.com.other.example", "user:any"),
            ("xn--bcher-kva.example", "top"),
        ] {
            let permit = request(&policy, "public", authority).unwrap();
            assert_eq!(
                permit.to().channel().accepts.to_string(),
                accepts,
                "{authority}"
            );
        }
        let refusal = |from, authority| request(&policy, from, authority).unwrap_err().to_string();
        assert_eq!(
            refusal("admin", "api.eu.example.com"),
            "admin may not flow to public, the label that https://api.eu.example.com accepts"
        );
        assert_eq!(
            refusal("public", "other.example:8443"),
            "https://other.example:8443 is not listed in the policy"
        );
    }
}

#[test]
fn a_reply_is_readable_only_from_its_label_up() {
    let policy = policy(&[
        ("https://same.example", "accepts = 'admin'"),
        (
            "https://open.example",
            "accepts = 'admin'\nreplies = 'public'",
        ),
    ]);
    let may_read = |label, host| {
        let permit = request(&policy, label, host).unwrap();
        matches!(permit.access(), Access::Exchange(_))
    };
    assert!(may_read("admin", "same.example"));
    assert!(!may_read("user:bob", "same.example"));
    assert!(may_read("user:bob", "open.example"));
}

const SPECIAL: &str = "0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.127.255.255 127.0.0.1 127.255.0.9 \
    168.63.129.16 169.254.1.1 172.16.0.1 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1 192.168.1.1 \
    198.18.0.1 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255 \
    :: ::1 ::127.0.0.1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 \
    64:ff9b:1::1 100::1 2001::1 2001:db8::1 2002:7f00:1:: 3fff::1 fc00::1 fd00::1 fe80::1 fec0::1 ff02::1";
const ORDINARY: &str = "9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 \
    198.20.0.0 223.255.255.255 ::ffff:11.0.0.0 64:ff9b::11.0.0.0 2001:200::1 2a00::1";

#[test]
fn a_wildcard_reaches_no_special_address() {
    let policy = policy(&[
        ("https://*", "accepts = 'top'"),
        ("https://*.example.com", "accepts = 'top'"),
        ("https://named.example.com", "accepts = 'top'"),
    ]);
    let reaches = |host, address: &str| {
        let permit = request(&policy, "public", host).unwrap();
        permit.connect(address.parse().unwrap()).is_ok()
    };
    for (addresses, is_reached) in [(SPECIAL, false), (ORDINARY, true)] {
        for address in addresses.split_whitespace() {
            assert_eq!(reaches("a.example.com", address), is_reached, "{address}");
            assert_eq!(reaches("any.example", address), is_reached, "{address}");
            assert!(reaches("named.example.com", address), "{address}");
        }
    }
    for literal in "127.1 0x7f.1 0177.0.0.1 2130706433 0x7f000001 127.0.0.1. 0 ①②⑦.0.0.1 %31%30.0.0.1 [::1] [::ffff:a00:1]".split(' ') {
        let refusal = request(&policy, "public", literal).unwrap_err();
        assert!(matches!(refusal, HttpRefusal::Special(_)), "{literal}");
    }
}

#[test]
fn the_policy_can_name_special_addresses() {
    let policy = policy(&[
        (
            "https://*.internal",
            "accepts = 'top'\nnetworks = ['10.1.0.0/16', 'fd00::7']",
        ),
        ("https://10.2.0.1", "accepts = 'top'"),
    ]);
    let permit = request(&policy, "public", "a.internal").unwrap();
    let reaches = |address: &str| permit.connect(address.parse().unwrap()).is_ok();
    assert!(
        ["10.1.2.3", "::ffff:10.1.2.3", "fd00::7"]
            .into_iter()
            .all(reaches)
    );
    // Another table's address has that table's labels.
    assert!(
        !["10.2.0.1", "fd00::8", "127.0.0.1"]
            .into_iter()
            .any(reaches)
    );
    assert!(request(&policy, "public", "[::ffff:10.2.0.1]").is_ok());
}

#[test]
fn a_malformed_authority_is_no_origin() {
    let long = "a.".repeat(200) + "example";
    for text in [
        "",
        ".",
        "a..b",
        "a b",
        "a@b",
        "a/b",
        "*.a",
        "a:",
        "a:0",
        "a:+1",
        "a:65536",
        "::1",
        "[::1",
        "[fe80::1%1]",
        "1.2.3.4.5",
        &long,
    ] {
        assert!(Origin::new(Scheme::Http, text).is_err(), "{text}");
    }
}

#[test]
fn faults_in_the_tables() {
    let fault = |table: &str, message: &str, underlined: &str, help: &str| {
        let error = Policy::parse("policy.toml", &format!("{LABELS}{table}")).unwrap_err();
        let found = (
            error.message.contains(message),
            error.to_string().contains(help),
        );
        assert_eq!(found, (true, true), "{error}");
        assert!(error.underlined().contains(underlined), "{error}");
    };
    for (origin, message, help) in [
        ("a.example", "begins with https://", "in quotes"),
        ("wss://a.example", "\"wss\" is not supported", "use https"),
        ("https://a.example/v1", "no path", "\"https://a.example\""),
        ("https://me@a.example", "no user", "Authorization"),
        ("https://a*.example", "not a host's name", "its first part"),
        ("https://*.*.example", "not a host's name", "its first part"),
        ("https://*.10.0.0.1", "no names below it", "its first part"),
        ("https://a.example:*", "not a port", "a table of its own"),
        ("https://::1", "not a host's name", "needs brackets"),
        ("https://", "not a host's name", "such as"),
    ] {
        fault(
            &format!("[http.'{origin}']\naccepts = 'top'"),
            message,
            origin,
            help,
        );
    }
    for (keys, message, underlined, help) in [
        (
            "",
            "\"accepts\" is missing",
            "https://*",
            "accepts = \"public\"",
        ),
        (
            "accept = 'top'",
            "unknown key",
            "accept",
            "did you mean \"accepts\"?",
        ),
        (
            "accepts = 'admn'",
            "unknown label",
            "admn",
            "did you mean \"admin\"?",
        ),
        (
            "accepts = 'top'\nreplies = 'user:{id}'",
            "whole family",
            "user:",
            "one label",
        ),
        (
            "accepts = 'top'\nnetworks = ['lan']",
            "not an address",
            "lan",
            "10.0.0.0/8",
        ),
        (
            "accepts = 'top'\nnetworks = '10.1.2.3/16'",
            "its range",
            "/16",
            "10.1.0.0/16",
        ),
        (
            "accepts = 'top'\n[http.'https://*:443']\naccepts = 'top'",
            "same origin",
            ":443",
            "keep one",
        ),
        (
            "accepts = 'top'\n[http.'https://a']\naccepts = 'top'\nnetworks = []",
            "only a wildcard",
            "networks",
            "any address",
        ),
    ] {
        fault(
            &format!("[http.'https://*']\n{keys}"),
            message,
            underlined,
            help,
        );
    }
    fault(
        "[http.https://a.example]",
        "not valid TOML",
        "",
        "an origin needs quotes",
    );
}

#[test]
fn another_spelling_of_a_host_does_not_fall_to_a_wider_rule() {
    let policy = policy(&[
        ("https://*", "accepts = 'top'"),
        ("https://open.example", "accepts = 'public'"),
    ]);
    let admin = policy.label("admin").unwrap();
    assert!(request(&policy, "admin", "other.example").is_ok());
    for name in ["open.example", "OPEN.example", "open.example."] {
        let origin = Origin {
            scheme: Scheme::Https,
            host: Host::Name(name.into()),
            port: 443,
        };
        assert!(policy.request(&admin, origin, CALL).is_err(), "{name}");
    }
}

const TENANTS: &str = r#"edition = 2
[labels]
"doc:{org}/{doc}" = ["org:{org}"]
"org:{org}" = ["member:{org}/{user}"]
"member:{org}/{user}" = ["admin:{org}"]
"admin:{org}" = []
"#;

fn tenants(keys: &str) -> Policy {
    let text = format!("{TENANTS}[http.'https://pay.example']\n{keys}");
    Policy::parse("policy.toml", &text).unwrap()
}

fn pay(policy: &Policy, from: &str, line: &str) -> Result<RequestPermit, String> {
    let (method, path) = line.split_once(' ').unwrap();
    let origin = Origin::new(Scheme::Https, "pay.example").unwrap();
    let call = HttpCall {
        method,
        path,
        ..CALL
    };
    let permit = policy.request(&policy.label(from).unwrap(), origin, call);
    permit.map_err(|refusal| refusal.to_string())
}

#[test]
fn a_sender_uses_its_own_secret_however_accepts_is_spelt() {
    for accepts in ["org:{org}", "org:*", "org:acme"] {
        let keys = format!(
            "accepts = '{accepts}'\nreplies = 'sender'\nallow = '/*'\nheaders = {{ a = '{{secret:key}}' }}"
        );
        let owners = |from| {
            let permit = pay(&tenants(&keys), from, "GET /").unwrap();
            Vec::from_iter(permit.secrets()[0].owners().iter().map(ToString::to_string))
        };
        assert_eq!(owners("org:acme"), ["org:acme"], "{accepts}");
        assert!(owners("doc:acme/1").is_empty(), "{accepts}");
    }
}

#[test]
fn a_pattern_takes_its_ids_from_the_one_member_that_the_sender_flows_to() {
    let policy =
        tenants("accepts = 'org:{org}'\nallow = '/*'\nheaders = { a = '{{{org}}} {secret:key}' }");
    let permit = |from| pay(&policy, from, "GET /");
    let header = |from| {
        permit(from)
            .unwrap()
            .headers(|_| Some("k"))
            .unwrap()
            .remove(0)
            .1
    };
    assert_eq!(header("org:acme"), "{acme} k");
    assert_eq!(header("doc:acme/1"), "{acme} k");
    assert_eq!(header("org:ä, b%"), "{%C3%A4%2C%20b%25} k");
    assert!(
        permit("public")
            .unwrap_err()
            .contains("public flows to several")
    );
    assert!(
        permit("admin:acme")
            .unwrap_err()
            .contains("admin:acme may not flow to org:acme")
    );

    let owners = |from| permit(from).unwrap().secrets()[0].owners().len();
    assert_eq!([owners("org:acme"), owners("doc:acme/1")], [1, 0]);
    assert!(matches!(
        permit("org:acme").unwrap().access(),
        Access::Exchange(_)
    ));
    assert!(matches!(
        permit("doc:acme/1").unwrap().access(),
        Access::OneWay(..)
    ));
}

#[test]
fn a_connection_lasts_while_the_label_flows_to_a_member() {
    let policy = tenants("accepts = 'org:{org}'\nreplies = 'sender'");
    let lasts = |from, now| {
        let permit = pay(&policy, from, "GET /").unwrap();
        policy.renew(&permit, &policy.label(now).unwrap()).is_ok()
    };
    assert!(lasts("public", "org:acme") && lasts("doc:acme/1", "org:acme"));
    assert!(!lasts("public", "admin:acme") && !lasts("org:acme", "member:acme/bob"));
}

#[test]
fn an_origin_can_refuse_other_actions_and_senders_who_cannot_read_it() {
    let policy = tenants("accepts = 'org:{org}'\none_way = false\nactions = ['pay']");
    assert!(pay(&policy, "org:acme", "GET /").is_ok());
    assert!(
        pay(&policy, "doc:acme/1", "GET /")
            .unwrap_err()
            .contains("one_way = false")
    );
    let policy = tenants("accepts = 'top'\nactions = ['refund']");
    assert!(
        pay(&policy, "top", "GET /")
            .unwrap_err()
            .contains("\"pay\" may not send")
    );
}

#[test]
fn allow_admits_only_paths_that_have_one_reading() {
    let policy = tenants(
        "accepts = 'org:{org}'\nallow = ['POST /v1/pay', 'GET /v1/pay/{x}', 'PUT /dir/', '/of/{org}/*']",
    );
    let allowed = "POST /v1/pay,GET /v1/pay/a.b,HEAD /v1/pay/a%20b%40c,PUT /dir/,DELETE /of/acme,GET /of/acme/a/b/";
    for line in allowed.split(',') {
        pay(&policy, "org:acme", line).expect(line);
    }
    let refused = "GET /v1/pay,post /v1/pay,POST /v1/Pay,POST /v1/pay/,POST /v1//pay,POST /v1/%70ay,PUT /dir,\
                   GET /v1/pay/a/b,GET /of/globex/a,TRACE /of/acme";
    let segments = r". .. %2e%2e .%2E ..%20 a%2fb a%5Cb a\b a%252fb a;b a%3Bb a%00 a%3f %c0%af a% %+1 %EF%BC%8E";
    let below = segments.split(' ').map(|it| format!("GET /of/acme/{it}/x"));
    for line in refused.split(',').map(String::from).chain(below) {
        assert!(pay(&policy, "org:acme", &line).is_err(), "{line}");
    }
}

#[test]
fn a_table_that_could_misplace_a_secret_or_an_id_does_not_load() {
    let secret = "headers = { a = '{secret:key}' }";
    let routed = format!("allow = '/*'\n{secret}");
    let shared = format!("{routed}\n[secrets.key]\nactions = ['a']");
    for (origin, keys, message) in [
        (
            "https://*.example",
            &*routed,
            "a wildcard cannot have a secret",
        ),
        ("http://10.0.0.1", &routed, "plain http"),
        ("https://a.example", secret, "needs \"allow\""),
        ("https://a.example", &shared, "so code may not read it"),
        (
            "https://a.example",
            "headers = { a = '{org}-{user}' }",
            "different ids",
        ),
        (
            "https://a.example",
            "headers = { a = '{team}' }",
            "nothing gives {team}",
        ),
        (
            "https://a.example",
            "headers = { a = '{org' }",
            "no partner",
        ),
        (
            "https://a.example",
            "headers = { a = \"b\\nc\" }",
            "one line",
        ),
        (
            "https://a.example",
            "headers = { a = '{secret:}' }",
            "a secret's name",
        ),
        (
            "https://a.example",
            "headers = { Host = 'b' }",
            "the shim controls",
        ),
        (
            "https://a.example",
            "headers = { a-b = '', A_B = '' }",
            "the same header",
        ),
        (
            "https://a.example",
            "replies = 'org:*'",
            "a reply has one label",
        ),
        (
            "https://a.example",
            "replies = 'org:{team}'",
            "nothing gives {team}",
        ),
        (
            "https://a.example",
            "allow = '/a//b'",
            "no request could match",
        ),
    ] {
        let text =
            format!("{TENANTS}[http.'{origin}']\naccepts = 'member:{{org}}/{{user}}'\n{keys}");
        let error = Policy::parse("policy.toml", &text).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    for keys in [
        secret,
        "one_way = false",
        "replies = 'sender'",
        "[secrets.a]\nactions = []",
    ] {
        let text = format!("{LABELS}[http.'https://a.example']\naccepts = 'admin'\n{keys}");
        let error = Policy::parse("policy.toml", &text).unwrap_err().to_string();
        assert!(error.contains("needs edition 2"), "{error}");
    }
}
