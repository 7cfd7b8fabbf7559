//! Which labels may write where (G14).

use trapeze_policy::NameSpace;

use crate::{BOB, policy};

#[test]
fn the_longest_prefix_decides_who_writes_and_public_needs_naming() {
    let policy = policy(
        r#"
        [store."invoices/"]
        writers = ["org:{org}"]
        [store."invoices/inbox/"]
        writers = ["public", "member:acme/*"]
        [buckets.files]
        writers = []
        [buckets.free]
        [streams.events]
        writers = "public"
        "#,
    );
    for case @ (writer, place, refusal) in [
        ("org:acme", NameSpace::Key("invoices/1"), ""),
        (
            BOB,
            NameSpace::Key("invoices/1"),
            r#"[store."invoices/"] has writers = ["org:{org}"]; write at one of those labels, or add "member:{org}/{user}""#,
        ),
        ("doc:acme/1", NameSpace::Key("invoices/j"), "may not write"),
        ("top", NameSpace::Key("invoices/"), "may not write"),
        (BOB, NameSpace::Key("invoices"), ""),
        (BOB, NameSpace::Key("invoices/inbox/1"), ""),
        ("public", NameSpace::Key("invoices/inbox/1"), ""),
        (
            "org:acme",
            NameSpace::Key("invoices/inbox/1"),
            "may not write",
        ),
        (
            "public",
            NameSpace::Key("notes/1"),
            r#"add [store."notes/"] with writers = ["public"]"#,
        ),
        (BOB, NameSpace::Bucket("files"), "may not write"),
        (BOB, NameSpace::Bucket("files2"), ""),
        ("public", NameSpace::Bucket("free"), "public writes nowhere"),
        ("public", NameSpace::Stream("events"), ""),
        (
            "public",
            NameSpace::Workflow("events"),
            "public writes nowhere",
        ),
    ] {
        let found = policy
            .check_writer(&policy.label(writer).unwrap(), place)
            .err()
            .map(|it| it.to_string());
        assert!(
            found
                .as_ref()
                .map_or(refusal.is_empty(), |it| !refusal.is_empty()
                    && it.contains(refusal)),
            "{case:?}: {found:?}"
        );
    }
}
