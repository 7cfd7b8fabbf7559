//! Mail reaches the users whose logins let them read it, in edition 2.

use std::fs;

use serde_json::json;

use crate::issuer::Issuer;
use crate::site::{MEMBERS, Site, member, trusting};
use crate::support::{assert_contains, eventually};

#[test]
fn mail_reaches_those_who_may_read_it_and_a_refusal_shows_nothing_of_the_others() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let ann = site.token("--label org:acme");
    site.add(
        "colleague",
        "--label org:zeta --label member:acme/c --email colleague@example.com",
    );
    site.add(
        "Outsider",
        "--label admin:zeta --email Outsider@example.com",
    );
    site.command("user grant mailto:invited@example.com member:acme/i");
    let unverified =
        issuer.token(json!({ "sub": "u", "org": "acme", "email": "unverified@example.com" }));
    for login in [
        member(&issuer, "Bob", json!("acme")),
        member(&issuer, "left", json!("acme")),
        unverified,
    ] {
        assert_eq!(site.enter(&login, "acme"), "org:acme");
    }
    // Another tenant's user, whose address differs from Bob's only in case, does not get Bob's mail.
    site.grants(&member(&issuer, "bob", json!("zeta")));
    site.grants(&member(&issuer, "Eve", json!("zeta")));
    site.grants(&member(&issuer, "left", json!("zeta")));

    let send = |name: &str| site.mail(&ann, "acme", &format!("{name}@example.com"));
    for name in ["colleague", "bob", "INVITED"] {
        assert_contains(send(name), "250 ");
    }
    site.command("user revoke colleague member:acme/c");
    site.command("user revoke mailto:invited@example.com member:acme/i");
    site.command(&format!("user remove {}#Bob", issuer.url));
    let unknown = send("NOBODY");
    assert_contains(
        &unknown,
        "550 5.7.1 no user with the address <NOBODY@example.com> may read org:acme",
    );
    for name in [
        "OUTSIDER",
        "eve",
        "unverified",
        "left",
        "colleague",
        "Bob",
        "invited",
    ] {
        assert_eq!(send(name), unknown.replace("NOBODY", name));
    }

    let files = fs::read_dir(site.home.path("state/outbox")).unwrap();
    let texts = Vec::from_iter(files.map(|it| fs::read_to_string(it.unwrap().path()).unwrap()));
    assert_eq!(texts.len(), 3);
    for name in ["colleague", "Bob", "invited"] {
        assert_contains(texts.concat(), &format!("{name}@example.com"));
    }
}

#[test]
fn a_login_is_relied_on_only_for_the_time_that_the_policy_gives() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, &format!("remember = '1s'{MEMBERS}")));
    let ann = site.token("--label org:acme");
    assert_eq!(
        site.enter(&member(&issuer, "bob", json!("acme")), "acme"),
        "org:acme"
    );
    eventually("Bob's login is forgotten", || {
        site.mail(&ann, "acme", "bob@example.com")
            .starts_with("550 ")
    });
}
