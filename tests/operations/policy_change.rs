//! A policy that would give stored data other readers.

use serde_json::json;

use crate::support::{Engine, Home, Output, POLICY, TestDatabase, assert_contains, assert_lacks};
use crate::{Action, BOB, events, on_every_engine};

const CARD_TO_ADMIN: &str =
    "[labels]\n'user:{id}' = ['card:{id}']\n'card:{id}' = ['admin']\nadmin = []";

fn a_change_to_labels_in_use_is_explained_and_waits_to_be_accepted(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = Home::new()
        .with_policy(POLICY)
        .with_variable("TRAPEZE_STORE", database.address());
    Action::new(&home, "shop", &[]).run("card:bob", "", "await t.store.put('card', 4111)");
    home.add_user("bob", BOB, "password").success();
    home.write(
        "read.js",
        "exports.main = async () => [await require('trapeze').store.get('card')]",
    );
    let read = || home.trapeze(&["run", "read.js", "--as", "admin"]);

    for (policy, effect) in [
        (
            CARD_TO_ADMIN,
            "card:{id} would flow to admin, which could then read its data (keys, objects and runs: 1)",
        ),
        (
            "[labels]\n'user:{id}' = ['admin']\nadmin = []",
            "card:{id} is gone",
        ),
        (
            "[labels]\n'user:{id}' = ['card:{id}']\n'card:{id}' = []\nadmin = []",
            "user:{id} would no longer flow to admin, which would lose its data (users: 1)",
        ),
        (
            "[labels]\n'user:{id}' = ['admin']\nadmin = ['card:{id}']\n'card:{id}' = []",
            "user:{id} would flow to every card:{id}",
        ),
    ] {
        home.write("policy.toml", policy);
        assert_contains(read().failure(), effect);
        assert_contains(
            home.trapeze(&["proxy", "--listen", "127.0.0.1:0"])
                .failure(),
            effect,
        );
        let trial = home.trapeze(&["policy", "accept", "--dry-run"]);
        assert_eq!(trial.code, Some(1));
        assert_contains(&trial.stdout, effect);
        // Nothing is stored at that label.
        assert_lacks(trial.stdout, "- admin");
    }
    // A label comes and goes, with no data.
    for policy in [format!("{POLICY}guests = ['admin']"), POLICY.into()] {
        home.write("policy.toml", policy);
        assert_eq!(read().success(), "[null]");
    }
    home.write("policy.toml", CARD_TO_ADMIN);
    assert_contains(
        home.trapeze(&["policy", "accept"]).success(),
        "It is accepted.",
    );
    assert_eq!(read().success(), "[4111]");
    assert_eq!(
        events(&home, &["--kind", "operated"], 1)[0]["channel"],
        "accept"
    );
}

on_every_engine!(a_change_to_labels_in_use_is_explained_and_waits_to_be_accepted);

#[test]
fn an_application_runs_on_under_its_old_policy() {
    let home = Home::new().with_app(POLICY, "", &[]);
    let store = format!("sqlite://{}", home.path("store.db").display());
    let dev = home.with_variable("TRAPEZE_STORE", store).dev(&[]);
    dev.eval("card:bob", "await t.store.put('card', 4111)");
    dev.home.write("app/policy.toml", CARD_TO_ADMIN);
    dev.running.wait_for("card:{id} would flow to admin");
    for command in [
        &["deploy", "app"][..],
        &["deploy", "app", "--dry-run"],
        &["worker", "app"],
    ] {
        assert_contains(
            Output::of(&mut dev.command(command), b"").failure(),
            "trapeze policy accept",
        );
    }
    assert_eq!(dev.get("admin", "card"), json!(null));

    dev.home.trapeze(&["policy", "accept", "app"]).success();
    Output::of(&mut dev.command(&["deploy", "app"]), b"").success();
    assert_eq!(dev.get("admin", "card"), 4111);
}

#[test]
fn a_name_follows_the_file_and_a_label_that_comes_back_is_noticed() {
    let home = Home::new().with_policy(&format!("name = 'shop'\n{POLICY}"));
    Action::new(&home, "shop", &[]).run("card:bob", "", "await t.store.put('card', 4111)");
    home.write("moved.toml", "name = 'shop'\n[labels]\nadmin = []");
    assert_contains(
        home.trapeze(&["policy", "accept", "moved.toml"]).success(),
        "card:{id} is gone",
    );
    let trial = |name: &str| {
        home.write("policy.toml", format!("name = '{name}'\n{CARD_TO_ADMIN}"));
        home.trapeze(&["policy", "accept", "--dry-run"])
    };
    assert_contains(trial("shop").stdout, "card:{id} is new");
    trial("other").success();
}

#[test]
fn a_label_is_in_use_if_only_a_secret_a_grant_or_a_token_has_it() {
    for (command, usage) in [
        ("secret set pay --label org:acme", "(secrets: 1)"),
        ("user grant mailto:bob@example.com org:acme", "(grants: 1)"),
        (
            "token --user job --label org:acme",
            "(remembered logins: 1)",
        ),
    ] {
        let policy =
            |above| format!("edition = 2\n[labels]\n'org:{{org}}' = [{above}]\nstaff = []");
        let home = Home::new().with_policy(&policy(""));
        home.trapeze(&["policy", "accept"]).success();
        let arguments = command.split(' ');
        Output::of(home.command().args(arguments), b"a value").success();
        home.write("policy.toml", policy("'staff'"));
        assert_contains(
            home.trapeze(&["policy", "accept", "--dry-run"]).stdout,
            usage,
        );
    }
}
