//! How far code may rise (G13).

use trapeze_policy::{Ceiling, DeclassifierCall, Policy, SecurityContext};

use crate::{ACCOUNTANT, BOB, assert_is, grants, policy};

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
    const NO_CARD: &str = "card:{org}/{user}, and this user has none at or above doc:acme/17";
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
        // The refusal is the same whether or not the user has a card in another tenant.
        ("doc:acme/17", "doc:acme/17", NO_CARD),
        ("doc:acme/17 member:globex/ann", "doc:acme/17", NO_CARD),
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
