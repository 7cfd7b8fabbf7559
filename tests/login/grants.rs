//! The operator's changes to the user database, which count at the next request of each kind of login.

use jsonwebtoken::get_current_timestamp;
use serde_json::json;
use trapeze_monitor::users::Users;

use crate::issuer::Issuer;
use crate::site::{MEMBERS, Site, member, trusting};
use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains, assert_lacks, block_on};

const REMOVED: &str = "its user has been removed";
const KEY: &str = "a key for these tests, of more than 32 bytes";

fn site_on(database: &TestDatabase, issuer: &Issuer) -> Site {
    let home = Home::new()
        .with_variable("TRAPEZE_STORE", database.address())
        .with_variable("TRAPEZE_KEY", KEY);
    Site::at(home, &trusting(issuer, MEMBERS))
}

#[test]
fn a_revocation_or_a_removal_stops_every_kind_of_login() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let bob = format!("{}#bob", issuer.url);
    let logins = [
        (
            "ann",
            site.add("ann", "--label member:acme/bob --label member:zeta/bob"),
            "password is wrong",
        ),
        (
            "job",
            site.token("--user job --label member:acme/bob --label member:zeta/bob"),
            REMOVED,
        ),
        (
            &bob,
            member(&issuer, "bob", json!(["acme", "zeta"])),
            REMOVED,
        ),
    ];
    for (user, login, refusal) in &logins {
        assert_eq!(site.grants(login), "member:acme/bob member:zeta/bob");
        site.command(&format!("user grant {user} admin:new"));
        site.command(&format!("user revoke {user} member:acme/bob"));
        assert_eq!(site.grants(login), "admin:new member:zeta/bob");
        assert_contains(site.enter(login, "acme"), "may not read");
        let listed = site.command(&format!("user grants {user}"));
        assert_contains(&listed, &format!("{user}\tadmin:new\tgiven"));
        assert_contains(&listed, &format!("{user}\tmember:acme/bob\trevoked"));
        site.command(&format!("user remove {user}"));
        assert_contains(site.enter(login, "zeta"), refusal);
    }
    let first = [
        "admin:new grant to ann",
        "member:acme/bob revoke from ann",
        "remove ann",
    ];
    assert_eq!(site.audit("operated")[..3], first);

    // The operator's later token counts, but the issuer does not know of the removal.
    assert_eq!(
        site.grants(&site.token("--user job --label member:acme/bob")),
        "member:acme/bob"
    );
    let later =
        issuer.token(json!({ "org": ["acme", "zeta"], "iat": get_current_timestamp() + 5 }));
    assert_contains(site.enter(&later, "zeta"), REMOVED);
    for (user, old, _) in &logins[1..] {
        site.command(&format!("user grant {user} org:back"));
        assert_contains(site.enter(old, "back"), REMOVED);
    }
    assert_eq!(site.grants(&later), "member:zeta/bob org:back");
}

#[test]
fn a_revocation_outlives_the_erasure_of_its_label() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let bob = format!("{}#bob", issuer.url);
    site.command(&format!("user revoke {bob} member:acme/bob"));
    site.command("store erase --label member:acme/bob");
    assert_eq!(site.command(&format!("user grants {bob}")), "");
    let later =
        issuer.token(json!({ "org": ["acme", "zeta"], "iat": get_current_timestamp() + 5 }));
    assert_eq!(site.grants(&later), "member:zeta/bob");
    site.command(&format!("user grant {bob} member:acme/bob"));
    assert_eq!(site.grants(&later), "member:acme/bob member:zeta/bob");
}

#[test]
fn a_removal_goes_with_the_export_of_its_users_tenant() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    for (name, org) in [("bob", "acme"), ("cy", "zeta")] {
        site.grants(&member(&issuer, name, json!(org)));
        site.command(&format!("user remove {}#{name}", issuer.url));
    }
    let file = site.home.path("acme.jsonl").display().to_string();
    site.command(&format!("store export --label org:acme {file}"));
    let archive = std::fs::read_to_string(&file).unwrap();
    assert_lacks(&archive, "#cy");
    assert_lacks(&archive, "bob@example.com");

    let home = Home::new();
    home.trapeze(&["store", "import", &file]).success();
    let moved = Site::at(home, &trusting(&issuer, MEMBERS));
    let later = issuer.token(json!({ "org": "acme", "iat": get_current_timestamp() + 5 }));
    assert_contains(moved.enter(&later, "acme"), REMOVED);
}

