//! Starting labels, ceilings, writers and assertions, and the mistakes that can be made in them.
#![cfg(test)]

use trapeze_policy::{
    Ceiling, DeclassifierCall, GrantRecord, Grants, Login, NameSpace, Policy, SecurityContext,
    Start,
};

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

#[test]
fn a_request_starts_where_its_route_says_if_its_user_may_read_that() {
    let policy = policy(
        r#"
        [actions.api.routes]
        "/orgs/{org}/*"            = "org:{org}"
        "/orgs/{org}/docs/{doc}/*" = "doc:{org}/{doc}"
        "/orgs/{org}/drafts/*"     = "member:{org}/{user}"
        "DELETE /orgs/{org}"       = { at = "org:{org}", needs = "admin:{org}" }
        "GET /audit"               = { at = "org:{org}", needs = "admin:{org}" }
        "/health"                  = { at = "public", anonymous = true }
        "/open/{org}"              = { at = "org:{org}", anonymous = true }
        [actions.report]
        starts_at = "org:{org}"
        [actions.hook]
        anonymous = true
        "#,
    );
    let both = "admin:acme member:globex/al";
    for case @ (action, user, request, expected) in [
        ("api", BOB, "GET /orgs/acme/invoices/7", "org:acme"),
        ("api", BOB, "GET /orgs/acme", "org:acme"),
        (
            "api",
            BOB,
            "GET /orgs/globex/invoices",
            "needs org:globex, which this user may not read",
        ),
        ("api", BOB, "GET /orgs/ACME", "needs org:ACME,"),
        (
            "api",
            BOB,
            "PUT /orgs/acme/docs/a%2Fb%25",
            "doc:acme/a%2Fb%25",
        ),
        ("api", BOB, "GET /orgs/acme/docs/a%0Ab", "no valid label"),
        ("api", BOB, "GET /orgs/acme/drafts/1", BOB),
        (
            "api",
            BOB,
            "GET /orgs/acme/drafts/1 member:acme/ann",
            "may name member:acme/bob",
        ),
        (
            "api",
            BOB,
            "GET /orgs/acme/x public",
            "cannot start at public",
        ),
        ("api", BOB, "GET /elsewhere", BOB),
        (
            "api",
            "doc:acme/1",
            "GET /orgs/acme/docs/1/text",
            "doc:acme/1",
        ),
        (
            "api",
            "doc:acme/1",
            "GET /orgs/acme/docs/2",
            "needs doc:acme/2,",
        ),
        (
            "api",
            "doc:acme/1",
            "GET /orgs/acme/docs",
            "needs org:acme,",
        ),
        (
            "api",
            ACCOUNTANT,
            "GET /orgs/globex/drafts",
            "member:globex/ann",
        ),
        (
            "api",
            "admin:acme",
            "GET /orgs/acme/drafts",
            "Trapeze-Label from member:acme/{user}",
        ),
        (
            "api",
            "admin:acme",
            "GET /orgs/acme/drafts member:acme/bob",
            BOB,
        ),
        (
            "api",
            both,
            "GET /orgs/acme/drafts member:globex/al",
            "cannot start at member:globex/al",
        ),
        ("api", "admin:acme", "DELETE /orgs/acme", "org:acme"),
        // No spelling that a framework takes for this route escapes what it needs.
        ("api", BOB, "DELETE /orgs/acme", "needs admin:acme,"),
        ("api", BOB, "delete /ORGS/acme/", "needs admin:acme,"),
        ("api", BOB, "DELETE //orgs//%61cme", "needs admin:acme,"),
        ("api", BOB, "DELETE /orgs/acme/x/..", "no . or .. segment"),
        ("api", BOB, "DELETE /orgs/acme/%2e", "no . or .. segment"),
        ("api", BOB, "DELETE /orgs/acme/?x", "no . or .. segment"),
        ("api", BOB, "DELETE /orgs/%ff", "must be UTF-8"),
        ("api", BOB, "HEAD /audit", "needs admin:acme,"),
        ("api", both, "GET /audit org:acme", "org:acme"),
        ("api", both, "GET /audit org:globex", "needs admin:globex,"),
        ("api", "-", "GET /health", "public"),
        ("api", BOB, "GET /health", "public"),
        ("api", "-", "GET /open/acme", "needs a login"),
        ("api", "-", "GET /orgs/acme", "needs a login"),
        ("report", BOB, "", "org:acme"),
        (
            "report",
            ACCOUNTANT,
            "",
            "Trapeze-Label from org:acme, org:globex",
        ),
        ("report", ACCOUNTANT, "GET / org:globex", "org:globex"),
        ("report", "", "", "needs org:{org},"),
        ("hook", "-", "", "public"),
        ("other", "-", "", "or give it anonymous = true"),
        ("other", "", "", "public"),
        (
            "other",
            ACCOUNTANT,
            "",
            "from member:acme/ann, member:globex/ann",
        ),
        (
            "other",
            ACCOUNTANT,
            "GET / member:acme/ann",
            "member:acme/ann",
        ),
        ("other", BOB, "GET / org:acme", "cannot start at org:acme"),
    ] {
        let mut words = request.split(' ').map(String::from);
        let start = Start {
            method: words.next().unwrap(),
            path: words.next().unwrap_or_default(),
            chosen: words.next(),
        };
        let found = policy.start(
            action,
            &start,
            (user != "-").then(|| grants(&policy, user)).as_ref(),
        );
        assert_is(
            &found.map_or_else(|why| why.to_string(), |it| it.to_string()),
            expected,
            case,
        );
    }
}

