//! Where a request starts, and which logins may share a batch.

use trapeze_policy::Start;

use crate::{ACCOUNTANT, BOB, assert_is, grants, policy};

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
        [actions.drafts]
        starts_at = "member:{org}/{user}"
        [actions.docs]
        starts_at = "doc:{org}/{doc}"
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
        ("api", BOB, "DELETE /orgs//%61cme", "needs admin:acme,"),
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
        // A grant in another tenant leaves the choice open, even if it names no single label.
        (
            "drafts",
            both,
            "",
            "from member:acme/{user}, member:globex/al",
        ),
        ("drafts", "admin:acme member:acme/bob", "", BOB),
        ("drafts", "support member:acme/bob", "", BOB),
        ("drafts", "doc:evil/5 member:acme/bob", "", BOB),
        (
            "docs",
            "doc:evil/5 member:acme/bob",
            "",
            "from doc:acme/{doc}, doc:evil/5",
        ),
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
fn no_reading_of_a_request_reaches_a_stricter_route() {
    let policy = policy(
        r#"
        [actions.api.routes]
        "/orgs/{org}/*"           = "org:{org}"
        "/orgs/{org}/admin/*"     = { at = "org:{org}", needs = "admin:{org}" }
        "POST /orgs/{org}/close"  = { at = "org:{org}", needs = "admin:{org}" }
        "GET /orgs/{org}/audit"   = { at = "org:{org}", needs = "admin:{org}" }
        "/{page}"                 = { at = "public", anonymous = true }
        "#,
    );
    let (malformed, stricter) = ("has routes, so a method must be", "could take this request");
    let bob = grants(&policy, BOB);
    for case @ (method, path, expected) in [
        ("post", "/orgs/acme/close", "needs admin:acme,"),
        ("po\u{17f}t", "/orgs/acme/close", malformed),
        ("post ", "/orgs/acme/close", malformed),
        ("post", "http://x/orgs/acme/close", malformed),
        ("post", "//x/orgs/acme/close", malformed),
        ("post", "orgs/acme/close", malformed),
        ("post", "/orgs/acme/close ", malformed),
        ("post", "/orgs/acme/close\u{a0}", malformed),
        ("post", "/orgs/acme/close\u{feff}", malformed),
        ("post", "/orgs/acme/x/..%2Fclose", malformed),
        ("post", "/orgs/acme/x/..;/close", malformed),
        ("post", "/orgs/acme/admin%2freset", stricter),
        ("post", "/orgs/acme/close;x/y", stricter),
        ("post", "/orgs/acme/admin;x/reset", stricter),
        ("", "/orgs/acme/audit", stricter),
        ("get", "/orgs%2Facme", stricter),
        // These have other readings too, but none under a stricter rule.
        ("get", "/orgs/acme/files/a%2Fb;v=2/my notes", "org:acme"),
        ("", "/orgs/acme/files", "org:acme"),
        ("M-SEARCH", "/orgs/acme", "org:acme"),
        ("get", "/about;v=2", "public"),
    ] {
        let start = Start {
            method: method.into(),
            path: path.into(),
            chosen: None,
        };
        let found = policy.start("api", &start, Some(&bob));
        let called = policy.start_call("api", &start, &bob, &policy.label("org:acme").unwrap());
        assert_eq!(found.is_ok(), called.is_ok(), "{case:?}");
        let found = found.map_or_else(|why| why.to_string(), |it| it.to_string());
        assert_is(&found, expected, case);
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
