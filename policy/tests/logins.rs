//! Each fault in `[auth.oidc.grants]` and `[granters]`: its message, what is underlined, and the help.
#![cfg(test)]

use trapeze_policy::Policy;

const LABELS: &str = r#"edition = 2
[labels]
"org:{org}" = ["member:{org}/{user}", "auditor:{name}"]
"member:{org}/{user}" = ["admin:{org}"]
"admin:{org}" = ["support"]
"auditor:{name}" = []
support = []
"#;
const ISSUER: &str = "[[auth.oidc]]\nissuer = 'https://a.example'\naudience = 'shop'\n";
const TENANTS: &str =
    "[[auth.oidc]]\nissuer = 'https://b.example/{tenantid}/v2.0'\naudience = 'shop'\n";

/// Each case has the lines that follow `start`, then parts of the message, of the underlined text and of the help.
#[track_caller]
fn assert_faults(start: &str, cases: &[[&str; 4]]) {
    for [lines, message, underlined, help] in cases {
        let error = Policy::parse("policy.toml", &format!("{start}{lines}")).expect_err(lines);
        assert!(error.message.contains(message), "{error}");
        assert!(error.underlined().contains(underlined), "{error}");
        assert!(
            error.help.as_deref().unwrap_or("").contains(help),
            "{error}"
        );
    }
}

#[test]
fn faults_in_grants() {
    let start = format!("{LABELS}{ISSUER}[auth.oidc.grants]\n");
    assert_faults(
        &start,
        &[
            [
                "suport = { a = 'b' }",
                "unknown label",
                "suport",
                "\"support\"",
            ],
            ["support = 'admin'", "a table", "'admin'", "name claims"],
            ["support = {}", "every user", "{}", "name a claim"],
            [
                "support = { a = ['b'] }",
                "",
                "['b']",
                "any of its elements",
            ],
            ["support = { a = 1.5 }", "", "1.5", ""],
            [
                "'admin:*' = { a = 'b' }",
                "cannot have *",
                "admin:*",
                "{parameter}",
            ],
            [
                "'admin:{org}' = { a = '{ogr}' }",
                "nothing gives {org}",
                "{ogr}",
                "org_id",
            ],
            [
                "'admin:{org}' = [{ a = '{org}' }, { b = 'c' }]",
                "nothing gives {org}",
                "b = 'c'",
                "",
            ],
            [
                "'admin:{org}' = { a = '{org}-{b}' }",
                "at most one",
                "{org}-{b}",
                "/{org}/admins",
            ],
            ["'admin:{org}' = { a = '{org' }", "at most one", "{org", ""],
            ["support = { a = '{}' }", "at most one", "'{}'", "letters"],
            [
                "'member:{org}' = { a = '{org}' }",
                "member:{org}/{user}",
                "member:{org}",
                "",
            ],
        ],
    );
    let first = format!("{start}'admin:{{org}}' = {{ a = '{{org}}' }}\n{TENANTS}");
    assert_faults(
        &first,
        &[[
            "grants = { 'admin:{org}' = { tid = '{org}' } }",
            "two issuers",
            "tid",
            "own family",
        ]],
    );
}

#[test]
fn faults_in_an_issuers_settings() {
    assert_faults(
        &format!("{LABELS}{ISSUER}"),
        &[
            ["remember = '2y'", "", "'2y'", "to a year"],
            ["email_verified_claim = true", "", "true", ""],
            ["claims = [1]", "", "1", ""],
            [
                "label = 'member:{org}/{user}'",
                "several parameters",
                "member:",
                "[auth.oidc.grants]",
            ],
            ["grant = {}", "grant", "grant", "\"grants\""],
        ],
    );
    assert_faults(
        &format!("[labels]\na = []\n{ISSUER}label = 'a'\n"),
        &[
            [
                "grants = { a = { b = 'c' } }",
                "needs edition 2",
                "grants",
                "edition = 2",
            ],
            [
                "user_claim = 'oid'",
                "needs edition 2",
                "user_claim",
                "edition = 2",
            ],
        ],
    );
}

#[test]
fn an_issuer_of_many_tenants_must_tie_each_grant_to_one() {
    let start = format!("{LABELS}{TENANTS}");
    let loose = [
        "label = 'support'",
        "labels = { a = 'support' }",
        "grants = { support = { roles = 'Support' } }",
        "grants = { support = { tid = '{any}' } }",
        "grants = { 'admin:{org}' = { groups = '{org}', tid = '{other}' } }",
        "grants = { 'admin:{org}' = { inner = { tid = '{org}' } } }",
    ];
    assert_faults(
        &start,
        &loose.map(|lines| [lines, "any tenant", "", "tid = "]),
    );
    let tied = "grants = { 'admin:{org}' = { tid = '{org}' }, support = { tid = 'abc', roles = 'Support' } }";
    Policy::parse("policy.toml", &format!("{start}{tied}")).unwrap();
}

#[test]
fn faults_in_granters() {
    let digest = format!("digest = 'sha256:{}'\n", "a".repeat(64));
    assert_faults(
        &format!("{LABELS}[granters.access]\n{digest}"),
        &[
            [
                "creates = ['support']",
                "one parameter",
                "support",
                "admin:{org}",
            ],
            [
                "creates = ['admin:acme']",
                "one parameter",
                "admin:acme",
                "admin:{org}",
            ],
            [
                "creates = ['member:{org}/{user}']",
                "one parameter",
                "member:",
                "admin:{org}",
            ],
            [
                "creates = ['auditor:{name}']",
                "could read every org:",
                "auditor:",
                "own tenant",
            ],
            [
                "gives = { 'admin:{org}' = 'org:{org}' }",
                "does not flow",
                "org:{org}",
                "only what they may read",
            ],
            [
                "gives = { 'org:{org}' = 'admin:{other}' }",
                "nothing gives {other}",
                "admin:",
                "that is given",
            ],
            [
                "gives = { 'member:*' = 'admin:*' }",
                "with *",
                "admin:*",
                "that is given",
            ],
            [
                "gives = { 'orgs:{org}' = 'support' }",
                "unknown label",
                "orgs:",
                "org:{org}",
            ],
            ["gives = ['support']", "a table", "support", ""],
            ["limit = 0", "from 1", "0", ""],
            ["limit = -1", "from 1", "-1", ""],
            ["give = {}", "give", "give", "\"gives\""],
        ],
    );
    let both =
        format!("{digest}[declassifiers.access]\nhigh = 'support'\nlow = 'public'\n{digest}");
    assert_faults(
        &format!("{LABELS}[granters.access]\n"),
        &[
            ["limit = 1", "digest", "", "trapeze policy digest"],
            [
                "digest = 'abc'",
                "64 hexadecimal",
                "abc",
                "trapeze policy digest",
            ],
            [&both, "a declassifier too", "access", "two actions"],
        ],
    );
    assert_faults(
        "[labels]\na = []\n",
        &[[
            "[granters.access]",
            "needs edition 2",
            "granters",
            "edition = 2",
        ]],
    );
}
