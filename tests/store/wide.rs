//! The store against a naive model of the faceted rules, under seeded random operations.

use std::collections::BTreeMap;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use trapeze_monitor::sql;
use trapeze_monitor::store::{Author, Kind, RollbackTarget, Store, Value, Writer};
use trapeze_policy::{Label, Policy};

use crate::support::{Engine, TestDatabase};
use crate::{POLICY, TENANTS, assert_counted, bytes, entries, on_every_engine};

const CLIENTS: [&str; 13] = [
    "public",
    "members",
    "client:al",
    "client:a%",
    "client:a_",
    "client:AL",
    "client:al ",
    "client:1",
    "client:01",
    "card:al",
    "owner",
    "visa",
    "top",
];
/// A careless pattern takes one of these organisations for another.
const MEMBERS: [&str; 22] = [
    "public",
    "doc:a%2Fb/c",
    "doc:a/b%2Fc",
    "org:a",
    "org:a/b",
    "org:_",
    "org:*",
    "member:a/b",
    "member:a/a",
    "member:A/b",
    "member:!%25/b",
    "user:b",
    "dm:b/b",
    "dm:a/b",
    "note:a/t/b",
    "note:a/u/a",
    "lead:a/t",
    "craft:t",
    "admin:a",
    "admin:%",
    "admin:[a]",
    "support",
];
type Labels = &'static [&'static str];
/// A careless collation takes several of these for one.
const KEYS: [&str; 7] = ["k", "K", "k ", "é", "e", "k\0x", "😀"];

#[derive(Debug, Clone)]
struct Write {
    label: &'static str,
    key: &'static str,
    value: Option<Value>,
    /// Makes it a compare-and-set.
    expected: Option<Option<Value>>,
}

fn writes(labels: Labels) -> impl Strategy<Value = Vec<Write>> {
    let json = Value {
        kind: Kind::Json,
        bytes: "1".into(),
    };
    let value = prop::sample::select(vec![
        None,
        Some(json),
        Some(bytes("1")),
        Some(bytes([0xff, 0])),
        Some(bytes("")),
    ]);
    let parts = (
        prop::sample::select(labels),
        prop::sample::select(&KEYS[..]),
        value.clone(),
        prop::option::weighted(0.3, value),
    );
    prop::collection::vec(
        parts.prop_map(|(label, key, value, expected)| Write {
            label,
            key,
            value,
            expected,
        }),
        1..50,
    )
}

