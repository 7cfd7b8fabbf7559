//! A case of random requests, for what the other themes did not think of.

use serde_json::json;

use crate::tenants::cast::{Cast, labels};
use crate::tenants::policy::{CLIMBER, FOLDERS, PLAIN, RAISED};
use crate::tenants::script::{Code, Script, Waiter};

const REQUESTS: usize = 5;
const STEPS: usize = 4;
const DEPTH: usize = 2;

pub fn mixed(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    for _ in 0..REQUESTS {
        let user = script.random.pick(&cast.tenants());
        let mut readable = labels(it);
        readable.retain(|label| it.order.may_read(&script.grants[user], label));
        let (action, label) = (
            script.random.pick(&[PLAIN, CLIMBER]),
            script.random.pick(&readable),
        );
        let mut code = script.at(user, action, &label);
        program(script, cast, &mut code, DEPTH);
        script.send(code);
    }
}

fn program(script: &mut Script<'_>, cast: &Cast, code: &mut Code, depth: usize) {
    script.look(code);
    for _ in 0..STEPS {
        match script.random.below(10) {
            0..3 => {
                let to = target(script, code);
                script.raise(code, &to);
                script.look(code);
            }
            3..6 if depth > 0 && code.runs && !code.is_doomed => {
                set_off(script, cast, code, depth - 1)
            }
            _ => script.perhaps(code, |script, code| effect(script, cast, code)),
        }
    }
}

/// A label above the code's own, which is as often within its reach as it is any.
fn target(script: &mut Script<'_>, code: &Code) -> String {
    let (mut above, must_reach) = (labels(script.policy), script.random.percent(50));
    above.retain(|it| {
        script.policy.order.flows(&code.label, it) && (!must_reach || script.may_reach(code, it))
    });
    above.push(code.label.clone());
    script.random.pick(&above)
}

fn effect(script: &mut Script<'_>, cast: &Cast, code: &mut Code) {
    let random = &mut script.random;
    let (folder, user, server) = (
        random.pick(&FOLDERS),
        random.pick(&cast.tenants()),
        random.below(2),
    );
    match random.below(3) {
        0 => script.store(code, "put", folder),
        1 => script.mail(code, user),
        _ => script.tcp(code, server),
    }
}

fn set_off(script: &mut Script<'_>, cast: &Cast, code: &mut Code, depth: usize) {
    let action = script.random.pick(&[PLAIN, CLIMBER, RAISED]);
    match script.random.below(5) {
        0 => {
            let mut consumer = script.follower(code, "streams", "guarded");
            // A batch runs in one activation, so a raise would change the label of the records after it.
            script.look(&mut consumer);
            effect(script, cast, &mut consumer);
            script.publish(code, "guarded", &consumer);
        }
        1 => {
            let mut first = script.follower(code, "workflows", "chain");
            program(script, cast, &mut first, depth);
            let mut second = first.next(PLAIN, Waiter::Nobody);
            program(script, cast, &mut second, 0);
            script.start_run(
                code,
                "chain",
                json!({ "first": first.program, "second": second.program }),
            );
        }
        kind => {
            let waiter = if kind == 2 {
                Waiter::Action
            } else {
                Waiter::Nobody
            };
            let label = (kind == 3).then(|| target(script, code));
            let mut callee = script.callee(code, action, waiter, label.as_deref());
            program(script, cast, &mut callee, depth);
            script.call(code, callee);
        }
    }
}
