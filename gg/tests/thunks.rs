//! Fuzzes the thunk parser. `PROPTEST_CASES` sets how many inputs each test gets.
#![cfg(test)]

use std::path::{Component, Path};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use trapeze_gg::{Hash, Input, Reference, Thunk};

fn name() -> impl Strategy<Value = String> {
    let part = prop_oneof![6 => "[a-c é=#]{1,3}", 1 => "(\\.|\\.\\.||\0)"];
    vec(part, 1..4).prop_map(|parts| parts.join("/"))
}

fn input(start: &'static str) -> impl Strategy<Value = Input> {
    (0..4u8, proptest::option::of(name())).prop_map(move |(number, name)| Input {
        source: Hash::of(format!("{start}{number}").as_bytes())
            .unwrap()
            .into(),
        name: name.filter(|name| !name.is_empty()),
    })
}

prop_compose! {
    /// Generates thunks, most of which are valid.
    fn thunk()(
        program in input(""),
        values in vec(input(""), 0..3),
        thunks in vec(input("##GGTHUNK##"), 0..2),
        arguments in vec("[a-c =é}]{0,5}", 1..3),
        outputs in vec(name(), 1..3),
        links in vec(name(), 0..2),
        timeout in any::<u32>(),
    ) -> Thunk {
        let source: Reference = program.source.clone();
        Thunk {
            variables: vec![format!("A=@{{GGHASH:{source}}}")],
            links: links.into_iter().map(|name| (name, source.clone())).collect(),
            program: source,
            executables: vec![program],
            arguments, values, thunks, outputs, timeout,
        }
    }
}

/// Asserts that a thunk which parses names no file outside its working directory, and is the same
/// after it has been written and read again.
fn assert_harmless(bytes: &[u8]) {
    let Ok(thunk) = Thunk::parse(bytes) else {
        return;
    };
    let inputs = thunk
        .blobs()
        .filter(|it| it.in_image().is_none())
        .chain(&thunk.thunks);
    let names = inputs
        .filter_map(|it| it.name.as_ref())
        .chain(&thunk.outputs);
    for name in names.chain(thunk.links.iter().map(|(name, _)| name)) {
        let mut parts = Path::new(name).components();
        assert!(
            parts.all(|part| matches!(part, Component::Normal(_) | Component::CurDir)),
            "{name}"
        );
    }
    let written = thunk.to_bytes().unwrap();
    assert_eq!(Thunk::parse(&written).unwrap().to_bytes().unwrap(), written);
}

fn valid() -> impl Strategy<Value = Vec<u8>> {
    thunk().prop_filter_map("it is invalid", |thunk| thunk.to_bytes().ok())
}

proptest! {
    #![proptest_config(ProptestConfig { max_local_rejects: u32::MAX, ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_can_be_read(bytes in valid()) {
        Thunk::parse(&bytes).unwrap();
        assert_harmless(&bytes);
    }

    #[test]
    fn a_damaged_thunk_is_refused_or_harmless(
        mut bytes in valid(),
        changes in vec((any::<Index>(), prop_oneof![any::<u8>(), Just(b'.'), Just(b'/')], 0..4), 1..5),
    ) {
        for (at, byte, how) in changes {
            let at = at.index(bytes.len());
            match how {
                0 => bytes.insert(at, byte),
                1 => bytes.truncate(at + 1),
                _ => bytes[at] = byte,
            }
            assert_harmless(&bytes);
        }
    }

    #[test]
    fn noise_is_refused_or_harmless(noise in vec(any::<u8>(), 0..200)) {
        assert_harmless(&[b"##GGTHUNK##", &noise[..]].concat());
        if let Ok(reference) = String::from_utf8_lossy(&noise).parse::<Reference>() {
            assert_eq!(reference.to_string().as_bytes(), noise);
        }
    }
}
