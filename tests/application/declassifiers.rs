use serde_json::{Value, json};

use crate::support::{Dev, Home, POLICY, assert_contains, assert_lacks};
use crate::{ALICE, BOB, CARD};

const TELL: &str = "const t = require('trapeze');
exports.main = async ({ news }) => (await t.store.put('news', news), { at: await t.label() });";

fn dev(table: &str) -> Dev {
    let home = Home::new().with_app(POLICY, "", &[("tell", TELL)]);
    let digest = home.trapeze(&["policy", "digest", "app/tell.js"]).success();
    let policy = format!("{POLICY}[declassifiers.tell]\n{table}\ndigest = {digest:?}");
    home.write("app/policy.toml", policy);
    home.dev(&[])
}

fn audit(dev: &Dev) -> Vec<Value> {
    let lines = dev
        .home
        .trapeze(&["audit", "--json", "--kind", "declassified"])
        .success();
    assert_lacks(&lines, "paid");
    let entries = lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap());
    (entries.map(|it: Value| json!([it["action"], it["from"], it["to"]]))).collect()
}

#[test]
fn a_fixed_low_label_is_reached_only_from_between_the_two_and_each_use_is_audited() {
    let dev = dev("high = \"admin\"\nlow = \"public\"");
    let call = "return t.invoke('tell', { news: 'paid' })";
    assert_eq!(dev.eval(CARD, call), json!({ "at": CARD }));
    assert_eq!(dev.get(BOB, "news"), json!(null));
    assert_eq!(dev.eval(ALICE, call), json!({ "at": "public" }));
    assert_eq!(dev.get(BOB, "news"), json!("paid"));
    assert_eq!(audit(&dev), [json!(["tell", ALICE, "public"])]);
}

#[test]
fn a_low_label_that_is_bound_to_the_user_follows_the_request_through_a_raise() {
    let dev = dev("high = \"admin\"\nlow = \"user:{id}\"");
    let tell = "{ code: 'await t.invoke(`tell`, { news: `paid`, user: `bob`, id: `bob` })' }";
    dev.eval(
        ALICE,
        &format!("await t.invoke('eval', {tell}, {{ label: 'admin' }})"),
    );
    dev.until_stored(ALICE, "news", &json!("paid"));
    assert_eq!(dev.get(BOB, "news"), json!(null));
    // Somebody who logs in at the high label is no member of the family.
    assert_eq!(
        dev.invoke("admin", "tell", json!({ "news": 1 })),
        json!({ "at": "admin" })
    );
    assert_eq!(audit(&dev), [json!(["tell", "admin", ALICE])]);
}

#[test]
fn the_caller_chooses_the_member_where_the_policy_says_so() {
    let dev = dev("high = \"admin\"\nlow = \"user:{id}\"\nid_parameter = \"to\"");
    let tell = |from, to: Value| dev.invoke(from, "tell", json!({ "news": "paid", "to": to }));
    assert_eq!(tell(ALICE, json!("bob")), json!({ "at": ALICE }));
    assert_eq!(tell("admin", json!("bob")), json!({ "at": BOB }));
    assert_contains(tell("admin", json!(null))["error"].to_string(), "to");
    assert_eq!(audit(&dev), [json!(["tell", "admin", BOB])]);
}

#[test]
fn a_direct_one_serves_a_users_own_request_and_no_actions_call() {
    let dev = dev("high = \"admin\"\nlow = \"public\"\ndirect = true");
    let forged = "return t.invoke('tell', { news: 1, __ow_method: 'post', __ow_headers: {} })";
    assert_eq!(dev.eval(ALICE, forged), json!({ "at": ALICE }));
    assert_eq!(
        dev.invoke(ALICE, "tell", json!({ "news": 1 })),
        json!({ "at": "public" })
    );
}

#[test]
fn a_direct_one_with_a_label_serves_only_users_at_that_label() {
    let dev = dev("high = \"admin\"\nlow = \"public\"\ndirect = \"admin\"");
    let at = |label| dev.invoke(label, "tell", json!({ "news": 1 }))["at"].take();
    assert_eq!([at(ALICE), at("admin")], [ALICE, "public"]);
    let called = dev.eval("admin", "return t.invoke('tell', { news: 1 })");
    assert_eq!(called, json!({ "at": "admin" }));
}

#[test]
fn a_caller_can_neither_replace_nor_drop_a_bound_parameter() {
    let dev = dev("high = \"admin\"\nlow = \"public\"");
    dev.home.add_to_manifest("parameters = { news = 1 }");
    dev.running.wait_for("is reloaded");
    for (parameters, why) in [
        ("{ news: 2 }", "cannot change it"),
        ("[]", "without its bound"),
    ] {
        let said = dev.eval(
            ALICE,
            &format!("return refusal(t.invoke('tell', {parameters}))"),
        );
        assert_contains(said.to_string(), why);
    }
    assert_eq!(audit(&dev), [] as [Value; 0]);
}

#[test]
fn changed_code_gains_nothing() {
    let dev = dev("high = \"admin\"\nlow = \"public\"");
    dev.home.write("app/tell.js", format!("{TELL}\n"));
    dev.running.wait_for("is reloaded");
    assert_contains(dev.log(), "does not match its digest");
    assert_eq!(
        dev.invoke(ALICE, "tell", json!({ "news": 1 })),
        json!({ "at": ALICE })
    );

    // Nor does other code under its name, put there with the namespace key.
    let mut action = dev.rest("GET", "actions/tell", &json!({})).body;
    action["exec"]["code"] = TELL.replace("'news'", "'all'").into();
    assert_eq!(
        dev.rest("PUT", "actions/tell?overwrite=true", &action)
            .status,
        200
    );
    assert_eq!(
        dev.invoke(ALICE, "tell", json!({ "news": 1 })),
        json!({ "at": ALICE })
    );
    assert_eq!(audit(&dev), [] as [Value; 0]);
}

#[test]
fn the_graph_of_an_application_has_its_labels_and_declassifiers() {
    let dev = dev("high = \"admin\"\nlow = \"public\"");
    let svg = dev.home.trapeze(&["policy", "graph", "app"]).success();
    for part in ["<svg", "user:{id}", "admin", "tell", "</svg>"] {
        assert_contains(&svg, part);
    }
}