#[test]
fn a_name_that_is_used_again_inherits_no_grant_and_no_token() {
    let site = Site::new("");
    site.add("ann", "--label admin:acme --email ann@example.com");
    site.command("user grant mailto:ann@example.com admin:zeta");
    let old = site.token("--user ann --label support");
    assert_eq!(site.grants(&old), "admin:acme admin:zeta support");
    site.command("user remove ann");
    assert_eq!(site.grants(&site.add("ann", "--email ann@example.com")), "");
    assert_contains(site.enter(&old, "acme"), REMOVED);
}

#[test]
fn an_address_stands_for_whoever_has_it() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let (bob, eve) = (
        member(&issuer, "bob", json!("acme")),
        member(&issuer, "eve", json!("acme")),
    );
    site.command("user grant mailto:Bob@example.com org:zeta");
    assert_eq!(site.grants(&bob), "member:acme/bob org:zeta");
    site.command(&format!("user revoke {}#bob org:zeta", issuer.url));
    site.command("user revoke mailto:bob@example.com member:acme/bob");
    let without_address = issuer.token(json!({ "org": "acme" }));
    for login in [&without_address, &bob] {
        assert_eq!(site.grants(login), "");
    }
    site.command("user remove mailto:bob@example.com");
    assert_contains(site.enter(&without_address, "acme"), REMOVED);
    assert_eq!(site.grants(&eve), "member:acme/eve");

    for (words, why) in [
        ("user remove mailto:nobody@example.com", "there is no user"),
        ("user grant mailto:a%b@example.com support", "a plain one"),
        ("user grant issuer:bob support", "ISSUER#ID"),
        ("user grant bob suport", "did you mean"),
        ("token --user a:b", "a colon"),
    ] {
        assert_contains(site.attempt(words).failure(), why);
    }
    for words in [
        "user remove https://typo.example#bob",
        "user revoke ann support",
    ] {
        assert_contains(site.attempt(words).stderr, "was not known");
    }
}

#[test]
fn a_user_escapes_no_revocation_by_dropping_their_address_or_staying_away() {
    let (database, issuer) = (TestDatabase::start(Engine::Sqlite), Issuer::start());
    let site = site_on(&database, &issuer);
    site.grants(&member(&issuer, "bob", json!("acme")));
    let without_address =
        issuer.token(json!({ "org": "acme", "iat": get_current_timestamp() + 5 }));
    assert_eq!(site.grants(&without_address), "member:acme/bob");
    site.command("user revoke mailto:bob@example.com member:acme/bob");
    assert_eq!(site.grants(&without_address), "");

    let ann = site.token("--label admin:acme");
    site.command("user grant mailto:cy@example.com member:acme/cy");
    site.grants(&member(&issuer, "cy", json!([])));
    let expire = trapeze_monitor::sql!("DELETE FROM logins");
    block_on(async { database.connect().execute(expire).await.unwrap() });
    assert_contains(site.mail(&ann, "acme", "cy@example.com"), "250 ");
    site.command(&format!("user remove {}#cy", issuer.url));
    assert_contains(site.mail(&ann, "acme", "cy@example.com"), "550 ");
}

#[test]
fn a_grant_to_an_address_undoes_the_removal_of_that_address_alone() {
    let issuer = Issuer::start();
    let site = Site::new(&trusting(&issuer, MEMBERS));
    let later = |name: &str| {
        let (email, issued) = (format!("{name}@example.com"), get_current_timestamp() + 20);
        issuer.token(json!({ "sub": name, "email": email, "email_verified": true, "iat": issued }))
    };
    for (name, removed) in [
        ("bob", "mailto:bob@example.com".into()),
        ("cy", format!("{}#cy", issuer.url)),
    ] {
        assert_eq!(site.grants(&later(name)), "");
        site.command(&format!("user remove {removed}"));
        site.command(&format!("user grant mailto:{name}@example.com org:acme"));
    }
    assert_eq!(site.enter(&later("bob"), "acme"), "org:acme");
    assert_contains(site.enter(&later("cy"), "acme"), REMOVED);
}

