//! HTTP Basic against the user database.

use std::fs;

use crate::support::{assert_contains, assert_lacks};
use crate::{WHO, assert_refused, basic, home, label_of};

const WRONG: &str = "the user name or password is wrong";

#[test]
fn a_user_can_log_in_from_being_added_until_being_removed() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    let header = basic("bob", "secret");
    assert_refused(&proxy, &header, WRONG);
    home.add_user("bob", "user:robert", "secret").success();
    assert_eq!(label_of(&proxy, &header), "user:robert");
    home.trapeze(&["user", "remove", "bob"]).success();
    assert_refused(&proxy, &header, WRONG);
}

#[test]
fn only_the_exact_name_and_password_work() {
    let home = home();
    home.add_user("bob", "user:bob", "secret").success();
    home.add_user("eve", "user:eve", "other").success();
    let proxy = home.action(WHO, &[]);
    assert_eq!(label_of(&proxy, &basic("bob", "secret")), "user:bob");
    for password in ["", "Secret", "secre", "secret ", "secret\0", "other"] {
        assert_refused(&proxy, &basic("bob", password), WRONG);
    }
    for name in ["", "Bob", "bob ", "bob\0", "b%", "b_b", "' OR ''='"] {
        assert_refused(&proxy, &basic(name, "secret"), WRONG);
    }
}

#[test]
fn a_password_keeps_its_colons_and_spaces_but_not_its_line_end() {
    let password = " pä:ss 🎪 ";
    let home = home();
    let piped = format!("\u{feff}{password}\r\n");
    home.add_user("zoë", "user:zoë", &piped).success();
    let proxy = home.action(WHO, &[]);
    assert_eq!(label_of(&proxy, &basic("zoë", password)), "user:zoë");
}

#[test]
fn credentials_that_are_not_a_name_and_a_password_are_refused() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    // Not base64; "bob" with no colon; not UTF-8.
    for header in ["Basic bob:secret", "Basic Ym9i", "Basic /zr/"] {
        assert_refused(&proxy, header, "Basic CREDENTIALS");
    }
}

#[test]
fn passwords_are_stored_only_as_argon2id_hashes() {
    let home = home();
    home.add_user("bob", "user:bob", "hunter2").success();
    let files = fs::read_dir(home.path("state")).unwrap();
    let stored = files.flat_map(|file| fs::read(file.unwrap().path()).unwrap());
    let stored: String = stored.map(char::from).collect();
    assert_contains(&stored, "$argon2id$");
    assert_lacks(&stored, "hunter2");
}

#[test]
fn a_login_that_has_worked_follows_a_new_password_and_label_at_once() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    for (label, password, stale) in [("user:bob", "old", "new"), ("admin", "new", "old")] {
        home.add_user("bob", label, password).success();
        assert_refused(&proxy, &basic("bob", stale), WRONG);
        for _ in 0..2 {
            assert_eq!(label_of(&proxy, &basic("bob", password)), label);
        }
        home.trapeze(&["user", "remove", "bob"]).success();
    }
}
