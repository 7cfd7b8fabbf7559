//! Odd values in a genuine token's claims, and what code may see of them.

use serde_json::json;

use crate::issuer::Issuer;
use crate::site::{MEMBERS, Site, member, trusting};
use crate::support::assert_contains;

#[test]
fn a_claims_value_is_only_ever_one_id() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    for (org, grants) in [
        (json!("acme/x"), "admin:acme/x member:acme%2Fx/bob"),
        (json!("acm%65"), "admin:acm%65 member:acm%2565/bob"),
        (json!("*"), "admin:* member:*/bob"),
        (json!("{org}"), "admin:{org} member:{org}/bob"),
        (json!("ACME"), "admin:ACME member:ACME/bob"),
        (json!(7), "admin:7 member:7/bob"),
        (
            json!(["", "acme\0", "acme\n", "x".repeat(256), null, [], {}]),
            "",
        ),
        (json!({ "acme": false, "zeta": null }), ""),
    ] {
        let token = issuer.token(json!({ "org": org, "roles": ["admin"] }));
        assert_eq!(site.grants(&token), grants);
        assert_contains(site.enter(&token, "acme"), "may not read");
    }
    for roles in [
        json!("admin user"),
        json!("Admin"),
        json!(true),
        json!({ "admin": false }),
        json!({ "x": "admin" }),
    ] {
        let token = issuer.token(json!({ "org": "acme", "roles": roles }));
        assert_eq!(site.grants(&token), "member:acme/bob");
    }
    let many = |count: usize| Vec::from_iter((0..count).map(|it| format!("org-{it}")));
    assert_eq!(
        site.enter(&member(&issuer, "bob", many(200).into()), "org-199"),
        "org:org-199"
    );
    for (claims, why) in [
        (json!({ "sub": "" }), "see user_claim"),
        (json!({ "sub": "a\tb" }), "see user_claim"),
        (json!({ "sub": null }), "see user_claim"),
        (json!({ "sub": "x".repeat(400) }), "too long"),
        (json!({ "org": many(1000) }), "over 12 kB"),
        (
            json!({ "org": many(400), "roles": many(400) }),
            "too many ways",
        ),
    ] {
        assert_contains(site.enter(&issuer.token(claims), "org-1"), why);
    }
}

#[test]
fn code_sees_the_listed_claims_and_only_a_verified_address() {
    let [issuer, doubted] = [(); 2].map(|()| Issuer::start());
    let site = Site::new(
        &[
            trusting(&issuer, "claims = ['name', 'email', 'absent']\n"),
            trusting(&doubted, "email_verified_claim = false"),
        ]
        .concat(),
    );
    site.command("user grant mailto:b@example.com org:acme");
    let claims = |flag| json!({ "name": "Bob", "phone": "555", "email": "B@example.com", "email_verified": flag });
    for flag in [json!(true), json!("true")] {
        let token = issuer.token(claims(flag));
        let claims = json!({ "name": "Bob", "email": "B@example.com" });
        assert_eq!(
            site.eval(&token, "t.caller()"),
            json!({ "id": "bob", "email": "B@example.com", "claims": claims })
        );
        assert_eq!(site.grants(&token), "org:acme");
    }
    for flag in [json!(false), json!("false"), json!(null), json!([true])] {
        let token = issuer.token(claims(flag));
        assert_eq!(
            site.eval(&token, "t.caller()"),
            json!({ "id": "bob", "email": null, "claims": { "name": "Bob" } })
        );
        assert_eq!(site.grants(&token), "");
    }
    assert_eq!(site.grants(&doubted.token(claims(json!(true)))), "");

    let ann = json!({ "id": "ann", "email": "ann@example.com", "claims": {} });
    for login in [
        site.add("ann", "--email ann@example.com"),
        site.token("--user ann"),
    ] {
        assert_eq!(site.eval(&login, "t.caller()"), ann);
    }
    let nobody = json!({ "id": null, "email": null, "claims": {} });
    assert_eq!(
        site.eval(&site.token("--label support"), "t.caller()"),
        nobody
    );
    let anonymous =
        json!({ "code": "return t.caller()", "__ow_method": "get", "__ow_path": "/open" });
    assert_eq!(site.proxy.run(anonymous).result(), nobody);
}