#[test]
fn code_rises_only_to_what_its_user_may_read_or_its_action_names() {
    let policy =
        policy("[actions.pay]\nup_to = ['card:{org}/{user}']\n[actions.hook]\nup_to = ['org:*']");
    for case @ (action, user, from, to, is_allowed) in [
        ("api", BOB, "org:acme", BOB, true),
        ("api", BOB, "org:acme", "member:acme/ann", false),
        ("api", BOB, BOB, "card:acme/bob", false),
        ("api", BOB, "public", "org:globex", false),
        ("api", "support", "public", "top", false),
        ("api", "", "public", "doc:acme/1", false),
        ("pay", BOB, "org:acme", "card:acme/bob", true),
        ("pay", BOB, "org:acme", "card:acme/ann", false),
        ("pay", BOB, "public", "card:globex/bob", false),
        // These may read a member's data, or share a name with one, and have no card of their own.
        ("pay", "admin:acme", BOB, "card:acme/bob", false),
        (
            "pay",
            "org:acme doc:acme/bob",
            "org:acme",
            "card:acme/bob",
            false,
        ),
        ("hook", "", "public", "org:any", true),
        ("hook", "", "public", "doc:any/1", true),
        ("hook", "", "org:any", "admin:any", false),
    ] {
        let (ceiling, label) = (
            Ceiling {
                action,
                grants: &grants(&policy, user),
            },
            |it| policy.label(it).unwrap(),
        );
        let raised = policy.raise(ceiling, &label(from), label(to)).map(drop);
        let called = policy.call(
            ceiling,
            &SecurityContext::of_user(label(from)),
            Some(label(to)),
            false,
        );
        assert_eq!(
            (raised.is_ok(), called.is_ok()),
            (is_allowed, is_allowed),
            "{case:?}"
        );
        assert!(raised.err().is_none_or(|why| {
            why.to_string()
                .contains(&format!("up_to under [actions.{action}]"))
        }));
    }
}

#[test]
fn a_refused_raise_names_a_pattern_that_would_allow_it() {
    for (to, line) in [
        ("card:acme/bob", "card:{org}/{user}"),
        ("member:acme/ann", "member:*"),
        ("top", "top"),
    ] {
        let raise = |policy: Policy| {
            let ceiling = Ceiling {
                action: "api",
                grants: &grants(&policy, BOB),
            };
            policy
                .raise(
                    ceiling,
                    &policy.label("org:acme").unwrap(),
                    policy.label(to).unwrap(),
                )
                .map(drop)
        };
        let refusal = raise(policy("")).unwrap_err().to_string();
        assert!(
            refusal.contains(&format!("put {line:?} in up_to")),
            "{refusal}"
        );
        assert_eq!(
            raise(policy(&format!("[actions.api]\nup_to = [{line:?}]"))),
            Ok(())
        );
    }
}

#[test]
fn a_join_must_pass_the_ceiling_and_a_branchs_own_label_has() {
    let policy = policy("");
    let label = |it: &str| policy.label(it).unwrap();
    let may_enter = |user, branches: &[(&str, bool)]| {
        let branches = Vec::from_iter(
            branches
                .iter()
                .map(|(it, is_joined)| (label(it), *is_joined)),
        );
        let joined = policy.after_branches(&SecurityContext::unlabelled(), &branches);
        policy
            .enter(
                Ceiling {
                    action: "next",
                    grants: &grants(&policy, user),
                },
                &joined,
            )
            .is_ok()
    };
    assert!(!may_enter(
        ACCOUNTANT,
        &[("org:acme", false), ("org:globex", false)]
    ));
    assert!(!may_enter(
        ACCOUNTANT,
        &[("support", true), ("public", false)]
    ));
    assert!(may_enter(
        BOB,
        &[("doc:acme/1", false), ("doc:acme/2", false)]
    ));
    assert!(may_enter(
        BOB,
        &[("card:acme/bob", false), ("org:acme", false)]
    ));
}

