//! Users who change grants through a pinned action.

use serde_json::{Value, json};

use crate::issuer::Issuer;
use crate::site::{LABELS, MEMBERS, Site, member, trusting};
use crate::support::{EVAL, Home, assert_contains};

#[test]
fn a_user_signs_up_invites_and_revokes() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, ""));
    let [ann, bob, cy] = ["ann", "bob", "cy"].map(|name| member(&issuer, name, Value::Null));
    let admin = site.eval(&ann, "t.grants.create('admin')");
    let org = admin.as_str().unwrap().strip_prefix("admin:").unwrap();
    assert_eq!(site.grants(&ann), admin);

    let invited = [
        (&bob, "{ id: 'bob' }"),
        (&cy, "{ email: 'CY@example.com' }"),
    ];
    for (login, user) in invited {
        site.eval(&ann, &format!("t.grants.give({user}, 'member:{org}/x')"));
        assert_eq!(site.enter(login, org), format!("org:{org}"));
    }
    // An id is one at the giver's own issuer.
    assert_eq!(site.grants(&site.token("--user bob")), "");
    // Each is revoked under the name by which it was not given.
    for (login, user) in [
        (&bob, "{ email: 'bob@example.com' }"),
        (&cy, "{ id: 'cy' }"),
    ] {
        site.eval(&ann, &format!("t.grants.revoke({user}, 'member:{org}/x')"));
        assert_contains(site.enter(login, org), "may not read");
    }
    let url = &issuer.url;
    let expected = [
        format!("admin:{org} given by {url}#ann to {url}#ann"),
        format!("member:{org}/x given by {url}#ann to {url}#bob"),
        format!("member:{org}/x given by {url}#ann to mailto:cy@example.com"),
        format!("member:{org}/x revoked by {url}#ann from mailto:bob@example.com"),
        format!("member:{org}/x revoked by {url}#ann from {url}#cy"),
    ];
    assert_eq!(site.audit("granted"), expected);

    assert_ne!(
        site.eval(&bob, &format!("t.grants.create('admin:{org}')")),
        admin
    );
    site.eval(&ann, &format!("t.grants.revoke({{ id: 'ann' }}, {admin})"));
    assert_eq!(site.grants(&ann), "");
}

#[test]
fn a_user_leaves_by_their_own_address_and_by_no_other() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, ""));
    let bob = member(&issuer, "bob", Value::Null);
    for name in ["bob", "cy"] {
        site.command(&format!(
            "user grant mailto:{name}@example.com member:acme/x"
        ));
    }
    let revoke =
        |name| format!("t.grants.revoke({{ email: '{name}@example.com' }}, 'member:acme/x')");
    assert_contains(site.refusal(&bob, &revoke("cy")), "may read admin:acme");
    site.eval(&bob, &revoke("Bob"));
    assert_eq!(site.grants(&bob), "");
}

