//! The errors in a policy, and the assertions that it fails.

use trapeze_policy::Policy;

use crate::LABELS;

#[test]
fn an_assertion_fails_with_the_chain_that_breaks_it() {
    let check = |pair: &str| {
        Policy::parse(
            "policy.toml",
            &format!("{LABELS}[assert]\nnever = [{pair}]"),
        )
        .err()
        .map(|it| it.message)
    };
    for pair in [
        "['org:{a}', 'admin:{b}']",
        "['card:*', 'support']",
        "['member:{o}/{a}', 'card:{o}/{b}']",
        "['org:{a}', 'admin:acme']",
    ] {
        assert_eq!(check(pair), None, "{pair}");
    }
    for (pair, chain) in [
        (
            "['org:{a}', 'admin:{a}']",
            "org:{a} -> every member:{a}/{user} -> admin:{a}",
        ),
        (
            "['doc:*', 'admin:acme']",
            "doc:acme/acme -> org:acme -> every member:acme/{user} -> admin:acme",
        ),
        (
            "['member:{a}/{b}', 'support']",
            "member:{a}/{b} -> admin:{a} -> support",
        ),
    ] {
        assert_eq!(
            check(pair).unwrap(),
            format!("this flow is possible: {chain}")
        );
    }
}

#[test]
fn each_mistake_is_named_and_underlined() {
    let first = "[labels]\n'user:{id}' = []\n";
    for (start, lines, message, underlined) in [
        ("", "edition = 3\n[labels]", "editions 1 and 2", "3"),
        ("", "edition = '2'\n[labels]", "editions 1 and 2", "'2'"),
        (first, "edition = 2", "inside [labels]", "edition"),
        (
            first,
            "'m:{org}/{user}' = []",
            "cannot name a label",
            "'m:{org}/{user}'",
        ),
        (
            first,
            "[actions.a]\nup_to = ['top']",
            "needs edition 2",
            "up_to",
        ),
        (
            first,
            "[buckets.abc]\nwriters = []",
            "needs edition 2",
            "writers",
        ),
        (
            first,
            "[store.'a/']\nwriters = []",
            "needs edition 2",
            "store",
        ),
        (
            LABELS,
            "'org:{id}' = []",
            "declared as \"org:{org}\" already",
            "'org:{id}'",
        ),
        (
            LABELS,
            "'x:{a}/{a}' = []",
            "cannot name a label",
            "'x:{a}/{a}'",
        ),
        (
            LABELS,
            "'x:{a}/{b}/{c}/{d}/{e}' = []",
            "cannot name a label",
            "'x:{a}/{b}/{c}/{d}/{e}'",
        ),
        (
            LABELS,
            "'x:{org}' = ['admin:{orgs}']",
            "a parameter that nothing declares",
            "'admin:{orgs}'",
        ),
        (
            LABELS,
            "'x:{org}' = ['member:{org}']",
            "unknown label",
            "'member:{org}'",
        ),
        (
            LABELS,
            "[actions.a]\nup_to = ['org:a*']",
            "not an id, a parameter or *",
            "'org:a*'",
        ),
        (
            LABELS,
            "[actions.a]\nstarts_at = 'member:{org}'",
            "one id for each parameter",
            "'member:{org}'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'orgs' = 'public'",
            "begins with /",
            "'orgs'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'/orgs/:org' = 'public'",
            "in braces",
            "'/orgs/:org'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'/*/a' = 'public'",
            "only last",
            "'/*/a'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'DELET /a' = 'public'",
            "not a method",
            "'DELET /a'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'/a/{x}' = 'public'\n'/A/{y}/' = 'top'",
            "the same route",
            "'/A/{y}/'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'/{org}' = { needs = 'admin:{o}' }",
            "nothing gives {o} an id",
            "'admin:{o}'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'/{org}' = { needs = 'admin:{org}' }",
            "does not depend on {org}",
            "'admin:{org}'",
        ),
        (
            LABELS,
            "[actions.a]\nstarts_at = 'org:*'\nroutes = { '/{o}' = { needs = 'admin:{o}' } }",
            "does not depend on {o}",
            "'admin:{o}'",
        ),
        (
            LABELS,
            "[actions.a.routes]\n'/{o}/{p}' = { at = 'org:{p}', needs = 'admin:{o}' }",
            "does not depend on {o}",
            "'admin:{o}'",
        ),
        (LABELS, "[store.'a/*']\nwriters = []", "plain text", "'a/*'"),
        (LABELS, "[store]\nwriters = []", "one name", "writers"),
        (
            LABELS,
            "[logs]\nlabel = 'org:*'",
            "a whole family",
            "'org:*'",
        ),
        (
            LABELS,
            "[assert]\nnever = ['org:{a}', 'top']",
            "a pair of labels",
            "'org:{a}'",
        ),
    ] {
        let error = Policy::parse("policy.toml", &format!("{start}{lines}")).unwrap_err();
        assert!(
            error.message.contains(message),
            "{lines}: {}",
            error.message
        );
        assert_eq!(error.underlined(), underlined, "{lines}");
    }
}
