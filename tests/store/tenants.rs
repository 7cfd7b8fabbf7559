//! What an organisation's admin costs the database, counted as in `cost`.

use std::sync::Arc;

use trapeze_monitor::store::{Range, Store};
use trapeze_policy::Policy;

use crate::cost::work_done;
use crate::support::{Engine, TestDatabase, block_on, fill_organisations};
use crate::{TENANTS, bytes, on_every_engine};

async fn work_with(members: i64, engine: Engine) -> Vec<i64> {
    let server = TestDatabase::start(engine);
    let (store, steps) = (Store(server.connect()), Arc::default());
    let policy = Policy::parse("policy.toml", TENANTS).unwrap();
    let label = |text| policy.label(text).unwrap();
    fill_organisations(&store.0, members).await;
    let admin = policy.read_store(&label("admin:acme"));
    let mut totals = vec![work_done(&store.0, engine, &steps).await];
    for (key, is_present) in [("shared/0", true), ("drafts/7", true), ("none", false)] {
        assert_eq!(
            store.get(&admin, key).await.unwrap().is_some(),
            is_present,
            "{key}"
        );
        totals.push(work_done(&store.0, engine, &steps).await);
    }
    for (prefix, expected) in [("drafts/", 100), ("shared/", 10)] {
        let (mut listing, mut count) = (store.list(&admin, Range::starting_with(prefix), 10), 0);
        while count < 100 && listing.next().await.unwrap().is_some() {
            count += 1;
        }
        assert_eq!(count, expected, "{prefix}");
        totals.push(work_done(&store.0, engine, &steps).await);
    }
    // A shared write has to find the members' facets of its key, which it replaces.
    let shared = policy.write_store(&label("org:acme"));
    store
        .write(&shared, "drafts/7", Some(&bytes("new")))
        .await
        .unwrap();
    totals.push(work_done(&store.0, engine, &steps).await);
    totals.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

fn an_admin_costs_the_same_with_10_members_and_with_100_000(engine: Engine) {
    let [few, many] = [10, 100_000].map(|members| block_on(work_with(members, engine)));
    println!("{few:?} {many:?}");
    assert!(few[0] > 0 && few[3] > 0, "nothing was counted: {few:?}");
    // A server's planner may glance at the ends of an index.
    let is_same = |(few, many): (&i64, &i64)| *many <= few + few / 10 + 10;
    // MySQL reads one full batch of the first crowded key, and then a few facets of each.
    let crowded = if engine == Engine::MariaDb {
        256 + 10 * 10
    } else {
        0
    };
    let allowed = Vec::from_iter(
        few.iter()
            .zip([0, 0, 0, 0, crowded, 0])
            .map(|(few, more)| few + more),
    );
    assert!(allowed.iter().zip(&many).all(is_same), "{few:?} {many:?}");
    // Nor does the key that all 10,000 organisations have cost more than a draft.
    assert!(few[0] <= 2 * few[1] + 10, "{few:?}");
}

on_every_engine!(an_admin_costs_the_same_with_10_members_and_with_100_000);
