//! Starting labels, ceilings, writers and assertions, and the mistakes that can be made in them.
#![cfg(test)]

mod ceilings;
mod mistakes;
mod starts;
mod writers;

use trapeze_policy::{GrantRecord, Grants, Login, Policy};

const LABELS: &str = r#"
    edition = 2
    [labels]
    "doc:{org}/{doc}"     = ["org:{org}"]
    "org:{org}"           = ["member:{org}/{user}"]
    "member:{org}/{user}" = ["admin:{org}", "card:{org}/{user}"]
    "card:{org}/{user}"   = []
    "admin:{org}"         = ["support"]
    support               = []
"#;
const BOB: &str = "member:acme/bob";
const ACCOUNTANT: &str = "member:acme/ann member:globex/ann";

fn policy(tables: &str) -> Policy {
    Policy::parse("policy.toml", &format!("{LABELS}{tables}")).unwrap()
}

/// `labels` are separated by spaces.
fn grants(policy: &Policy, labels: &str) -> Grants {
    let given = labels
        .split_whitespace()
        .map(|it| GrantRecord::Given(it.to_owned().into(), 0));
    policy
        .grants(&Login::default(), &Vec::from_iter(given))
        .unwrap()
}

#[track_caller]
fn assert_is(found: &str, expected: &str, case: impl std::fmt::Debug) {
    let is_label = !expected.contains(' ');
    assert!(
        if is_label {
            found == expected
        } else {
            found.contains(expected)
        },
        "{case:?}: {found}"
    );
}
