//! The store on each database, with labels and keys that careless SQL would confuse.

use std::time::Duration;

use serde_json::{Value as Json, json};
use trapeze_monitor::sql;
use trapeze_monitor::store::{Author, Kind, RollbackTarget, Store, Value, Writer};
use trapeze_policy::{Label, Policy};

use crate::contents::{assert_counted, bytes, entries};
use crate::coverage::Coverage;
use crate::oracle::Oracle;
use crate::policies::{ACTIONS, Sample};
use crate::random::Random;
use crate::support::{Engine, TestDatabase, block_on};
use crate::{on_every_engine, random_for};

/// A careless collation takes several of these for one.
const KEYS: [&str; 7] = ["k", "K", "k ", "é", "e", "k\0x", "😀"];
const CLIENTS: &str = "public,members,client:al,client:a%,client:a_,client:AL,client:al ,client:1,client:01,card:al,\
                       owner,visa,top";
/// A careless pattern takes one of these organisations for another.
const MEMBERS: &str = "public,doc:a%2Fb/c,doc:a/b%2Fc,org:a,org:a/b,org:_,org:*,member:a/b,member:a/a,member:A/b,\
                       member:!%25/b,user:b,dm:b/b,dm:a/b,note:a/t/b,note:a/u/a,lead:a/t,craft:t,admin:a,admin:%,\
                       admin:[a],support";

fn shop() -> Sample {
    let labels = json!({
        "members": ["client:{id}"],
        "client:{id}": ["owner", "card:{id}"],
        "card:{id}": ["visa"],
        "owner": [],
        "visa": [],
    });
    Sample::new(
        json!({ "labels": labels }),
        &Vec::from_iter(CLIENTS.split(',')),
    )
}

/// A direct message is below both of its users, so two scopes of one family overlap.
fn tenants() -> Sample {
    let labels = json!({
        "doc:{org}/{doc}": ["org:{org}"],
        "org:{org}": ["member:{org}/{user}"],
        "user:{user}": ["member:{org}/{user}", "dm:{user}/{b}", "dm:{a}/{user}"],
        "member:{org}/{user}": ["admin:{org}"],
        "note:{org}/{team}/{user}": ["lead:{org}/{team}", "member:{org}/{user}", "craft:{team}"],
        "lead:{org}/{team}": ["admin:{org}"],
        "craft:{team}": [],
        "dm:{a}/{b}": [],
        "admin:{org}": ["support"],
        "support": [],
    });
    Sample::new(
        json!({ "edition": 2, "labels": labels }),
        &Vec::from_iter(MEMBERS.split(',')),
    )
}

#[derive(Clone)]
struct Write {
    label: Label,
    key: &'static str,
    value: Option<Value>,
    /// This makes the write a compare-and-set.
    expected: Option<Option<Value>>,
}

impl Write {
    fn generate(random: &mut Random, labels: &[Label], keys: &[&'static str]) -> Self {
        let json = Value {
            kind: Kind::Json,
            ..bytes("1")
        };
        let values = [
            None,
            None,
            Some(json),
            Some(bytes("1")),
            Some(bytes([0xff, 0])),
            Some(bytes("")),
        ];
        Self {
            label: random.pick(labels),
            key: random.pick(keys),
            value: random.pick(&values),
            expected: random.percent(30).then(|| random.pick(&values)),
        }
    }

    async fn apply(&self, writer: Writer<'_>, policy: &Policy) -> bool {
        let (permit, value) = (policy.write_store(&self.label), self.value.as_ref());
        let Some(expected) = &self.expected else {
            writer.write(&permit, self.key, value).await.unwrap();
            return true;
        };
        let is_expected = |seen: Option<&Value>| seen == expected.as_ref();
        writer
            .write_if(&permit, self.key, is_expected, value)
            .await
            .unwrap()
    }
}

/// The model's values are opaque, so any spelling that tells them apart will do.
fn spell(value: Option<&Value>) -> Json {
    json!(value.map(|it| format!("{:?} {:?}", it.kind, it.bytes)))
}

/// A `Model` has one activation at each label.
struct Model(Oracle);

impl Model {
    /// Empties the store. The store itself checks no `writers`, so the model is told none.
    fn load(&mut self, sample: &Sample) {
        let mut fields = sample.for_the_model();
        fields["policy"] = json!({ "labels": sample.file["labels"] });
        self.0.ask("load", fields);
        for label in &sample.labels {
            let user = json!({ "name": "user", "grants": [label.to_string()] });
            self.0.step(json!({ "choice": "request", "id": 0, "user": user, "action": "", "path": [], "input": "" }));
        }
    }

    fn reply(&mut self, label: &Label, request: &Json) -> Json {
        let effects = self.0.run(&label.to_string(), 0, 0, request);
        effects.of(0, "reply").unwrap().clone()
    }

    fn write(&mut self, write: &Write) -> bool {
        let mut request =
            json!({ "do": "write", "key": write.key, "value": spell(write.value.as_ref()) });
        if let Some(expected) = &write.expected {
            (request["do"], request["expected"]) =
                ("compare-and-set".into(), spell(expected.as_ref()));
        }
        self.reply(&write.label, &request) == "done"
    }

