use crate::homes;
use crate::support::{Home, Output, POLICY, assert_contains, assert_lacks};

#[test]
fn check_lists_the_labels_and_says_what_becomes_of_anonymous_callers() {
    for home in homes() {
        let report = home.trapeze(&["policy", "check"]).success();
        for part in ["user:{id}", "card:{id}", "admin", "callers are refused."] {
            assert_contains(&report, part);
        }
        home.write("open.toml", "[labels]\n[auth]\nanonymous = true");
        for file in ["open.toml", "--policy=open.toml"] {
            let report = home.trapeze(&["policy", "check", file]).success();
            assert_contains(&report, "open.toml is valid.");
            assert_contains(&report, "Anonymous callers run as public.");
        }
        assert!(!home.path("state").exists());
    }
}

#[test]
fn explain_gives_the_chain_or_the_reason_and_an_exit_status_to_match() {
    for home in homes() {
        for (from, to, status, reason) in [
            ("admin", "admin", 0, "they are the same label"),
            ("user:bob", "card:bob", 0, ": user:bob -> card:bob"),
            ("public", "admin", 0, "public -> every user:{id} -> admin"),
            ("admin", "user:bob", 1, "above it (user:bob -> admin)"),
            ("user:bob", "card:eve", 1, "neither is above the other"),
            ("card:bob", "admin", 1, "flows only to: card:bob, top"),
        ] {
            let output = home.trapeze(&["policy", "explain", from, to]);
            assert_contains(&output.stdout, reason);
            assert_eq!(output.code, Some(status), "{from} to {to}");
        }
    }
}

#[test]
fn explain_tells_a_question_it_cannot_answer_from_a_no() {
    let home = Home::new().with_policy(POLICY);
    let output = home.trapeze(&["policy", "explain", "user:bob", "admn"]);
    assert_contains(&output.stderr, "did you mean \"admin\"?");
    assert_eq!((output.code, &*output.stdout), (Some(2), ""));
}

#[test]
fn commands_find_the_policy_of_an_application_and_of_the_current_folder() {
    let home = Home::new();
    home.write(
        "app/trapeze.toml",
        "name = \"shop\"\npolicy = \"labels.toml\"",
    );
    home.write("app/labels.toml", POLICY);
    let code = home.write(
        "label.js",
        "const main = async () => [await require('trapeze').label()];",
    );
    let run = ["run", code.to_str().unwrap(), "--as", "admin"];
    for (command, expected) in [
        (&["token", "--label", "admin"][..], "ey"),
        (
            &["policy", "explain", "user:bob", "admin"],
            "user:bob -> admin",
        ),
        (&["policy", "check"], "card:{id}"),
        (&["policy", "graph"], "<svg"),
        (&run, "[\"admin\"]"),
    ] {
        let named = home.trapeze(&[command, &["--policy", "app"]].concat());
        assert_contains(named.success(), expected);
        let inside = Output::of(
            home.command().current_dir(home.path("app")).args(command),
            b"",
        );
        assert_contains(inside.success(), expected);
        assert_contains(home.trapeze(command).failure(), "--policy");
    }
    home.trapeze(&["token", "app", "--label", "admin"])
        .success();
    let mut add = home.command();
    add.current_dir(home.path("app"))
        .args(["user", "add", "ann", "--label", "admin"]);
    Output::of(&mut add, b"password").success();
    home.write("app/trapeze.toml", "name = \"shop\"");
    assert_contains(
        home.trapeze(&["token", "app", "--label", "admin"])
            .failure(),
        "has no policy",
    );
}

#[test]
fn check_gives_the_right_digest_for_a_stale_one() {
    let pinning = |digest: &str| {
        format!(
            "{POLICY}[declassifiers.eval]\nhigh = \"admin\"\nlow = \"public\"\ndigest = \"{digest}\""
        )
    };
    let home = Home::new().with_app(&pinning(&format!("sha256:{:064}", 0)), "", &[]);
    let digest = home.trapeze(&["policy", "digest", "app/eval.js"]).success();
    let said = |subject| {
        let output = home.trapeze(&["policy", "check", subject]);
        assert_eq!(output.code, Some(0), "{output:#?}");
        output.stderr
    };
    for subject in ["app", "app/policy.toml"] {
        assert_contains(said(subject), &format!("digest = \"{digest}\""));
    }
    home.write("app/policy.toml", pinning(&digest));
    assert_lacks(said("app"), "digest");
    home.write("alone.toml", pinning(&digest));
    assert_contains(said("alone.toml"), "not checked");
    assert!(!home.path("state").exists());
}