/// Each key's sequence of labelled values, as the rules are written.
#[derive(Default)]
struct Model(BTreeMap<&'static str, Vec<(Option<Value>, Label)>>);

impl Model {
    fn read(&self, policy: &Policy, reader: &Label, key: &str) -> Option<Value> {
        let is_visible = |(_, label): &&(_, Label)| policy.flows_to(label, reader);
        self.0.get(key)?.iter().rfind(is_visible)?.0.clone()
    }

    fn write(&mut self, policy: &Policy, write: &Write) -> bool {
        let label = policy.label(write.label).unwrap();
        if write
            .expected
            .as_ref()
            .is_some_and(|expected| *expected != self.read(policy, &label, write.key))
        {
            return false;
        }
        let facets = self.0.entry(write.key).or_default();
        facets.retain(|(_, older)| !policy.flows_to(&label, older));
        facets.push((write.value.clone(), label));
        true
    }

    fn entries(&self, policy: &Policy, reader: &Label, prefix: &str) -> Vec<(String, Value)> {
        let keys = self.0.keys().filter(|key| key.starts_with(prefix));
        keys.filter_map(|key| Some((key.to_string(), self.read(policy, reader, key)?)))
            .collect()
    }
}

async fn apply(store: Writer<'_>, policy: &Policy, write: &Write) -> bool {
    let label = policy.label(write.label).unwrap();
    let writer = policy.write_store(&label);
    let Some(expected) = &write.expected else {
        return store
            .write(&writer, write.key, write.value.as_ref())
            .await
            .map(|()| true)
            .unwrap();
    };
    let is_expected = |seen: Option<&Value>| seen == expected.as_ref();
    store
        .write_if(&writer, write.key, is_expected, write.value.as_ref())
        .await
        .unwrap()
}

/// Runs `case` on an empty store for each generated input.
fn for_each<Inputs: Strategy>(
    engine: Engine,
    inputs: impl Fn(Labels) -> Inputs,
    case: impl AsyncFn(&Store, &Policy, Labels, Inputs::Value),
) {
    let database = TestDatabase::start(engine);
    let store = Store(database.connect());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    for (text, labels, cases) in [(POLICY, &CLIENTS[..], 16), (TENANTS, &MEMBERS[..], 5)] {
        let policy = Policy::parse("policy.toml", text).unwrap();
        let settings = ProptestConfig {
            cases,
            rng_seed: RngSeed::Fixed(2),
            failure_persistence: None,
            max_shrink_time: 20_000,
            ..ProptestConfig::default()
        };
        let outcome = TestRunner::new(settings).run(&inputs(labels), |input| {
            runtime.block_on(async {
                for table in ["facets", "writes", "dropped_facets", "label_usage"] {
                    store
                        .0
                        .execute(sql!("DELETE FROM ").then(sql!(table)))
                        .await
                        .unwrap();
                }
                case(&store, &policy, labels, input).await;
            });
            Ok(())
        });
        outcome.unwrap();
    }
}

fn every_reader_sees_what_the_model_says_after_every_write(engine: Engine) {
    for_each(engine, writes, async |store, policy, labels, writes| {
        let mut model = Model::default();
        for write in writes {
            assert_eq!(
                apply(store.writer(None), policy, &write).await,
                model.write(policy, &write)
            );
            for reader in labels.iter().map(|text| policy.label(text).unwrap()) {
                let found = store
                    .get(&policy.read_store(&reader), write.key)
                    .await
                    .unwrap();
                assert_eq!(found, model.read(policy, &reader, write.key), "{reader}");
                let prefix = if write.value.is_some() { "" } else { "k" };
                assert_eq!(
                    entries(store, policy, &reader, prefix).await,
                    model.entries(policy, &reader, prefix),
                    "{reader}"
                );
            }
            let rows = store
                .0
                .fetch(sql!("SELECT count(*) FROM facets WHERE kind > 0"))
                .await
                .unwrap()[0]
                .integer(0)
                .unwrap();
            let values = model
                .0
                .values()
                .flatten()
                .filter(|(value, _)| value.is_some());
            assert_eq!(rows as usize, values.count());
        }
        assert_counted(&store.0).await;
    });
}

fn removing_hidden_writes_leaves_a_readers_view_unchanged(engine: Engine) {
    for_each(
        engine,
        |labels| (writes(labels), prop::sample::select(labels)),
        async |store, policy, _, (writes, reader)| {
            let reader = policy.label(reader).unwrap();
            let mut views = Vec::new();
            for with_hidden in [true, false] {
                let mut answers = Vec::new();
                for write in &writes {
                    if policy.flows_to(&policy.label(write.label).unwrap(), &reader) {
                        answers.push(apply(store.writer(None), policy, write).await);
                    } else if with_hidden {
                        apply(store.writer(None), policy, write).await;
                    }
                }
                let usage = store.usage().await.unwrap();
                let own = usage.iter().find(|(label, _)| *label == reader.to_string());
                let used = own.map_or(0, |(_, usage)| usage.data);
                views.push((answers, used, entries(store, policy, &reader, "").await));
                store.0.execute(sql!("DELETE FROM facets")).await.unwrap();
                store
                    .0
                    .execute(sql!("DELETE FROM label_usage"))
                    .await
                    .unwrap();
            }
            assert_eq!(views[0], views[1]);
        },
    );
}

/// More facets of one key than one query fetches, and as many labels as docs/limits.md allows.
fn wide_policies_and_crowded_keys_are_listed_rightly(engine: Engine) {
    let teams = (0..9000).map(|number| format!("team{number} = ['owner']\n"));
    let families = (0..1000).map(|number| format!("'family{number}:{{id}}' = ['owner']\n"));
    let named: String = teams.chain(families).collect();
    let policy = Policy::parse("policy.toml", &format!("{}{named}", POLICY)).unwrap();
    let database = TestDatabase::start(engine);
    let store = Store(database.connect());
    crate::support::block_on(async {
        let write = async |label: &str, key: &str| {
            let permit = policy.write_store(&policy.label(label).unwrap());
            store
                .write(&permit, key, Some(&bytes(label)))
                .await
                .unwrap();
        };
        for number in 0..300 {
            write(&format!("client:{}", number * 7 % 300), "b").await;
        }
        // `visa` is hidden from the owner, and the teams are apart, so each key keeps all its facets.
        for (key, labels) in [
            ("a", ["team1", "team8999", "team2", "visa"]),
            ("c", ["family999:x", "team4000", "team0", "visa"]),
        ] {
            for label in labels {
                write(label, key).await;
            }
        }
        let owner = policy.label("owner").unwrap();
        let expected = [("a", "team2"), ("b", "client:293"), ("c", "team0")]
            .map(|(key, label)| (key.into(), bytes(label)));
        assert_eq!(entries(&store, &policy, &owner, "").await, expected);
        let found = store.get(&policy.read_store(&owner), "a").await;
        assert_eq!(found.unwrap(), Some(bytes("team2")));
        write("public", "a").await;
        write("public", "b").await;
        assert_eq!(
            store.get(&policy.read_store(&owner), "b").await.unwrap(),
            Some(bytes("public"))
        );
    });
    assert_eq!(database.query("SELECT count(*) FROM facets"), Some(6));
}

fn after_each_rollback_it_is_as_if_those_writes_had_never_been_made(engine: Engine) {
    const ACTIONS: [&str; 3] = ["first", "second", "third"];
    let authors = prop::collection::vec(prop::sample::select(&ACTIONS[..]), 50);
    for_each(
        engine,
        |labels| (writes(labels), authors.clone()),
        async |store, policy, labels, (writes, authors)| {
            let mut made = Vec::new();
            for (mut write, action) in writes.into_iter().zip(authors) {
                // Few keys, so that they are overwritten often.
                write.key = KEYS[write.key.len() % 2];
                let author = Author::new(action, "", Duration::from_secs(3600));
                if apply(store.writer(author), policy, &write).await {
                    made.push((
                        Write {
                            expected: None,
                            ..write
                        },
                        action,
                    ));
                }
            }
            for action in ACTIONS {
                let suspect = RollbackTarget {
                    with_effects: true,
                    action: Some(action.into()),
                    activation: None,
                    since: 0,
                };
                for (key, writes) in store.writes_of(&suspect).await.unwrap() {
                    store.undo(&key, &writes, false).await.unwrap();
                }
                assert_counted(&store.0).await;
                made.retain(|(_, author)| *author != action);
                let mut model = Model::default();
                assert!(made.iter().all(|(write, _)| model.write(policy, write)));
                for reader in labels.iter().map(|text| policy.label(text).unwrap()) {
                    let found = entries(store, policy, &reader, "").await;
                    assert_eq!(found, model.entries(policy, &reader, ""), "{reader}");
                }
            }
        },
    );
}

on_every_engine!(
    after_each_rollback_it_is_as_if_those_writes_had_never_been_made,
    every_reader_sees_what_the_model_says_after_every_write,
    removing_hidden_writes_leaves_a_readers_view_unchanged,
    wide_policies_and_crowded_keys_are_listed_rightly,
);
