//! A case about the label at which a request starts.

use crate::tenants::cast::{Cast, labels};
use crate::tenants::policy::{DOC, MEMBER, ORG, PLAIN, ROUTES};
use crate::tenants::script::{Script, Waiter};

const RANDOM_REQUESTS: usize = 8;

pub fn starts(script: &mut Script<'_>, cast: &Cast) {
    let it = script.policy;
    let [org, mine, doc, delete, settings, open] = ROUTES.map(Some);
    let Cast {
        guest,
        member,
        colleague,
        couple,
        admin,
        outsider,
        newcomer,
        ..
    } = cast;
    let [guest, member, colleague, couple, admin, outsider, newcomer] =
        [guest, member, colleague, couple, admin, outsider, newcomer].map(|it| Some(&**it));
    let mut requests = vec![
        (guest, org, None),
        (newcomer, org, None),
        (None, org, None),
        (None, open, None),
        (None, None, None),
        (newcomer, None, None),
        (member, mine, None),
        (guest, mine, None),
        (couple, mine, None),
        (couple, mine, Some(it.own(MEMBER))),
        (admin, mine, Some(it.own(MEMBER))),
        (colleague, mine, Some(it.own(MEMBER))),
        (member, mine, Some(it.foreign(MEMBER))),
        (guest, doc, None),
        (colleague, doc, None),
        (admin, delete, None),
        (member, delete, None),
        (outsider, delete, None),
        (admin, settings, None),
        (outsider, settings, Some(it.own(ORG))),
        (outsider, settings, Some(it.foreign(ORG))),
        (colleague, None, None),
        (guest, None, None),
        (guest, None, Some(it.own(DOC))),
        (guest, None, Some(it.secret.clone())),
    ];
    for _ in 0..RANDOM_REQUESTS {
        let random = &mut script.random;
        let chosen = random.percent(30).then(|| random.pick(&labels(it)));
        requests.push((
            Some(random.pick(&cast.tenants())),
            Some(random.pick(&ROUTES)),
            chosen,
        ));
    }
    for (user, route, chosen) in requests {
        let mut code = script.by_route(user, route, &it.ids[0], chosen.as_deref());
        script.look(&mut code);
        script.send(code);
    }
    // A call can imitate a web request, and then needs what the route needs.
    for user in [&cast.admin, &cast.outsider] {
        let mut code = script.at(user, PLAIN, &it.own(ORG));
        let mut callee = script.callee(&code, PLAIN, Waiter::Action, None);
        callee.parameters = script.web_request(delete.unwrap(), &it.ids[0]);
        callee.runs = it.has_needs(&script.grants[user], delete.unwrap(), &code.label);
        script.look(&mut callee);
        script.call(&mut code, callee);
        script.send(code);
    }
}
