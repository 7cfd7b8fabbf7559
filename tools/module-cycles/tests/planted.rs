//! Runs the check on small crates, with and without a planted cycle.
#![cfg(test)]

use std::fs;

/// Checks the crate whose root is `lib.rs`. A failure gives the cycles, or the error.
fn check(files: &[(&str, &str)]) -> Result<(), String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let report = match module_cycles::find(&folder.path().join("lib.rs")) {
        Ok(cycles) if cycles.is_empty() => return Ok(()),
        Ok(cycles) => cycles.join("\n"),
        Err(error) => error.to_string(),
    };
    Err(report.replace(&format!("{}/", folder.path().display()), ""))
}

/// Checks a crate in which `a` depends on `b`, and `b` has this text.
fn check_b(text: &str) -> Result<(), String> {
    let root = "mod a; mod b; mod c { pub struct C; } struct InRoot(a::A);
        pub use a::{A as Renamed, inner::*}; pub use c::*;";
    let a = "pub struct A(crate::b::B); pub mod inner { pub struct Inner; }
        #[macro_export] macro_rules! exported { () => {} }";
    check(&[("lib.rs", root), ("a.rs", a), ("b.rs", text)])
}

#[test]
fn a_cycle_is_printed_once_with_a_place_for_each_edge() {
    let printed = check(&[
        ("lib.rs", "mod outer;"),
        (
            "outer.rs",
            "mod a; mod b; mod c; mod d { use super::a::A; }",
        ),
        ("outer/a.rs", "\nuse super::b::B;"),
        ("outer/b/mod.rs", "mod deep;"),
        ("outer/b/deep.rs", "\n\nuse crate::outer::c::C;"),
        ("outer/c.rs", "fn f() { super::a::f() }"),
    ]);
    let expected = "outer::a -> outer::b at outer/a.rs:2
outer::b -> outer::c at outer/b/deep.rs:3
outer::c -> outer::a at outer/c.rs:1
";
    assert_eq!(printed.unwrap_err(), expected);
}

#[test]
fn every_way_to_name_a_sibling_is_a_dependency() {
    for text in [
        "use crate::a;",
        "use super::{c::C, a::{self as other}};",
        "use crate::a::*;",
        "use crate::Renamed;",
        "use crate::Inner;",
        "use super::*; struct B(Renamed);",
        "use super::*; struct B(a::A);",
        "use crate as root; struct B(root::a::A);",
        "mod deep { use super::super::a::A; }",
        "struct B(Vec<crate::a::A>);",
        "fn f() { use crate::a::A; }",
        "fn f() { println!(\"{}\", Some(crate::a::A)); }",
        "fn f() { crate::exported!(); }",
        "macro_rules! m { () => { $crate::a::A } }",
        "struct B(#[serde(with = \"crate::a\")] u8);",
        "#[cfg(not(test))] use crate::a::A;",
        "struct B(#[cfg(test)] u8, crate::a::A);",
    ] {
        let printed = check_b(text).expect_err(text);
        assert!(printed.contains("b -> a at b.rs:1"), "{text}: {printed}");
    }
}

#[test]
fn the_parents_items_other_crates_and_tests_are_no_dependency() {
    for text in [
        "use crate::{C, InRoot};",
        "use other::a::A;",
        "use super::*; fn f(a: u8) -> u8 { a }",
        "use super::*; struct Renamed; struct B(Renamed);",
        "/// See [`crate::a::A`].\nconst B: &str = \"crate::a::A\";",
        "#[cfg(test)] use crate::a::A;",
        "#[cfg(test)] mod tests { use crate::a::A; }",
        "#![cfg(test)] use crate::a::A;",
        "impl B { #[cfg(test)] fn f(_: crate::a::A) {} }",
        "fn f() { #[cfg(test)] crate::a::f(); }",
    ] {
        assert_eq!(check_b(text), Ok(()), "{text}");
    }
}

#[test]
fn a_module_that_cannot_be_read_fails_the_check() {
    for (root, expected) in [
        ("mod missing;", "reading missing/mod.rs"),
        ("\nstruct;", "lib.rs:2: "),
        ("#[path = \"lib.rs\"] mod a;", "#[path] is not supported"),
    ] {
        let printed = check(&[("lib.rs", root)]).expect_err(root);
        assert!(printed.contains(expected), "{printed}");
    }
}
