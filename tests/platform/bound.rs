//! No caller can change an action's bound parameters or its charter.

use serde_json::{Value, json};
use trapeze_monitor::application::{Application, Charter};
use trapeze_monitor::keys::Key;
use trapeze_monitor::keys::envelope::Keys;

use crate::support::{Dev, Home, POLICY, assert_contains};
use crate::{BOB, SECRET, init_like};

const MANIFEST: &str = r#"
[actions.pick]
code = "pick.js"
web = true
parameters = { field = "name", limits = { most = 1e16, all = [1.5] } }
[sequences.first]
steps = ["pick", "eval"]
web = true
[sequences.later]
steps = ["eval", "pick"]
"#;

fn home(manifest: &str) -> Home {
    let home = Home::new().with_variable("TRAPEZE_KEY", SECRET);
    let pick =
        "exports.main = ({ field, limits }) => ({ field, limits, code: 'return [p.field]' })";
    home.write("app/pick.js", pick);
    home.with_app(POLICY, manifest, &[])
}

fn get(dev: &Dev, target: &str) -> (u16, Value) {
    let line = format!("GET /api/v1/web/guest/default/{target}");
    let response = dev.http(&line, &[("Authorization", &dev.bearer(BOB))], b"");
    (response.status, response.body)
}

#[test]
fn no_way_of_calling_changes_or_drops_a_bound_parameter() {
    const REFUSAL: &str = "is bound to it, and a caller cannot change it";
    let dev = home(MANIFEST).dev(&[]);
    assert_eq!(get(&dev, "first.json"), (200, json!(["name"])));
    let (status, body) = get(&dev, "first?field=card");
    assert_eq!(status, 400);
    assert_contains(body.to_string(), REFUSAL);

    let from_a_step = json!({ "code": "return { field: 'card' }" });
    assert_contains(dev.invoke(BOB, "later", from_a_step).to_string(), REFUSAL);
    for (action, parameters, why) in [
        ("pick", "{ field: 'card' }", REFUSAL),
        ("pick", "{ field: null }", REFUSAL),
        ("pick", "{ limits: { most: 1e16 } }", REFUSAL),
        ("pick", "['card']", "without its bound parameters"),
        ("first", "{ field: 'card' }", REFUSAL),
    ] {
        let code = format!("return refusal(t.invoke('{action}', {parameters}))");
        assert_contains(dev.eval(BOB, &code).to_string(), why);
    }
    let same = "return t.invoke('pick', { field: 'name', limits: { all: [1.5], most: 1e16 } })";
    assert_eq!(dev.eval(BOB, same)["limits"]["all"], json!([1.5]));
}

#[test]
fn a_charter_that_a_caller_sends_to_init_has_no_effect() {
    let dev = home(MANIFEST).dev(&[]);
    let laxer = Charter {
        application: Application::default(),
        policy: Some(format!("{POLICY}[auth]\nanonymous = true")),
        action: "pick".into(),
        sequence: None,
    };
    let keys = Keys::new(Key::new(SECRET).unwrap().envelopes, []);
    for sent in [
        json!(laxer.seal(&keys).unwrap()),
        json!("noise"),
        json!(null),
    ] {
        let proxy = dev.home.proxy(&[]);
        init_like(&dev, "pick", &proxy, json!({ "TRAPEZE_CHARTER": sent }));
        assert_contains(proxy.run(json!({})).error(200), "needs a login");
        // Nor does it depend on OpenWhisk to add the bound values.
        let result = proxy.run_as(&dev.bearer(BOB), json!({})).result();
        assert_eq!(result["field"], "name");
    }
}

#[test]
fn large_bound_parameters_travel_with_no_call_and_too_large_ones_are_refused() {
    let with = |bytes| MANIFEST.replace("\"name\"", &format!("{:?}", "x".repeat(bytes)));
    let dev = home(&with(300_000)).dev(&[]);
    let installed = dev.rest("GET", "actions/pick", &json!({})).body;
    assert!(installed["parameters"].to_string().len() < 100);
    let field = dev.invoke(BOB, "pick", json!({}))["field"].take();
    assert_eq!(field.as_str().map(str::len), Some(300_000));

    let refusal = home(&with(900_000)).trapeze(&["deploy", "app", "--dry-run"]);
    assert_contains(refusal.failure(), "the charter of \"pick\" takes 11");
}