    async fn assert_lists_alike(
        &mut self,
        store: &Store,
        policy: &Policy,
        reader: &Label,
        prefix: &str,
    ) {
        let found = entries(store, policy, reader, prefix).await;
        let found = Vec::from_iter(found.iter().map(|(key, value)| (key, spell(Some(value)))));
        let expected = self.reply(
            reader,
            &json!({ "do": "list", "prefix": prefix, "limit": KEYS.len() }),
        );
        assert_eq!(json!(found), expected["entries"], "{reader}");
    }
}

async fn clear(store: &Store) {
    for table in ["facets", "writes", "dropped_facets", "label_usage"] {
        let delete = sql!("DELETE FROM ").then(sql!(table));
        store.0.execute(delete).await.unwrap();
    }
}

/// Runs each case on an empty store, with up to 50 writes to `keys`.
fn for_each(
    engine: Engine,
    keys: &[&'static str],
    mut check: impl AsyncFnMut(&Store, &Sample, Vec<Write>, &mut Random),
) {
    let database = TestDatabase::start(engine);
    let store = Store(database.connect());
    block_on(async {
        for case in 0..21 {
            let random = &mut random_for(case);
            let sample = match case % 7 {
                0 => tenants(),
                1 => Sample::generate(random, 2),
                _ => shop(),
            };
            let count = 1 + random.below(50);
            let writes = (0..count).map(|_| Write::generate(random, &sample.labels, keys));
            let writes = writes.collect();
            clear(&store).await;
            check(&store, &sample, writes, random).await;
        }
    });
}

fn every_reader_sees_what_the_model_says_after_every_write(engine: Engine) {
    let (mut model, mut coverage) = (Model(Oracle::start()), Coverage::default());
    for_each(engine, &KEYS, async |store, sample, writes, _| {
        let policy = &sample.policy;
        model.load(sample);
        for write in writes {
            let is_written = write.apply(store.writer(None), policy).await;
            assert_eq!(is_written, model.write(&write));
            let facets = store.facets(write.key.as_bytes()).await.unwrap();
            let rows = Vec::from_iter(
                facets
                    .iter()
                    .map(|it| (&it.label, spell(it.value.as_ref()))),
            );
            assert_eq!(
                json!(rows),
                model.0.ask("facets", json!({ "key": write.key }))
            );
            let is_stored = facets
                .last()
                .is_some_and(|it| it.label == (&write.label).into());
            match (&write.expected, &write.value) {
                (Some(_), _) => coverage.count("compare-and-set", &is_written.to_string()),
                (None, None) => coverage.count("a delete leaves a row", &is_stored.to_string()),
                (None, Some(_)) => {
                    coverage.count("a put leaves other facets", &(facets.len() > 1).to_string())
                }
            }
            for reader in &sample.labels {
                let found = store
                    .get(&policy.read_store(reader), write.key)
                    .await
                    .unwrap();
                let expected = model.reply(reader, &json!({ "do": "get", "key": write.key }));
                assert_eq!(spell(found.as_ref()), expected["value"], "{reader}");
                coverage.count("a read finds a value", &found.is_some().to_string());
                let prefix = if write.value.is_some() { "" } else { "k" };
                model
                    .assert_lists_alike(store, policy, reader, prefix)
                    .await;
            }
        }
        assert_counted(&store.0).await;
    });
    let subjects = [
        "compare-and-set",
        "a delete leaves a row",
        "a put leaves other facets",
        "a read finds a value",
    ];
    coverage.require(&subjects.map(|it| (it, &["true", "false"][..])));
}

/// The model has no quotas, so this checks directly that a label's usage does not depend on hidden writes.
fn removing_hidden_writes_leaves_a_readers_view_unchanged(engine: Engine) {
    for_each(engine, &KEYS, async |store, sample, writes, random| {
        let (policy, reader) = (&sample.policy, random.pick(&sample.labels));
        let mut views = Vec::new();
        for with_hidden in [true, false] {
            let mut answers = Vec::new();
            for write in &writes {
                if policy.flows_to(&write.label, &reader) {
                    answers.push(write.apply(store.writer(None), policy).await);
                } else if with_hidden {
                    write.apply(store.writer(None), policy).await;
                }
            }
            let usage = store.usage().await.unwrap();
            let own = usage.iter().find(|(label, _)| *label == reader.to_string());
            let used = own.map_or(0, |(_, usage)| usage.data);
            views.push((answers, used, entries(store, policy, &reader, "").await));
            clear(store).await;
        }
        assert_eq!(views[0], views[1]);
    });
}

fn after_each_rollback_it_is_as_if_those_writes_had_never_been_made(engine: Engine) {
    let mut model = Model(Oracle::start());
    // With few keys, they are overwritten often.
    for_each(engine, &KEYS[..2], async |store, sample, writes, random| {
        let mut made = Vec::new();
        for write in writes {
            let action = random.pick(&ACTIONS);
            let author = Author::new(action, "", Duration::from_secs(3600));
            if write.apply(store.writer(author), &sample.policy).await {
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
            model.load(sample);
            assert!(made.iter().all(|(write, _)| model.write(write)));
            for reader in &sample.labels {
                model
                    .assert_lists_alike(store, &sample.policy, reader, "")
                    .await;
            }
        }
    });
}

on_every_engine!(
    after_each_rollback_it_is_as_if_those_writes_had_never_been_made,
    every_reader_sees_what_the_model_says_after_every_write,
    removing_hidden_writes_leaves_a_readers_view_unchanged,
);
