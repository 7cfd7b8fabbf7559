//! Cases in which users' grants change.

use serde_json::json;

use crate::tenants::case::Outcome;
use crate::tenants::cast::Cast;
use crate::tenants::policy::{ADMIN, DOC, GRANTER, IMPOSTOR, MEMBER, ORG, PLAIN, VAULT};
use crate::tenants::script::{Script, Waiter};

/// The user tries to start at `label`, and is sent mail from there.
fn try_grant(script: &mut Script<'_>, cast: &Cast, user: &str, label: &str) {
    let mut code = script.at(user, PLAIN, label);
    script.look(&mut code);
    script.send(code);
    let mut code = script.at(&cast.root, PLAIN, label);
    script.look(&mut code);
    script.mail(&mut code, user);
    script.send(code);
}

/// Only the pinned granter, on a user's own request, gives what that user may give.
pub fn granters(script: &mut Script<'_>, cast: &Cast) {
    let (it, to) = (script.policy, &cast.newcomer);
    // The secret decides whether code that is not trusted tries to give an observer a grant.
    for (action, is_called) in [(PLAIN, false), (IMPOSTOR, false), (GRANTER, true)] {
        let mut code = script.at(
            &cast.root,
            if is_called { PLAIN } else { action },
            &it.own(VAULT),
        );
        let mut giver = if is_called {
            code.next(action, Waiter::Action)
        } else {
            code.clone()
        };
        script.look(&mut giver);
        script.perhaps(&mut giver, |script, giver| {
            script.change_grant(giver, "give", to, &it.own(DOC))
        });
        script.change_grant(&mut giver, "revoke", &cast.guest, &it.own(DOC));
        script.sign_up(&mut giver, "admin");
        match is_called {
            true => script.call(&mut code, giver),
            false => code = giver,
        }
        script.send(code);
    }
    try_grant(script, cast, to, &it.own(DOC));
    for user in [&cast.guest, &cast.outsider, &cast.keeper, &cast.admin] {
        let mut code = script.at(user, GRANTER, &it.own(ORG));
        for label in [
            it.own(ADMIN),
            it.own(VAULT),
            it.own(DOC),
            it.own(MEMBER),
            it.foreign(MEMBER),
        ] {
            script.change_grant(&mut code, "give", to, &label);
        }
        script.send(code);
        try_grant(script, cast, to, &it.own(MEMBER));
    }
    let mut code = script.at(&cast.colleague, GRANTER, &it.own(ORG));
    for family in ["bank", "admin"] {
        script.sign_up(&mut code, family);
    }
    script.send(code);
}

/// A revocation stops a token that names the label, mail, and a run that was waiting.
pub fn revocation(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    let (org, label) = (it.own(ORG), it.own(MEMBER));
    for user in [&cast.member, &cast.couple] {
        let mut code = script.at(user, PLAIN, &org);
        let mut second = script.follower(&code, "workflows", "callback");
        let before = script.grants.clone();
        script
            .grants
            .get_mut(user)
            .unwrap()
            .retain(|it| *it != label);
        script.raise(&mut second, &label);
        script.look(&mut second);
        script.grants = before;
        script.start_run(
            &mut code,
            "callback",
            json!({ "first": [], "second": second.program }),
        );
        script.send(code);
        for revoker in [&cast.outsider, &cast.admin] {
            let mut code = script.at(revoker, GRANTER, &org);
            script.change_grant(&mut code, "revoke", user, &label);
            script.send(code);
            try_grant(script, cast, user, &label);
        }
        let mut code = script.at(&cast.guest, PLAIN, &org);
        script.step(
            &mut code,
            json!({ "op": "sendTaskSuccess" }),
            Outcome::Allowed,
        );
        script.send(code);
    }
    let mut code = script.at(&cast.keeper, GRANTER, &org);
    script.change_grant(&mut code, "revoke", &cast.keeper, &it.own(VAULT));
    script.raise(&mut code, &it.own(VAULT));
    script.send(code);
    try_grant(script, cast, &cast.keeper, &it.own(VAULT));
}