#[test]
fn a_user_gives_only_what_the_policy_lets_them_give() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let ann = site.token("--user ann --label admin:acme --label member:zeta/ann");
    for (call, why) in [
        (
            "give({ id: 'eve' }, 'member:zeta/ann')",
            "only a user who may read admin:zeta",
        ),
        (
            "revoke({ id: 'eve' }, 'member:zeta/ann')",
            "only a user who may read admin:zeta",
        ),
        (
            "give({ id: 'ann' }, 'member:*/ann')",
            "only a user who may read admin:*",
        ),
        (
            "give({ id: 'eve' }, 'admin:acme')",
            "does not give or revoke",
        ),
        (
            "revoke({ id: 'ann' }, 'support')",
            "does not give or revoke",
        ),
        ("create('support')", "creates no member"),
        ("create('org')", "creates no member"),
    ] {
        let refusal = site.refusal(&ann, &format!("t.grants.{call}"));
        assert!(refusal.starts_with("denied: "), "{refusal}");
        assert_contains(refusal, why);
    }
    for (user, why) in [
        ("{ id: 'mailto:eve@example.com' }", "without a colon"),
        ("{ id: '' }", "1 to 400 bytes"),
        ("{ email: 'eve%a@example.com' }", "a plain one"),
    ] {
        assert_contains(
            site.refusal(&ann, &format!("t.grants.give({user}, 'member:acme/x')")),
            why,
        );
    }
    let create = "t.grants.create('admin')";
    assert_contains(
        site.refusal(&site.token("--label support"), create),
        "a user with a name",
    );
    let code = format!("return {{ why: await refusal({create}) }}");
    let anonymous = site
        .proxy
        .run(json!({ "code": code, "__ow_method": "get", "__ow_path": "/open" }));
    assert_contains(anonymous.text, "a user with a name");
    let other_code = site.home.action(&format!("{EVAL}\n// changed"), &[]);
    assert_contains(
        other_code.run_as(&ann, json!({ "code": code })).text,
        "not the code that the policy pins",
    );
    assert_eq!(site.audit("granted"), [""; 0]);

    // A revocation counts once, whether or not the address has an account. So the limit does not show that.
    assert_eq!(site.grants(&member(&issuer, "bob", Value::Null)), "");
    site.eval(
        &ann,
        "t.grants.revoke({ email: 'bob@example.com' }, 'member:acme/x')",
    );
    let give = |id| format!("t.grants.give({{ id: '{id}' }}, 'member:acme/x')");
    for id in 0..4 {
        site.eval(&ann, &give(id));
    }
    assert_contains(
        site.refusal(&ann, &give(4)),
        "raise limit under [granters.test]",
    );
    site.eval(&ann, "t.grants.revoke({ id: '0' }, 'member:acme/x')");
    assert_eq!(site.grants(&site.token("--user 0")), "");
    assert_eq!(site.grants(&site.token("--user 4")), "");
}

#[test]
fn the_limit_does_not_show_whose_address_was_revoked() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let [ann, bob, cy] = ["ann", "bob", "cy"].map(|name| member(&issuer, name, Value::Null));
    site.command(&format!("user grant {}#ann admin:acme", issuer.url));
    assert_eq!([site.grants(&bob), site.grants(&cy)], ["", ""]);
    let change = |verb, user: &str| format!("t.grants.{verb}({{ {user} }}, 'member:acme/x')");
    for (verb, user) in [
        ("give", "id: 'cy'"),
        ("revoke", "email: 'cy@example.com'"),
        ("revoke", "email: 'bob@example.com'"),
        ("give", "id: '1'"),
        ("give", "id: '2'"),
    ] {
        site.eval(&ann, &change(verb, user));
    }
    for user in ["id: 'bob'", "id: 'nobody'"] {
        assert_contains(site.refusal(&ann, &change("give", user)), "raise limit");
    }
}

#[test]
fn no_other_action_can_use_grants_or_have_a_granter_use_them() {
    let home = Home::new().with_app(LABELS, "", &[("access", EVAL)]);
    let digest = home
        .trapeze(&["policy", "digest", "app/access.js"])
        .success();
    let granter = format!("[granters.access]\ncreates = ['admin:{{org}}']\ndigest = {digest:?}");
    home.write("app/policy.toml", format!("{LABELS}{granter}"));
    let dev = home.dev(&[]);
    let token = dev.home.trapeze(&[
        "token", "--policy", "app", "--user", "ann", "--label", "org:acme",
    ]);
    let headers = json!({ "authorization": format!("Bearer {}", token.success()) });
    let run = |action: &str, code: &str| {
        let path = format!("actions/{action}?blocking=true&result=true");
        dev.rest(
            "POST",
            &path,
            &json!({ "code": code, "__ow_headers": headers }),
        )
        .body
        .to_string()
    };
    let create =
        "return { who: (await t.caller()).id, why: await refusal(t.grants.create('admin')) }";
    assert_contains(run("eval", create), "only a granter may use grants");
    let called = run(
        "eval",
        &format!("return t.invoke('access', {{ code: {create:?} }})"),
    );
    assert_contains(&called, "only on a user's own request");
    assert_contains(&called, r#""who":"ann""#);
    assert_contains(run("access", create), "not refused");
}
