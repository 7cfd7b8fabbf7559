//! The store under a policy of very many labels.

use trapeze_monitor::store::Store;
use trapeze_policy::Policy;

use crate::support::{Engine, TestDatabase};
use crate::{POLICY, bytes, entries, on_every_engine};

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

on_every_engine!(wide_policies_and_crowded_keys_are_listed_rightly);