#[test]
fn runs_at_and_declassifiers_find_the_users_own_member() {
    let digest = format!("sha256:{}", "a".repeat(64));
    let policy = policy(&format!(
        "[actions.card]\nruns_at = 'card:{{org}}/{{user}}'
        [declassifiers.paid]\nhigh = 'card:{{org}}/{{user}}'\nlow = 'member:{{org}}/{{user}}'\ndigest = '{digest}'
        [declassifiers.share]\nhigh = 'admin:{{org}}'\nlow = 'doc:{{org}}/{{doc}}'\nid_parameter = 'to'\ndigest = '{digest}'"
    ));
    let context = |start, now| {
        SecurityContext::of_user(policy.label(start).unwrap()).at(policy.label(now).unwrap())
    };
    for case @ (user, at, expected) in [
        (ACCOUNTANT, "org:globex", "card:globex/ann"),
        (ACCOUNTANT, "public", "has several"),
        ("admin:acme", BOB, "has none"),
    ] {
        let found = policy.raise_at_entry("card", &context(at, at), &grants(&policy, user));
        assert_is(
            &found.map_or_else(|why| why.to_string(), |it| it.unwrap().label().to_string()),
            expected,
            case,
        );
    }
    for case @ (action, user, now, to, expected) in [
        (
            "paid",
            ACCOUNTANT,
            "card:globex/ann",
            "",
            Some("member:globex/ann"),
        ),
        ("paid", BOB, "card:acme/ann", "", None),
        ("paid", BOB, "top", "", None),
        ("share", BOB, BOB, "acme/1", Some("doc:acme/1")),
        ("share", "support", "support", "acme/1", None),
        ("share", BOB, BOB, "globex/1", None),
    ] {
        let (caller, grants) = (&context("public", now), &grants(&policy, user));
        let call = DeclassifierCall {
            action,
            digest: &digest,
            caller,
            grants,
            is_direct: false,
        };
        let permit = policy.declassify(call, |_| Some(to.into())).unwrap();
        assert_eq!(
            permit.map(|it| it.context().label.to_string()).as_deref(),
            expected,
            "{case:?}"
        );
    }
}

#[test]
fn the_longest_prefix_decides_who_writes_and_public_needs_naming() {
    let policy = policy(
        r#"
        [store."invoices/"]
        writers = ["org:{org}"]
        [store."invoices/inbox/"]
        writers = ["public", "member:acme/*"]
        [buckets.files]
        writers = []
        [buckets.free]
        [streams.events]
        writers = "public"
        "#,
    );
    for case @ (writer, place, refusal) in [
        ("org:acme", NameSpace::Key("invoices/1"), ""),
        (
            BOB,
            NameSpace::Key("invoices/1"),
            r#"[store."invoices/"] has writers = ["org:{org}"]; write at one of those labels, or add "member:{org}/{user}""#,
        ),
        ("doc:acme/1", NameSpace::Key("invoices/j"), "may not write"),
        ("top", NameSpace::Key("invoices/"), "may not write"),
        (BOB, NameSpace::Key("invoices"), ""),
        (BOB, NameSpace::Key("invoices/inbox/1"), ""),
        ("public", NameSpace::Key("invoices/inbox/1"), ""),
        (
            "org:acme",
            NameSpace::Key("invoices/inbox/1"),
            "may not write",
        ),
        (
            "public",
            NameSpace::Key("notes/1"),
            r#"add [store."notes/"] with writers = ["public"]"#,
        ),
        (BOB, NameSpace::Bucket("files"), "may not write"),
        (BOB, NameSpace::Bucket("files2"), ""),
        ("public", NameSpace::Bucket("free"), "public writes nowhere"),
        ("public", NameSpace::Stream("events"), ""),
        (
            "public",
            NameSpace::Workflow("events"),
            "public writes nowhere",
        ),
    ] {
        let found = policy
            .check_writer(&policy.label(writer).unwrap(), place)
            .err()
            .map(|it| it.to_string());
        assert!(
            found
                .as_ref()
                .map_or(refusal.is_empty(), |it| !refusal.is_empty()
                    && it.contains(refusal)),
            "{case:?}: {found:?}"
        );
    }
}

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
fn only_the_logins_of_one_password_merge_across_time() {
    let login = |id: &str, issuer: Option<&str>, issued| trapeze_policy::Login {
        id: Some(id.into()),
        issuer: issuer.map(Into::into),
        issued,
        ..Default::default()
    };
    let (bob, token) = (login("bob", None, 2), login("bob", Some("https://id"), 2));
    assert_eq!(
        bob.merge(&login("bob", None, 1)),
        Some(login("bob", None, 1))
    );
    assert_eq!(bob.merge(&login("ann", None, 2)), None);
    assert_eq!(token.merge(&token), Some(token.clone()));
    assert_eq!(token.merge(&login("bob", Some("https://id"), 1)), None);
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
