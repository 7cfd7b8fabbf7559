use crate::homes;
use crate::support::{Home, Output, POLICY, assert_contains};

fn add_with_email(home: &Home, name: &str, email: &str) -> Output {
    let arguments = ["user", "add", name, "--label", "admin", "--email", email];
    Output::of(home.command().args(arguments), b"secret\n")
}

#[test]
fn users_are_added_listed_in_order_and_removed() {
    for home in homes() {
        let list = || home.trapeze(&["user", "list"]).success();
        assert_eq!(list(), "");
        add_with_email(&home, "zoë", "z@shop.test").success();
        home.add_user("bob", "user:bob", "secret").success();
        assert_eq!(list(), "bob\tuser:bob\t\nzoë\tadmin\tz@shop.test");
        home.trapeze(&["user", "remove", "bob"]).success();
        assert_eq!(list(), "zoë\tadmin\tz@shop.test");
        let again = home.trapeze(&["user", "remove", "bob"]);
        assert_contains(again.failure(), "there is no user \"bob\"");
    }
}

#[test]
fn a_user_who_cannot_be_added_changes_nothing() {
    let home = Home::new().with_policy(POLICY);
    add_with_email(&home, "ann", "ann@shop.test").success();
    for (name, label, password, cause) in [
        ("ann", "user:ann", "other", "this name already"),
        ("", "admin", "secret", "1 to 255 bytes"),
        ("a:b", "admin", "secret", "a colon"),
        ("a\tb", "admin", "secret", "control characters"),
        ("bob ", "admin", "secret", "a space"),
        ("bob", "usr:bob", "secret", "did you mean \"user:bob\"?"),
        ("bob", "admin", "\r\n", "the password is empty"),
        ("bob", "admin", "one\ntwo\n", "on one line"),
        ("bob", "admin", &"x".repeat(100_000), "longer than"),
    ] {
        assert_contains(home.add_user(name, label, password).failure(), cause);
    }
    for (email, cause) in [
        ("ann@shop.test", "another user has this email"),
        ("Ann@Shop.test", "another user has this email"),
        ("bob", "is not an address"),
        ("bob@shop.test, eve@shop.test", "is not an address"),
    ] {
        assert_contains(add_with_email(&home, "bob", email).failure(), cause);
    }
    let list = home.trapeze(&["user", "list"]).success();
    assert_eq!(list, "ann\tadmin\tann@shop.test");
}
