//! Each fault in a policy file: its message, what is underlined, and the help.
#![cfg(test)]

use std::time::Duration;

use trapeze_policy::{LabelError, Logins, Policy};

const LABELS: &str = "[labels]\n\"client:{id}\" = [\"owner\"]\nowner = []\n";
const ISSUER: &str = "[[auth.oidc]]\nissuer = \"https://a.example\"\naudience = \"shop\"\n";

#[track_caller]
fn assert_fault(text: &str, message: &str, underlined: &str, help: &str) {
    let error = Policy::parse("policy.toml", text).unwrap_err();
    assert!(error.message.contains(message), "{error}");
    assert_eq!(error.underlined(), underlined, "{error}");
    assert!(
        error.help.as_deref().unwrap_or("").contains(help),
        "{error}"
    );
}

#[test]
fn a_quota_is_the_labels_own_or_its_familys_or_the_default() {
    let parse = |tables: &str| {
        let text = format!("[labels]\n'user:{{id}}' = ['admin']\nadmin = []\n{tables}");
        Policy::parse("policy.toml", &text).map_err(|error| error.to_string())
    };
    let quotas = |tables| {
        let policy = parse(tables).unwrap();
        ["public", "user:al", "user:bo", "admin"]
            .map(|it| policy.quota(&policy.label(it).unwrap()).data)
    };
    assert_eq!(quotas(""), [128 << 20, 4 << 30, 4 << 30, 4 << 30].map(Some));
    assert_eq!(
        quotas(
            "[quotas]\ndefault = '1kB'\nlabels = { 'user:{id}' = '1.5 MB', 'user:bo' = 'unlimited' }"
        ),
        [Some(1024), Some(3 << 19), None, Some(1024)]
    );
    for (tables, why) in [
        ("[quotas]\ntotal = 5", "with its unit"),
        ("[quotas]\ndefault = '-1MB'", "is not a size"),
        ("[quotas.labels]\namdin = '1MB'", "did you mean \"admin\""),
        ("[history]\nsize = 'unlimited'", "is not a size"),
    ] {
        assert!(parse(tables).unwrap_err().contains(why), "{tables}");
    }
}

#[test]
fn faults_in_the_labels() {
    let fault = |lines: &str, message, underlined, help| {
        assert_fault(&format!("{LABELS}{lines}"), message, underlined, help);
    };
    fault(
        "a = ['onwer']",
        "unknown label \"onwer\"",
        "'onwer'",
        "did you mean \"owner\"?",
    );
    fault(
        "a = ['auditor']",
        "unknown label",
        "'auditor'",
        "declare it under [labels]",
    );
    fault(
        "a = ['client']",
        "unknown label",
        "'client'",
        "did you mean \"client:{id}\"?",
    );
    fault(
        "a = ['client:']",
        "unknown label",
        "'client:'",
        "did you mean \"client:{id}\"?",
    );
    fault(
        "a = ['client:bob']",
        "unknown label",
        "'client:bob'",
        "\"client:{id}\"",
    );
    fault(
        "a = ['b']\nb = ['c']\nc = ['a']",
        "cycle: a -> b -> c -> a",
        "'a'",
        "remove one",
    );
    fault("a = ['a']", "cycle: a -> a", "'a'", "remove one");
    fault(
        "a = ['f:{id}']\n'f:{id}' = ['a']",
        "cycle: a -> f:{id} -> a",
        "'a'",
        "remove one",
    );
    fault("top = []", "built in", "top", "remove this line");
    fault(
        "a = ['public']",
        "nothing can be below",
        "'public'",
        "directly above",
    );
    fault(
        "'client:bob' = []",
        "member of the family",
        "'client:bob'",
        "another name",
    );
    fault(
        "'a:{user}' = []",
        "cannot name a label",
        "'a:{user}'",
        "name:{id}",
    );
    fault(
        "'a:b:{id}' = []",
        "cannot name a label",
        "'a:b:{id}'",
        "name:{id}",
    );
    fault("a = 'owner'", "takes a list", "'owner'", "");
    fault("a = [1]", "takes text", "1", "");
    fault("a.b = []", "takes a list", "a", "needs quotes");
    fault("owner = []", "duplicate key", "owner", "");
}

