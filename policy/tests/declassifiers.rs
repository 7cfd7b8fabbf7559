//! The label that a declassifier runs at (G11), and faults in its table.
#![cfg(test)]

use trapeze_policy::{DeclassifierCall, Grants, LabelError, Policy, SecurityContext};

const LABELS: &str = r#"
[labels]
"client:{id}" = ["owner", "card:{id}"]
"card:{id}" = ["visa"]
"staff:{id}" = ["owner"]
owner = []
visa = []
"#;

fn digest(digit: &str) -> String {
    format!("sha256:{}", digit.repeat(64))
}

fn parse(table: &str) -> Result<Policy, String> {
    let text = format!(
        "{LABELS}[declassifiers.d]\n{table}\ndigest = {:?}",
        digest("a")
    );
    Policy::parse("policy.toml", &text).map_err(|error| error.to_string())
}

/// Returns the label and user that `d` runs with, if it runs below its caller.
fn lowered(
    table: &str,
    (label, user): (&str, &str),
    id: Option<&str>,
) -> Result<Option<String>, LabelError> {
    let policy = parse(table).unwrap();
    let caller = SecurityContext {
        label: policy.label(label).unwrap(),
        ..SecurityContext::of_user(policy.label(user).unwrap())
    };
    let parameter = |name: &str| id.filter(|_| name == "to").map(Into::into);
    let permit = policy.declassify(call("d", &digest("a"), &caller), parameter)?;
    Ok(permit.map(|permit| format!("{} for {}", permit.context().label, permit.context().user)))
}

fn call<'a>(action: &'a str, digest: &'a str, caller: &'a SecurityContext) -> DeclassifierCall<'a> {
    static NONE: std::sync::LazyLock<Grants> = std::sync::LazyLock::new(Grants::default);
    DeclassifierCall {
        grants: &NONE,
        action,
        digest,
        caller,
        is_direct: false,
    }
}

#[track_caller]
fn assert_lowers(table: &str, cases: &[((&str, &str), Option<&str>)]) {
    for (caller, expected) in cases {
        let found = lowered(table, *caller, Some("eve")).unwrap();
        assert_eq!(found.as_deref(), *expected, "{caller:?}");
    }
}

#[test]
fn a_fixed_low_applies_to_callers_between_low_and_high() {
    assert_lowers(
        "high = 'owner'\nlow = 'public'",
        &[
            (("owner", "owner"), Some("public for public")),
            (("client:bob", "client:bob"), Some("public for public")),
            (("public", "public"), None),
            (("card:bob", "client:bob"), None),
            (("top", "owner"), None),
        ],
    );
    assert_lowers(
        "high = 'card:{id}'\nlow = 'client:bob'",
        &[
            (
                ("card:bob", "client:bob"),
                Some("client:bob for client:bob"),
            ),
            (("card:eve", "client:eve"), None),
            (("visa", "client:bob"), None),
        ],
    );
}

#[test]
fn a_family_is_bound_to_the_user_who_started_the_request() {
    assert_lowers(
        "high = 'visa'\nlow = 'client:{id}'",
        &[
            (("visa", "client:bob"), Some("client:bob for client:bob")),
            (
                ("card:bob", "client:bob"),
                Some("client:bob for client:bob"),
            ),
            (("visa", "public"), None),
            (("visa", "visa"), None),
        ],
    );
    // The same id in another family is another person.
    assert_lowers(
        "high = 'owner'\nlow = 'client:{id}'",
        &[(("owner", "staff:bob"), None)],
    );
    // Data of all cards is not within one card's label.
    assert_lowers(
        "high = 'card:{id}'\nlow = 'client:{id}'",
        &[(("visa", "client:bob"), None)],
    );
}

#[test]
fn a_caller_chooses_the_member_only_where_the_policy_says_so() {
    const TABLE: &str = "high = 'owner'\nlow = 'staff:{id}'\nid_parameter = 'to'";
    assert_lowers(
        TABLE,
        &[
            (("owner", "owner"), Some("staff:eve for public")),
            (("staff:bob", "staff:bob"), None),
            (("client:bob", "client:bob"), None),
        ],
    );
    let missing = lowered(TABLE, ("owner", "owner"), None);
    assert_eq!(missing, Err(LabelError::NotChosen("to".into())));
    assert!(lowered(TABLE, ("owner", "owner"), Some("")).is_err());
}

#[test]
fn other_code_or_another_name_gains_nothing() {
    let policy = parse("high = 'owner'\nlow = 'public'").unwrap();
    let caller = SecurityContext::of_user(policy.label("owner").unwrap());
    let lowers = |name, digit| {
        let permit = policy.declassify(call(name, &digest(digit), &caller), |_| None);
        permit.unwrap().is_some()
    };
    assert_eq!(
        [lowers("d", "a"), lowers("d", "b"), lowers("e", "a")],
        [true, false, false]
    );
}

#[test]
fn a_faulty_table_is_refused_with_its_cause() {
    for (table, cause) in [
        (
            "high = 'public'\nlow = 'owner'",
            "owner is not below public",
        ),
        (
            "high = 'visa'\nlow = 'staff:{id}'",
            "staff:{id} is not below visa",
        ),
        ("high = 'owner'\nlow = 'owner'", "owner is not below owner"),
        ("high = 'ownr'\nlow = 'public'", "did you mean \"owner\""),
        ("low = 'public'", "high"),
        (
            "high = 'owner'\nlow = 'public'\nid_parameter = 'to'",
            "no id to choose",
        ),
    ] {
        let error = parse(table).unwrap_err();
        assert!(
            error.contains(cause) && error.contains("policy.toml:"),
            "{error}"
        );
    }
    let unpinned = format!("{LABELS}[declassifiers.d]\nhigh = 'owner'\nlow = 'public'\n");
    for text in [unpinned.clone(), unpinned + "digest = 'sha256:abc'"] {
        let error = Policy::parse("policy.toml", &text).unwrap_err().to_string();
        assert!(error.contains("trapeze policy digest"), "{error}");
    }
}
