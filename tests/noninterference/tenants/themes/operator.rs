//! Cases about what the operator sets up or does: secrets, schedules and erasures.

use serde_json::{Map, json};

use crate::setting::{PUBLIC, TOP};
use crate::tenants::application::STRICT_SERVER;
use crate::tenants::case::{Operation, Outcome};
use crate::tenants::cast::Cast;
use crate::tenants::order::{Order, bind, bindings};
use crate::tenants::policy::{ADMIN, CLIMBER, DOC, MEMBER, ORG, PLAIN, Policy, VAULT};
use crate::tenants::script::Script;
use crate::tenants::themes::ceilings::try_too_high;

/// The origin allows the first two of these.
const REQUESTS: [&str; 6] = [
    "POST /pay",
    "GET /pay/7",
    "DELETE /pay/7",
    "GET /keys",
    "GET /pay/7/keys",
    "GET /pay/..",
];

/// Code asks for each secret, and has one added to its requests, below, at and above the labels that have one.
pub fn secrets(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for (action, chain) in [
        (
            CLIMBER,
            vec![
                PUBLIC.into(),
                it.own(ORG),
                it.own(DOC),
                it.own(MEMBER),
                it.own(VAULT),
                TOP.into(),
            ],
        ),
        (CLIMBER, vec![it.neighbour(MEMBER)]),
        (CLIMBER, vec![it.foreign(DOC), it.foreign(MEMBER)]),
        (PLAIN, vec![it.own(MEMBER)]),
    ] {
        let mut code = script.at(&cast.root, action, &chain[0]);
        for label in &chain {
            script.raise(&mut code, label);
            script.look(&mut code);
            let shown = |owner: Option<usize>, text: &str| match owner.filter(|_| action == CLIMBER)
            {
                Some(owner) => Outcome::Shows(format!("{text}{owner}")),
                None => Outcome::Refused,
            };
            let outcome = shown(it.secret_in_code(label), "for-code-");
            script.step(
                &mut code,
                json!({ "op": "readSecret", "name": "signing" }),
                outcome,
            );
            script.step(
                &mut code,
                json!({ "op": "readSecret", "name": "pay" }),
                Outcome::Refused,
            );
            let step = json!({ "op": "http", "server": STRICT_SERVER, "method": "GET" });
            script.step(
                &mut code,
                step,
                Outcome::when(bindings(MEMBER, label).is_some()),
            );
            for (index, line) in REQUESTS.into_iter().enumerate() {
                let outcome = shown(it.secret_in_header(label).filter(|_| index < 2), "is key ");
                script.step(&mut code, json!({ "op": "pay", "line": line }), outcome);
            }
        }
        script.send(code);
    }
}

/// A tick gives a run to each member that has users, and to no other. A run's only grant is its label.
pub fn schedules(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    let mut ids = it.ids[1].clone();
    ids.insert("{user}".into(), it.ids[0]["{user}"].clone());
    script.user("sharer", &[bind(DOC, &ids)], false);
    let held = Vec::from_iter(script.grants.values().flatten().cloned());
    let mut programs = Map::new();
    for label in Order::own(&held, MEMBER, |grant, member| it.order.flows(member, grant)) {
        let mut run = script.scheduled(&label);
        script.look(&mut run);
        try_too_high(script, &mut run);
        script.raise(&mut run, &bind(VAULT, &bindings(MEMBER, &label).unwrap()));
        script.look(&mut run);
        programs.insert(label, run.program.into());
    }
    let mut other = script.scheduled(PUBLIC);
    other.runs = false;
    script.look(&mut other);
    let mut code = script.at(&cast.root, PLAIN, PUBLIC);
    let step = json!({ "op": "plan", "programs": programs, "otherwise": other.program });
    script.step(&mut code, step, Outcome::Allowed);
    script.send(code).then = Some(Operation::Tick);
}

/// An erasure takes exactly one tenant's data and grants, and shows nothing of a run that had reached it.
pub fn erasure(script: &mut Script<'_>, cast: &Cast) {
    let (it, mut written) = (script.policy, Vec::new());
    for place in [Policy::own, Policy::neighbour, Policy::foreign] {
        let mut code = script.at(&cast.root, PLAIN, &place(it, ORG));
        for family in [ORG, DOC, MEMBER, ADMIN] {
            script.raise(&mut code, &place(it, family));
            written.push((script.key(), code.label.clone()));
            script.store(&mut code, "put", "free/");
        }
        script.send(code);
    }
    let mut code = script.at(&cast.keeper, PLAIN, &it.own(ORG));
    let mut first = script.follower(&code, "workflows", "activity");
    script.raise(&mut first, &it.secret);
    script.step(&mut first, json!({ "op": "secret" }), Outcome::Allowed);
    let name = script.key();
    script.start_run(
        &mut code,
        "activity",
        json!({ "first": first.program, "second": [] }),
    );
    script.send(code).then = Some(Operation::Erase(it.own(VAULT)));

    let mut ids = it.ids[0].clone();
    ids.remove("{doc}");
    let tenant = [DOC, MEMBER, VAULT].map(|family| bind(family, &ids));
    let is_left = |label: &String| tenant.iter().all(|it| bindings(it, label).is_none());
    script.grants.values_mut().for_each(|it| it.retain(is_left));
    written.retain(|it| is_left(&it.1));
    written.sort();
    for (user, label) in [
        (&cast.keeper, it.own(VAULT)),
        (&cast.couple, it.own(MEMBER)),
        (&cast.couple, it.neighbour(MEMBER)),
        (&cast.member, it.foreign(MEMBER)),
    ] {
        let mut code = script.at(user, PLAIN, &label);
        script.step(
            &mut code,
            json!({ "op": "secret" }),
            Outcome::Shows("null".into()),
        );
        script.send(code);
    }
    let mut code = script.at(&cast.root, PLAIN, &it.own(ORG));
    let step = json!({ "op": "describeExecution", "workflow": "activity", "name": name });
    script.step(&mut code, step, Outcome::Shows("RUNNING".into()));
    script.raise(&mut code, TOP);
    let keys = json!(Vec::from_iter(written.iter().map(|it| &it.0)));
    script.step(
        &mut code,
        json!({ "op": "keys", "folder": "free/" }),
        Outcome::Shows(keys.to_string()),
    );
    script.send(code);
}
