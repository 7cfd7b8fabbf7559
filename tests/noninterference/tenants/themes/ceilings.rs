//! Cases about how far code may rise (G13), and who gets its result.

use serde_json::json;

use crate::setting::TOP;
use crate::tenants::case::Outcome;
use crate::tenants::cast::{Cast, labels};
use crate::tenants::order::bind;
use crate::tenants::policy::{
    ADMIN, CLIMBER, DECLASSIFIER, DOC, MEMBER, ORG, PLAIN, RAISED, SEQUENCE, TOPIC, VAULT,
};
use crate::tenants::script::{Code, Script, Waiter};

/// Tries to rise to every nearby label that is above the code's own and out of its reach.
pub fn try_too_high(script: &mut Script<'_>, code: &mut Code) {
    for label in labels(script.policy) {
        if script.policy.order.flows(&code.label, &label) && !script.may_reach(code, &label) {
            script.raise(code, &label);
        }
    }
}

fn climb(script: &mut Script<'_>, code: &mut Code, to: &str) {
    try_too_high(script, code);
    script.raise(code, to);
    script.look(code);
}

/// A user waits for code that raises, with and without `up_to`.
pub fn raises(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for (user, action, to) in [
        (&cast.keeper, PLAIN, it.own(VAULT)),
        (&cast.guest, PLAIN, it.own(DOC)),
        (&cast.guest, CLIMBER, it.own(VAULT)),
        (&cast.guest, CLIMBER, it.foreign(TOPIC)),
        (&cast.member, CLIMBER, it.own(MEMBER)),
        (&cast.colleague, CLIMBER, it.neighbour(VAULT)),
        (&cast.admin, CLIMBER, it.own(ADMIN)),
        (&cast.outsider, CLIMBER, it.own(VAULT)),
    ] {
        let mut code = script.at(user, action, &it.own(ORG));
        climb(script, &mut code, &to);
        script.send(code);
    }
    // The first raise is free, and the second is not.
    let mut code = script.at(&cast.guest, CLIMBER, &it.own(ORG));
    script.raise(&mut code, &it.own(DOC));
    climb(script, &mut code, &it.secret);
    script.send(code);
}

/// A callee has its user's ceiling and its own `up_to`, and no raise is free for an action that waits.
pub fn calls(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for (user, action) in [
        (&cast.keeper, PLAIN),
        (&cast.guest, CLIMBER),
        (&cast.guest, PLAIN),
    ] {
        let mut code = script.at(user, action, &it.own(ORG));
        let mut callee = script.callee(&code, PLAIN, Waiter::Action, None);
        climb(script, &mut callee, &it.secret);
        script.call(&mut code, callee);
        for label in [it.own(MEMBER), it.neighbour(VAULT), TOP.into()] {
            let mut callee = script.callee(&code, PLAIN, Waiter::Nobody, Some(&label));
            climb(script, &mut callee, &it.own(VAULT));
            script.call(&mut code, callee);
        }
        script.send(code);
    }
    for (user, is_waited_for) in [
        (&cast.keeper, true),
        (&cast.guest, true),
        (&cast.guest, false),
    ] {
        let mut code = script.at(user, CLIMBER, &it.own(ORG));
        let mut first = if is_waited_for {
            code.clone()
        } else {
            code.next(CLIMBER, Waiter::Nobody)
        };
        climb(script, &mut first, &it.own(MEMBER));
        let mut second = first.clone();
        (second.action, second.program) = (PLAIN, Vec::new());
        climb(script, &mut second, &it.own(VAULT));
        first.parameters["later"] = json!([second.program]);
        (first.action, first.is_doomed) = (SEQUENCE, second.is_doomed);
        match is_waited_for {
            true => code = first,
            false => script.call(&mut code, first),
        }
        script.send(code);
    }
}

/// Users with different ceilings publish from one label, while the first record's consumer holds up their lane.
pub fn streams(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    let users = [
        &cast.outsider,
        &cast.guest,
        &cast.keeper,
        &cast.colleague,
        &cast.admin,
    ];
    for (index, user) in users.into_iter().enumerate() {
        let mut code = script.at(user, CLIMBER, &it.own(ORG));
        let mut consumer = script.follower(&code, "streams", "events");
        if index == 0 {
            script.step(
                &mut consumer,
                json!({ "op": "waitFor", "key": "go" }),
                Outcome::Allowed,
            );
        }
        climb(script, &mut consumer, &it.secret);
        script.publish(&mut code, "events", &consumer);
        let is_last = index + 1 == users.len();
        if is_last {
            script.step(
                &mut code,
                json!({ "op": "put", "key": "go" }),
                Outcome::Allowed,
            );
        }
        script.send(code).is_overlapped = !is_last;
    }
}

/// The task after two branches runs at their join, if the user may read that.
pub fn joins(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    let mut ids = it.ids[0].clone();
    ids.insert("{doc}".into(), it.ids[1]["{doc}"].clone());
    let docs = [it.own(DOC), bind(DOC, &ids)];
    let reader = script.user("reader", &docs, false);
    for (user, ends) in [
        (&cast.member, docs.clone()),
        (&reader, docs),
        (&cast.couple, [it.own(MEMBER), it.neighbour(MEMBER)]),
        (&cast.keeper, [it.own(DOC), it.own(VAULT)]),
    ] {
        let mut code = script.at(user, PLAIN, &it.own(ORG));
        let mut second = script.follower(&code, "workflows", "fork");
        let items = ends.each_ref().map(|end| {
            let mut branch = second.clone();
            climb(script, &mut branch, end);
            branch.program
        });
        match it.order.join(&ends[0], &ends[1]) {
            Some(join) if script.may_reach(&second, &join) => second.label = join,
            _ => second.runs = false,
        }
        script.look(&mut second);
        let name = script.key();
        script.start_run(
            &mut code,
            "fork",
            json!({ "items": items, "second": second.program }),
        );
        script.send(code);
        let mut code = script.at(&cast.guest, PLAIN, &it.own(DOC));
        let step = json!({ "op": "describeExecution", "workflow": "fork", "name": name });
        script.step(&mut code, step, Outcome::Allowed);
        script.send(code);
    }
}

/// `runs_at` and a declassifier find their label from the user's grants.
pub fn entries(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for user in [&cast.guest, &cast.keeper, &cast.couple, &cast.admin] {
        let mut code = script.at(user, RAISED, &it.own(ORG));
        script.look(&mut code);
        script.send(code);
    }
    let mut code = script.at(&cast.member, PLAIN, &it.foreign(ORG));
    let mut callee = script.callee(&code, RAISED, Waiter::Nobody, None);
    script.look(&mut callee);
    script.call(&mut code, callee);
    script.send(code);
    for (user, from, to) in [
        (&cast.keeper, it.own(ORG), it.own(VAULT)),
        (&cast.keeper, it.own(VAULT), it.own(VAULT)),
        (&cast.member, it.own(MEMBER), it.own(MEMBER)),
        (&cast.admin, it.own(ORG), it.own(ADMIN)),
    ] {
        let mut code = script.at(user, PLAIN, &from);
        script.raise(&mut code, &to);
        script.look(&mut code);
        let mut callee = script.callee(&code, DECLASSIFIER, Waiter::Action, None);
        script.look(&mut callee);
        try_too_high(script, &mut callee);
        script.call(&mut code, callee);
        script.send(code);
    }
}
