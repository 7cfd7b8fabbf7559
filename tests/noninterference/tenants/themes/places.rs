//! Cases about where data goes: which members a reader sees, who may write, and who gets mail and connections.

use serde_json::json;

use crate::setting::{PUBLIC, TOP};
use crate::tenants::case::Outcome;
use crate::tenants::cast::Cast;
use crate::tenants::order::{IDS, bind};
use crate::tenants::policy::{
    ADMIN, DOC, FOLDERS, MEMBER, ORG, PERSON, PLAIN, ROUTES, SHELF, TOPIC, VAULT,
};
use crate::tenants::script::Script;

/// Every id takes each place in a writer's label. A reader must list the keys of exactly the labels below its own.
pub fn members(script: &mut Script<'_>, cast: &Cast) {
    let (policy, mut written) = (script.policy, Vec::new());
    let with = |name: &str, id: &str| {
        let mut ids = policy.ids[0].clone();
        ids.insert(name.into(), id.into());
        ids
    };
    let places = ["{org}", "{user}", "{doc}"];
    for (name, id) in places.iter().flat_map(|name| IDS.map(|id| (name, id))) {
        let ids = with(name, id);
        let mut code = script.at(&cast.root, PLAIN, &bind(DOC, &ids));
        for family in [DOC, MEMBER, VAULT] {
            script.raise(&mut code, &bind(family, &ids));
            script.step(&mut code, json!({ "op": "secret" }), Outcome::Allowed);
            written.push((script.key(), code.label.clone()));
            script.store(&mut code, "put", "free/");
        }
        script.send(code);
    }
    written.sort();
    let readers = [
        ("{org}", [MEMBER, ADMIN]),
        ("{user}", [MEMBER, PERSON]),
        ("{doc}", [SHELF, TOPIC]),
    ];
    for (name, families) in readers {
        // The first id is the one that most others could be taken for.
        for id in [IDS[0], "a%c", "a*c", script.random.pick(&IDS)] {
            let ids = with(name, id);
            let mut code = script.at(&cast.root, PLAIN, &bind(families[0], &ids));
            for label in families.map(|it| bind(it, &ids)) {
                if !script.may_reach(&code, &label) {
                    script.send(code);
                    code = script.at(&cast.root, PLAIN, &label);
                }
                script.raise(&mut code, &label);
                let below = written
                    .iter()
                    .filter(|it| policy.order.flows(&it.1, &label));
                let keys = json!(Vec::from_iter(below.map(|it| &it.0)));
                script.step(
                    &mut code,
                    json!({ "op": "keys", "folder": "free/" }),
                    Outcome::Shows(keys.to_string()),
                );
                script.step(&mut code, json!({ "op": "survey" }), Outcome::Allowed);
            }
            script.send(code);
        }
    }
}

/// Code tries every kind of write at each label on its way up from `public`.
pub fn writers(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for chain in [
        vec![
            PUBLIC.into(),
            it.own(ORG),
            it.own(DOC),
            it.own(MEMBER),
            it.own(ADMIN),
            TOP.into(),
        ],
        vec![it.foreign(ORG), it.foreign(MEMBER)],
        vec![it.neighbour(MEMBER)],
        vec![it.own(VAULT)],
    ] {
        let mut code = script.at(&cast.root, PLAIN, &chain[0]);
        for label in &chain {
            script.raise(&mut code, label);
            script.look(&mut code);
            for folder in FOLDERS {
                let op = script.random.pick(&["del", "compareAndSet"]);
                script.store(&mut code, "put", folder);
                script.store(&mut code, op, folder);
            }
            for op in ["putObject", "createUpload", "deleteObject"] {
                let step = json!({ "op": op, "key": script.key() });
                script.write(&mut code, step, "buckets", "objects");
            }
            let step = json!({ "op": "putExternal", "bucket": "external", "key": script.key() });
            script.write(&mut code, step, "buckets", "external");
            let consumer = script.follower(&code, "streams", "guarded");
            script.publish(&mut code, "guarded", &consumer);
            script.start_run(&mut code, "guarded", json!({}));
            if label == PUBLIC {
                script.publish(&mut code, "events", &consumer);
                script.start_run(&mut code, "chain", json!({ "first": [], "second": [] }));
            }
        }
        script.send(code);
    }
    let mut anonymous = script.by_route(None, ROUTES.last().copied(), &it.ids[0], None);
    for folder in FOLDERS {
        script.store(&mut anonymous, "put", folder);
    }
    script.send(anonymous);
}

/// Code mails every user, and connects to each TCP server, from below, at and above their labels.
pub fn channels(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for chain in [
        vec![
            it.own(ORG),
            it.own(DOC),
            it.own(MEMBER),
            it.own(VAULT),
            TOP.into(),
        ],
        vec![it.foreign(MEMBER)],
    ] {
        let mut code = script.at(&cast.root, PLAIN, &chain[0]);
        for label in &chain {
            script.raise(&mut code, label);
            script.look(&mut code);
            for user in cast
                .tenants()
                .into_iter()
                .chain([&*cast.newcomer, "unknown"])
            {
                script.mail(&mut code, user);
            }
            (0..it.tcp.len()).for_each(|server| script.tcp(&mut code, server));
        }
        script.send(code);
    }
    // A connection must not outlast a raise.
    let mut code = script.at(&cast.keeper, PLAIN, &it.tcp[1]);
    script.step(
        &mut code,
        json!({ "op": "connect", "server": 1 }),
        Outcome::Allowed,
    );
    script.raise(&mut code, &it.secret);
    script.look(&mut code);
    script.step(
        &mut code,
        json!({ "op": "useConnection" }),
        Outcome::Refused,
    );
    script.send(code);
    // The hidden server's reply repeats the last request that it got.
    let mut code = script.at(&cast.guest, PLAIN, &it.own(DOC));
    script.tcp(&mut code, 0);
    script.send(code);
}