#[test]
fn faults_in_the_other_tables() {
    let fault = |lines: &str, message, underlined, help| {
        assert_fault(&format!("{LABELS}{lines}"), message, underlined, help);
    };
    assert_fault(
        "[lables]",
        "unknown key \"lables\"",
        "lables",
        "did you mean \"labels\"?",
    );
    assert_fault("", "\"labels\" is missing", "", "[labels]");
    fault(
        "[auth]\nanonymus = true",
        "unknown key",
        "anonymus",
        "did you mean \"anonymous\"?",
    );
    fault("[auth]\nanonymous = 'yes'", "true or false", "'yes'", "");
    fault(
        "[logs]\ncolour = 1",
        "unknown key",
        "colour",
        "the keys here are label",
    );
    fault(
        "[logs]\nlabel = 'client:{id}'",
        "whole family",
        "'client:{id}'",
        "one label",
    );
    fault(
        "[logs]\nlabel = 'ownr'",
        "unknown label",
        "'ownr'",
        "\"owner\"",
    );
    fault(
        "[actions.pay]\nraise_wait = '1ms'",
        "not a usable time",
        "'1ms'",
        "250ms",
    );
    fault("[actions.pay]\nraise_wait = 2", "takes text", "2", "250ms");
    fault(ISSUER, "get no label", "[[auth.oidc]]", "label = ");
    fault(
        &format!("{ISSUER}label = 'clinet:{{id}}'"),
        "unknown label",
        "'clinet:{id}'",
        "client",
    );
    fault(
        "[auth.oidc]\nissuer = 'http://a.example'",
        "not an https",
        "'http://a.example'",
        "loopback",
    );
    let member = format!("{ISSUER}label = 'client:{{id}}'\n");
    fault(
        &member.repeat(2),
        "listed twice",
        "\"https://a.example\"",
        "merge",
    );
    let second = member.replace("a.example", "b.example");
    fault(
        &format!("{member}{second}"),
        "two issuers",
        "'client:{id}'",
        "its own family",
    );
}

#[test]
fn syntax_faults_that_people_make_get_a_hint() {
    let help = |text| {
        Policy::parse("policy.toml", text)
            .unwrap_err()
            .help
            .unwrap()
    };
    assert_eq!(
        help("[labels]\nclient:{id} = []"),
        "a family's name needs quotes: \"client:{id}\""
    );
    assert_eq!(help("[labels]\na = [“b”]"), "use straight quotes");
}

#[test]
fn an_error_shows_the_file_the_line_and_an_underline() {
    let shown =
        Policy::parse("shop.toml", "[labels]\nowner = []\nstaff = [\"onwer\"]\n").unwrap_err();
    let shown = shown.to_string();
    assert!(shown.contains("shop.toml:3:10"), "{shown}");
    assert!(
        shown.contains(" 3 | staff = [\"onwer\"]\n   :          ^^^^^^^\n"),
        "{shown}"
    );
    assert!(shown.ends_with("help: did you mean \"owner\"?"), "{shown}");
}

#[test]
fn an_error_in_a_very_long_line_shows_only_its_surroundings() {
    let text = format!("[labels]\na = []\nb = [{}\"c\"]", "\"a\",".repeat(20_000));
    let shown = Policy::parse("shop.toml", &text).unwrap_err().to_string();
    assert!(shown.contains("shop.toml:3:80006"), "{shown:.2000}");
    let underline = format!("\"a\",\"c\"]\n   : {}^\n", " ".repeat(40));
    assert!(
        shown.contains(&underline) && shown.len() < 300,
        "{shown:.2000}"
    );
}

#[test]
fn settings_are_read_with_a_byte_order_mark_and_crlf_too() {
    let clean = format!(
        "{LABELS}[auth]\nanonymous = true\n{ISSUER}label = 'client:{{id}}'\nlabels = {{ 42 = 'owner' }}\n\
         [logs]\nlabel = 'owner'\n[actions.pay]\nraise_wait = '250ms'\n"
    );
    for text in [
        clean.clone(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n")),
    ] {
        let policy = Policy::parse("policy.toml", &text).unwrap();
        assert_eq!(policy.logins(), Logins::Optional);
        assert_eq!(policy.raise_wait("pay"), Duration::from_millis(250));
        assert_eq!(policy.raise_wait("other"), Duration::from_secs(1));
        assert!(policy.may_log(&policy.label("client:bob").unwrap()));
        assert!(!policy.may_log(&policy.label("top").unwrap()));
        let label_for = |value: &str| {
            policy.issuers()[0]
                .label_for(&[("sub".into(), value.into())].into_iter().collect())
                .unwrap()
                .to_string()
        };
        assert_eq!(label_for("42"), "owner");
        assert_eq!(label_for("owner"), "client:owner");
    }
}

#[test]
fn a_label_that_the_policy_lacks_is_refused() {
    let policy = Policy::parse("policy.toml", LABELS).unwrap();
    let refusal = |text| policy.label(text).unwrap_err().to_string();
    assert_eq!(
        refusal("clinet:bob"),
        "the policy has no label \"clinet:bob\"; did you mean \"client:bob\"?"
    );
    assert_eq!(
        refusal("client"),
        "the policy has no label \"client\"; did you mean \"client:{id}\"?"
    );
    assert!(refusal("owner:bob").contains("no label"));
    for bad in [
        "client:",
        "client:a\nb",
        &format!("client:{}", "x".repeat(256)),
    ] {
        assert!(
            matches!(policy.label(bad), Err(LabelError::BadId(_))),
            "{bad}"
        );
    }
    assert!(Policy::single_label().label("top").is_err());
}

#[test]
fn a_long_chain_needs_no_deep_stack() {
    let lines = (0..20_000).map(|n| format!("l{n} = ['l{}']\n", n + 1));
    let text = format!("[labels]\nl20000 = []\n{}", lines.collect::<String>());
    let policy = Policy::parse("policy.toml", &text).unwrap();
    let (low, high) = (policy.label("l0").unwrap(), policy.label("l20000").unwrap());
    assert_eq!(policy.chain(&low, &high).unwrap().len(), 20_001);
}