#[test]
fn a_token_of_one_label_works_in_both_editions_and_any_other_only_in_the_second() {
    let home = || Home::new().with_variable("TRAPEZE_KEY", KEY);
    let first = home().with_policy(&format!("{POLICY}support = []"));
    let (site, proxy) = (Site::at(home(), ""), first.action(crate::WHO, &[]));
    assert_eq!(site.enter(&first.bearer("support"), "acme"), "org:acme");
    assert_eq!(
        crate::label_of(&proxy, &site.token("--label support")),
        "support"
    );
    let several = site.token("--label org:acme --label admin:zeta");
    assert_eq!(site.enter(&several, "acme"), "org:acme");
    assert_eq!(site.enter(&several, "zeta"), "org:zeta");
    assert_contains(site.enter(&several, "other"), "may not read");
    for token in [several, site.token("--label support --user ann")] {
        crate::assert_refused(&proxy, &token, "edition 2");
    }
    for words in [
        "token --label admin --user ann",
        "token --label admin --label support",
        "user grant ann admin",
    ] {
        let arguments = Vec::from_iter(words.split(' '));
        assert_contains(first.trapeze(&arguments).failure(), "edition = 2");
    }
}

#[test]
fn the_user_database_works_alike_on_three_databases() {
    for engine in [Engine::Sqlite, Engine::Postgres, Engine::MariaDb] {
        let (database, issuer) = (TestDatabase::start(engine), Issuer::start());
        let site = site_on(&database, &issuer);
        let ann = site.add(
            "ann",
            "--label admin:acme --label org:zeta --email ann@example.com",
        );
        let token = site.token("--user ann --label org:job");
        site.token("--user ann --label org:job");
        assert_eq!(site.grants(&token), "admin:acme org:job org:zeta");
        assert_eq!(site.grants(&site.token("--user Ann")), "");

        let bob = member(&issuer, "bob", json!(["acme", "zeta"]));
        assert_eq!(
            site.grants(&member(&issuer, "bob", json!("old"))),
            "member:old/bob"
        );
        for _ in 0..2 {
            assert_eq!(site.enter(&bob, "acme"), "org:acme");
        }
        site.eval(
            &ann,
            "t.grants.give({ email: 'cy@example.com' }, 'member:acme/cy')",
        );
        for to in ["ann@example.com", "bob@example.com", "cy@example.com"] {
            assert_contains(site.mail(&ann, "acme", to), "250 ");
        }
        site.eval(
            &ann,
            "t.grants.revoke({ email: 'bob@example.com' }, 'member:acme/bob')",
        );
        assert_contains(site.mail(&ann, "acme", "bob@example.com"), "550 ");
        assert_eq!(site.audit("granted").len(), 2);
        site.command("user revoke ann admin:acme");
        assert_eq!(site.grants(&ann), "org:zeta");
        let listed = "ann\tadmin:acme\trevoked\t\nann\torg:job\ttoken\t\nann\torg:zeta\tgiven";
        assert_eq!(site.command("user grants ann"), listed);
        assert_contains(
            site.command("user grants"),
            "mailto:cy@example.com\tmember:acme/cy\tgiven\tann",
        );
        let held = block_on(Users(database.connect()).held_labels()).unwrap();
        let mut held = Vec::from_iter(held.iter().map(ToString::to_string));
        held.sort();
        assert_eq!(
            held,
            ["member:acme/cy", "member:zeta/bob", "org:job", "org:zeta"]
        );

        for (user, login) in [("ann", &token), ("mailto:bob@example.com", &bob)] {
            site.command(&format!("user remove {user}"));
            assert_contains(site.enter(login, "zeta"), REMOVED);
        }
        assert_eq!(
            site.grants(&site.add("ann", "--label org:back")),
            "org:back"
        );

        let users = Users(database.connect());
        block_on(async {
            let mut lease = users.0.transaction().await.unwrap();
            let policy = trapeze_policy::Policy::parse("policy.toml", crate::site::LABELS).unwrap();
            let erased = (&policy.label("member:gone/di").unwrap()).into();
            trapeze_monitor::users::record_erasure(&mut lease, &erased)
                .await
                .unwrap();
            lease.commit().await.unwrap();
            users
                .0
                .execute(trapeze_monitor::sql!("UPDATE logins SET expires = 1"))
                .await
                .unwrap();
            users.forget_old_logins().await.unwrap();
        });
        assert_eq!(database.query("SELECT count(*) FROM logins"), Some(0));
        assert_eq!(
            site.grants(&member(&issuer, "di", json!(["gone", "kept"]))),
            "member:kept/di"
        );
    }
}
