use crate::homes;
use crate::support::{Home, POLICY, assert_contains};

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
