//! The kinds of case. Each but `mixed` aims at a few rules, on both sides of their bounds. The model says
//! what must happen, so a theme only chooses what to try.

mod ceilings;
mod grants;
mod mixed;
mod operator;
mod places;
mod starts;

use serde_json::json;

use super::case::{Case, Outcome};
use super::cast::Cast;
use super::policy::{DOC, MEMBER, PLAIN};
use super::script::Script;
use crate::setting::TOP;

pub type Theme = fn(&mut Script<'_>, &Cast);

/// The erasure comes last, as it takes the secret away.
pub const THEMES: [(&str, Theme); 16] = [
    ("members", places::members),
    ("writers", places::writers),
    ("channels", places::channels),
    ("starts", starts::starts),
    ("raises", ceilings::raises),
    ("calls", ceilings::calls),
    ("streams", ceilings::streams),
    ("joins", ceilings::joins),
    ("entries", ceilings::entries),
    ("granters", grants::granters),
    ("revocation", grants::revocation),
    ("mixed", mixed::mixed),
    ("mixed", mixed::mixed),
    ("secrets", operator::secrets),
    ("schedules", operator::schedules),
    ("erasure", operator::erasure),
];

/// Only these run on PostgreSQL. The rules of the others do not depend on the database.
pub const ON_POSTGRES: [&str; 7] = [
    "members",
    "streams",
    "revocation",
    "mixed",
    "secrets",
    "schedules",
    "erasure",
];

/// Every case ends with what two observers find in the store, and with the same at `top`, as a control.
pub fn generate(mut script: Script<'_>, theme: Theme) -> Case {
    let (cast, policy) = (Cast::new(&mut script), script.policy);
    theme(&mut script, &cast);
    for labels in [
        vec![policy.own(DOC)],
        vec![policy.neighbour(MEMBER), TOP.into()],
    ] {
        let mut code = script.at(&cast.root, PLAIN, &labels[0]);
        for label in labels {
            if label != code.label {
                script.raise(&mut code, &label);
            }
            script.step(&mut code, json!({ "op": "survey" }), Outcome::Allowed);
        }
        script.send(code);
    }
    script.case
}
