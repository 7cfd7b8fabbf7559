//! Many proxies on one database.

use std::sync::atomic::{AtomicUsize, Ordering};

use trapeze_monitor::audit::Watch;
use trapeze_monitor::store::{Author, Store, Value};

use crate::support::{Engine, TestDatabase, block_on, eventually};
use crate::{assert_counted, bytes, on_every_engine, policy};

/// Each has a connection of its own, and all begin with an empty database, so they race to migrate.
fn together<T: Send>(
    database: &TestDatabase,
    count: usize,
    work: impl AsyncFn(Store, usize) -> T + Sync,
) -> Vec<T> {
    let (start, work) = (&std::sync::Barrier::new(count), &work);
    std::thread::scope(|scope| {
        let spawn = |index| {
            let store = Store(database.connect());
            scope.spawn(move || {
                start.wait();
                block_on(work(store, index))
            })
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

fn number(value: Option<&Value>) -> usize {
    value.map_or(0, |value| {
        str::from_utf8(&value.bytes).unwrap().parse().unwrap()
    })
}

fn a_counter_loses_no_increment_while_hidden_labels_write_its_key(engine: Engine) {
    const INCREMENTS: usize = 40;
    let (database, policy) = (TestDatabase::start(engine), policy());
    let totals = together(&database, 6, async |store, index| {
        let label = policy
            .label(
                [
                    "client:al",
                    "client:al",
                    "client:al",
                    "client:bo",
                    "client:bo",
                    "visa",
                ][index],
            )
            .unwrap();
        let permits = (&policy.read_store(&label), &policy.write_store(&label));
        let mut highest = 0;
        for _ in 0..INCREMENTS {
            if index == 5 {
                store
                    .write(permits.1, "counter", Some(&bytes("999")))
                    .await
                    .unwrap();
                continue;
            }
            loop {
                let seen = store.get(permits.0, "counter").await.unwrap();
                highest = number(seen.as_ref()) + 1;
                let next = bytes(highest.to_string());
                if store
                    .write_if(
                        permits.1,
                        "counter",
                        |now| now == seen.as_ref(),
                        Some(&next),
                    )
                    .await
                    .unwrap()
                {
                    break;
                }
            }
        }
        highest
    });
    assert_eq!(totals[..3].iter().max(), Some(&(3 * INCREMENTS)));
    assert_eq!(totals[3..5].iter().max(), Some(&(2 * INCREMENTS)));
}

/// Whichever write of a key is last for `top` is last for everyone who can see it.
fn writers_at_different_labels_agree_on_one_order(engine: Engine) {
    const WRITERS: [&str; 6] = [
        "public",
        "members",
        "client:al",
        "client:bo",
        "card:al",
        "owner",
    ];
    const KEYS: usize = 60;
    let (database, policy) = (TestDatabase::start(engine), policy());
    // Unlike a barrier, it does not wait for ever for a writer that has failed.
    let arrived = AtomicUsize::new(0);
    together(&database, WRITERS.len(), async |store, index| {
        let permit = policy.write_store(&policy.label(WRITERS[index]).unwrap());
        for key in 0..KEYS {
            arrived.fetch_add(1, Ordering::SeqCst);
            eventually("all are at this key", || {
                arrived.load(Ordering::SeqCst) >= (key + 1) * WRITERS.len()
            });
            store
                .write(&permit, &key.to_string(), Some(&bytes(WRITERS[index])))
                .await
                .unwrap();
        }
    });
    let store = Store(database.connect());
    let readers = [&WRITERS[..], &["visa", "top"]].concat();
    let flows = |from: &str, to: &str| {
        policy.flows_to(&policy.label(from).unwrap(), &policy.label(to).unwrap())
    };
    let mut winners = std::collections::HashSet::new();
    block_on(async {
        for key in 0..KEYS {
            let mut seen = Vec::new();
            for reader in &readers {
                let value = store
                    .get(
                        &policy.read_store(&policy.label(reader).unwrap()),
                        key.to_string(),
                    )
                    .await;
                seen.push((
                    *reader,
                    String::from_utf8(value.unwrap().unwrap().bytes.into()).unwrap(),
                ));
            }
            winners.insert(seen[readers.len() - 1].1.clone());
            // Peel the order off from its end. Some write must always be last for all that are left.
            while !seen.is_empty() {
                let is_last = |writer: &&String| {
                    seen.iter()
                        .all(|(reader, other)| !flows(writer, reader) || other == *writer)
                };
                let last = seen.iter().map(|(_, writer)| writer).find(is_last).cloned();
                let last = last.unwrap_or_else(|| panic!("no order explains {seen:?}"));
                seen.retain(|(_, writer)| *writer != last);
            }
        }
    });
    assert!(winners.len() > 1, "the writers did not race");
}

fn racing_writers_lose_no_write_from_the_history(engine: Engine) {
    let database = TestDatabase::start(engine);
    together(&database, 4, async |store, _| {
        let (policy, value) = (policy(), bytes("1"));
        let permit = policy.write_store(&policy.label("client:al").unwrap());
        for key in 0..50 {
            let author = Author::new("racer", "", std::time::Duration::from_secs(3600));
            store
                .writer(author)
                .write(&permit, &key.to_string(), Some(&value))
                .await
                .unwrap();
        }
    });
    let counts = [
        "SELECT count(*) FROM writes",
        "SELECT count(*) FROM (SELECT DISTINCT store_key, position FROM dropped_facets) AS each_one",
    ];
    assert_eq!(
        counts.map(|count| database.query(count)),
        [Some(200), Some(150)]
    );
}

/// Each writer drops the others' facets, and trims a history that the others add to.
fn racing_writers_neither_deadlock_nor_miscount(engine: Engine) {
    const WRITERS: [&str; 6] = [
        "public",
        "public",
        "members",
        "client:al",
        "client:al",
        "owner",
    ];
    let database = TestDatabase::start(engine);
    let text = format!("{}[history]\nsize = '8kB'", crate::POLICY);
    let policy = trapeze_policy::Policy::parse("policy.toml", &text).unwrap();
    together(&database, WRITERS.len(), async |store, index| {
        let label = policy.label(WRITERS[index]).unwrap();
        let watch = std::sync::Arc::new(Watch::new("racer", "", label.to_string()));
        for round in 0..40 {
            let author = Author::new("racer", "", std::time::Duration::from_secs(3600));
            let value = ((round + index) % 4 > 0).then(|| bytes(vec![0; round + index]));
            let (writer, key) = (
                store.writer(author).watched(Some(watch.clone())),
                round * (index + 1) % 5,
            );
            writer
                .write(
                    &policy.write_store(&label),
                    &key.to_string(),
                    value.as_ref(),
                )
                .await
                .unwrap();
        }
    });
    block_on(assert_counted(&database.connect()));
    assert!(database.query("SELECT count(*) FROM history_gaps") > Some(0));
    assert!((1..=12).contains(&database.query("SELECT count(*) FROM audit_events").unwrap()));
}

on_every_engine!(
    racing_writers_neither_deadlock_nor_miscount,
    racing_writers_lose_no_write_from_the_history,
    a_counter_loses_no_increment_while_hidden_labels_write_its_key,
    writers_at_different_labels_agree_on_one_order
);
