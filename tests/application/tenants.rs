//! Edition 2 from end to end: starting labels, free raises, ceilings (G13) and writers (G14).

use serde_json::{Value, json};

use crate::support::{Dev, EVAL, Home, assert_contains, assert_lacks};

const POLICY: &str = r#"
    edition = 2
    [labels]
    "doc:{org}/{doc}"     = ["org:{org}"]
    "org:{org}"           = ["member:{org}/{user}"]
    "member:{org}/{user}" = ["admin:{org}", "card:{org}/{user}"]
    "card:{org}/{user}"   = []
    "admin:{org}"         = []

    [actions.eval]
    raise_wait = "50ms"
    [actions.eval.routes]
    "/orgs/{org}/*"        = "org:{org}"
    "/orgs/{org}/drafts/*" = "member:{org}/{user}"
    "DELETE /orgs/{org}"   = { at = "org:{org}", needs = "admin:{org}" }
    "/open"                = { at = "public", anonymous = true }

    [actions.pay]
    starts_at = "org:{org}"
    up_to = ["card:{org}/{user}"]
    [actions.step]
    starts_at = "org:{org}"

    [store."invoices/"]
    writers = ["org:{org}"]
    [store."inbox/"]
    writers = ["public"]
    [buckets.files]
    [workflows.both]
    writers = ["public"]
"#;
const MANIFEST: &str = "
    [sequences.twice]\nsteps = ['step', 'step']
    [streams.events]\nconsumers = ['consumer']
    [workflows.both]\ndefinition = 'both.json'
    [workflows.flow]\ndefinition = 'flow.json'";
/// It records each batch's user, and which members' labels that user lets it start a callee at.
const CONSUMER: &str = "const t = require('trapeze');
exports.main = async ({ Records }) => {
  const tries = ['ann', 'bob'].map((it) => t.invoke('eval', { code: 'return {}' }, { label: `member:acme/${it}` }).then(() => it, () => ''));
  const line = `${(await t.caller()).id}:${(await Promise.all(tries)).join('')}`;
  await t.store.update('consumed', (all = []) => [...all, ...Records.map(() => line)]);
  return {};
};";
const STEP: &str = "const t = require('trapeze');
exports.main = async ({ to: [label, ...to], seen = [] }) => {
  await t.raiseLabel(label).catch(() => seen.push('refused'));
  return { to, seen: [...seen, await t.label()] };
};";

struct Tenants(Dev);

fn task(code: &str) -> Value {
    json!({ "Type": "Task", "Resource": "eval", "Parameters": { "code": code }, "End": true })
}

fn tenants(options: &[&str]) -> Tenants {
    let home = Home::new().with_app(
        POLICY,
        MANIFEST,
        &[("pay", EVAL), ("step", STEP), ("consumer", CONSUMER)],
    );
    let manifest = std::fs::read_to_string(home.path("app/trapeze.toml")).unwrap();
    home.write(
        "app/trapeze.toml",
        manifest.replace("code = \"eval.js\"", "code = \"eval.js\"\nweb = true"),
    );
    let branch = |org: &str| json!({ "StartAt": org, "States": { org: task(&format!("await t.raiseLabel('org:{org}'); return {{}}")) } });
    let both = json!({ "StartAt": "Fork", "States": {
        "Fork": { "Type": "Parallel", "Branches": [branch("acme"), branch("globex")], "Next": "Joined" },
        "Joined": task("console.log('ran', 'at', await t.label()); return {}"),
    } });
    home.write("app/both.json", both.to_string());
    let code = "await t.store.put('task', [(await t.caller()).id, await refusal(t.raiseLabel('admin:acme'))]);
                await t.raiseLabel('member:acme/bob'); await t.store.put('own', 1); return {}";
    home.write(
        "app/flow.json",
        json!({ "StartAt": "A", "States": { "A": task(code) } }).to_string(),
    );
    Tenants(home.dev(options))
}

impl Tenants {
    fn token(&self, user: &str, labels: &[&str]) -> String {
        let mut arguments = vec!["token", "--policy", "app", "--user", user];
        arguments.extend(labels.iter().flat_map(|label| ["--label", label]));
        format!("Bearer {}", self.0.home.trapeze(&arguments).success())
    }

    /// Runs `code` for a web request such as `GET /orgs/acme`, and gives the status and the value or error.
    fn web(&self, headers: &[(&str, &str)], request: &str, code: &str) -> (u16, Value) {
        let code = format!("return {{ body: {{ value: await (async () => {{ {code} }})() }} }}");
        let line = request.replacen(' ', " /api/v1/web/guest/default/eval", 1);
        let headers = [headers, &[("Content-Type", "application/json")]].concat();
        let mut response = self.0.http(
            &line,
            &headers,
            json!({ "code": code }).to_string().as_bytes(),
        );
        let field = if response.status == 200 {
            "value"
        } else {
            "error"
        };
        (response.status, response.body[field].take())
    }

    #[track_caller]
    fn at(&self, token: &str, path: &str, code: &str) -> Value {
        let (status, value) = self.web(&[("Authorization", token)], &format!("POST {path}"), code);
        assert_eq!(status, 200, "{value}");
        value
    }

    fn invoke(&self, token: &str, action: &str, mut parameters: Value) -> Value {
        parameters["__ow_headers"] = json!({ "authorization": token });
        self.0
            .rest(
                "POST",
                &format!("actions/{action}?blocking=true&result=true"),
                &parameters,
            )
            .body
    }
}

#[test]
fn routes_choose_the_label_and_writers_guard_shared_data() {
    let app = tenants(&[]);
    let (bob, admin) = (
        app.token("bob", &["member:acme/bob"]),
        app.token("al", &["admin:acme"]),
    );
    let ann = app.token("ann", &["member:acme/ann", "member:globex/ann"]);
    let count = "return t.store.update('invoices/counter', (last = 0) => last + 1)";
    let numbers = [
        (&bob, "/orgs/acme"),
        (&ann, "/orgs/acme/x"),
        (&ann, "/orgs/globex"),
    ]
    .map(|(user, path)| app.at(user, path, count));
    assert_eq!(numbers, [1, 2, 1]);

    app.at(
        &bob,
        "/orgs/acme/drafts",
        "await t.store.put('draft', 'mine')",
    );
    let take = "const draft = await t.store.get('draft'); await t.store.del('draft'); return draft";
    assert_eq!(app.at(&ann, "/orgs/acme/drafts", take), Value::Null);
    app.at(
        &bob,
        "/orgs/acme/drafts",
        "await t.store.put('draft', 'mine')",
    );
    let as_bob = [
        ("Authorization", &*admin),
        ("Trapeze-Label", "member:acme/bob"),
    ];
    assert_eq!(
        app.web(&as_bob, "POST /orgs/acme/drafts", take),
        (200, json!("mine"))
    );
    assert_eq!(app.at(&bob, "/orgs/acme/drafts", take), Value::Null);

    let never = "console.log('code', 'ran')";
    for (headers, request, status, cause) in [
        (
            &[("Authorization", &*bob)][..],
            "POST /orgs/globex",
            403,
            "the route \"/orgs/{org}/*\" of [actions.eval] needs org:globex",
        ),
        (
            &[("Authorization", &*bob)],
            "DELETE /orgs/acme/",
            403,
            "needs admin:acme",
        ),
        (
            &[("Authorization", &*ann)],
            "POST /",
            400,
            "member:acme/ann, member:globex/ann",
        ),
        (
            &[("Authorization", &*ann), as_bob[1]],
            "POST /orgs/acme/drafts",
            403,
            "cannot start at member:acme/bob",
        ),
        (&[], "POST /orgs/acme", 401, "needs a login"),
    ] {
        let found = app.web(headers, request, never);
        assert_eq!(found.0, status, "{request}: {}", found.1);
        assert_contains(found.1.as_str().unwrap(), cause);
    }
    // Nor does a call get round what a route needs.
    let imitation = format!(
        "return refusal(t.invoke('eval', {{ __ow_method: 'delete', __ow_path: '/orgs/acme', code: {never:?} }}))"
    );
    assert_contains(
        app.at(&bob, "/orgs/acme", &imitation).as_str().unwrap(),
        "needs admin:acme",
    );
    assert_lacks(app.0.log(), "code ran");

    let forked = app.at(
        &bob,
        "/orgs/acme/drafts",
        "return refusal(t.store.put('invoices/counter', 0))",
    );
    assert_contains(
        forked.as_str().unwrap(),
        "denied: member:acme/bob may not write to \"invoices/counter\": [store.\"invoices/\"]",
    );
    let anonymous = "const put = (body) => fetch(`${process.env.AWS_ENDPOINT_URL}/files/a`, { method: 'PUT', body }).then((it) => it.text());
        return [await refusal(t.store.put('invoices/counter', 0)), await refusal(t.store.del('draft')), await refusal(t.publish('events', 1)),
          (await states('StartExecution', { stateMachineArn: 'flow' })).message, await put('x'), await put(Buffer.alloc(1 << 19)),
          await refusal(t.store.put('inbox/1', 1))]";
    let (_, refusals) = app.web(&[], "POST /open", anonymous);
    let causes = [
        "public may not write to",
        "[store.\"draft\"]",
        "[streams.\"events\"]",
        "[workflows.\"flow\"]",
        "AccessDenied",
        "AccessDenied",
        "not refused",
    ];
    for (index, cause) in causes.into_iter().enumerate() {
        assert_contains(refusals[index].as_str().unwrap(), cause);
    }
    assert_eq!(app.at(&bob, "/orgs/acme", count), 3);
    assert_contains(
        app.0
            .home
            .trapeze(&["audit", "--kind", "refused", "--json"])
            .success(),
        "\"channel\":\"write\"",
    );
}

#[test]
fn a_raise_is_free_only_for_a_user_who_may_read_its_label() {
    let app = tenants(&[]);
    let bob = app.token("bob", &["member:acme/bob"]);
    // A fixed answer would have ended it after 50 ms.
    let free =
        "await t.raiseLabel('member:acme/bob', { fixed: 1 }); await sleep(200); return t.label()";
    assert_eq!(app.at(&bob, "/orgs/acme", free), "member:acme/bob");
    // The caller here is code at org:acme, which may not read the result.
    let called = app.at(
        &bob,
        "/orgs/acme",
        &format!("return t.invoke('eval', {{ code: {free:?} }})"),
    );
    assert_eq!(called, json!({ "fixed": 1 }));

    let pay = "await t.raiseLabel('member:acme/bob'); await t.raiseLabel('card:acme/bob', { fixed: 2 }); return { card: 1 }";
    assert_eq!(
        app.invoke(&bob, "pay", json!({ "code": pay })),
        json!({ "fixed": 2 })
    );
    let steps = app.invoke(
        &bob,
        "twice",
        json!({ "to": ["member:acme/bob", "admin:acme"] }),
    );
    assert_eq!(
        steps["seen"],
        json!(["member:acme/bob", "refused", "member:acme/bob"])
    );

    for to in ["top", "admin:acme", "member:acme/ann", "card:acme/bob"] {
        let code = format!(
            "return [await refusal(t.raiseLabel({to:?})), await refusal(t.invoke('pay', {{}}, {{ label: {to:?} }}))]"
        );
        for refusal in app.at(&bob, "/orgs/acme", &code).as_array().unwrap() {
            assert_contains(
                refusal.as_str().unwrap(),
                &format!("denied: {to} is above the ceiling"),
            );
        }
    }
    // A callee has its own up_to, and not its caller's.
    let inherit = "return t.invoke('eval', { code: \"return { why: await refusal(t.raiseLabel('card:acme/bob')) }\" })";
    assert_contains(
        app.invoke(&bob, "pay", json!({ "code": inherit }))
            .to_string(),
        "under [actions.eval]",
    );
}

#[test]
fn the_user_and_their_ceiling_follow_streams_and_workflows() {
    let app = tenants(&["--no-worker"]);
    let bob = app.token("bob", &["member:acme/bob"]);
    let ann = app.token("ann", &["member:acme/ann", "member:globex/ann"]);
    let gone = app.token("eve", &["admin:acme"]);
    // These wait in one lane, and so could share a batch.
    for user in [&bob, &bob, &ann, &gone] {
        app.at(user, "/orgs/acme", "await t.publish('events', 1)");
    }
    app.0
        .home
        .trapeze(&["user", "revoke", "eve", "admin:acme", "--policy", "app"])
        .success();
    app.at(
        &bob,
        "/orgs/acme",
        "await states('StartExecution', { stateMachineArn: 'flow' })",
    );
    app.at(
        &ann,
        "/open",
        "await states('StartExecution', { stateMachineArn: 'both' })",
    );

    let worker = app.0.worker(&[]);
    app.0.until_stored(
        "org:acme",
        "consumed",
        &json!(["bob:bob", "bob:bob", "ann:ann", "eve:"]),
    );
    app.0.until_stored("member:acme/bob", "own", &json!(1));
    let seen = app.0.get("org:acme", "task");
    assert_eq!(seen[0], "bob");
    assert_contains(seen[1].as_str().unwrap(), "above the ceiling");
    // Each branch stayed within Ann's grants, and their join does not.
    worker.wait_for("top is above the ceiling");
    assert_lacks(app.0.log(), "ran at top");
}

#[test]
fn dev_tells_the_developer_and_not_the_code_what_went_astray() {
    let app = tenants(&[]);
    let bob = app.token("bob", &["member:acme/bob"]);
    app.at(
        &bob,
        "/orgs/acme",
        "await t.store.put('plan', 1); await t.store.put('plan', 2); await t.store.get('none')",
    );
    assert_lacks(app.0.log(), "hint:");
    app.at(
        &bob,
        "/orgs/acme/drafts",
        "await t.store.put('plan', 3); await t.store.put('private', 1)",
    );
    app.0.running.wait_for("hint: this write at member:acme/bob has forked \"plan\": those who read it at org:acme keep the old value");
    // Another tenant's newer value is not the one that Bob has missed.
    let cy = app.token("cy", &["member:globex/cy"]);
    app.at(&cy, "/orgs/globex", "await t.store.put('private', 2)");
    let read = "return [await t.store.get('private'), await t.store.get('none')]";
    assert_eq!(app.at(&bob, "/orgs/acme", read), json!([null, null]));
    app.0.running.wait_for(
        "hint: \"private\" has a value at member:acme/bob, which is hidden from org:acme",
    );
    let refusal = app.at(
        &bob,
        "/orgs/acme/drafts",
        "return refusal(t.raiseLabel('org:globex'))",
    );
    assert_eq!(
        refusal,
        "denied: member:acme/bob may not flow to org:globex"
    );
    app.0.running.wait_for(
        "hint: no line of [labels] can allow this without opening one tenant's data to others",
    );
    app.at(
        &app.token("al", &["card:acme/al"]),
        "/",
        "await refusal(t.raiseLabel('admin:acme'))",
    );
    app.0.running.wait_for(
        "hint: to allow this, add \"admin:{org}\" to the list of \"card:{org}/{user}\" in [labels]",
    );
}

#[test]
fn policy_check_says_what_edition_2_would_close_and_refuses_a_misspelt_action() {
    let home = Home::new().with_app(
        "[labels]\n'user:{id}' = []\n[auth]\nanonymous = true",
        "",
        &[],
    );
    let check = || home.trapeze(&["policy", "check", "app"]);
    let notes = check().stderr;
    for closed in [
        "raise its label to top",
        "An anonymous request to any action can write at public",
        "cannot be revoked",
    ] {
        assert_contains(&notes, closed);
    }
    home.write("app/policy.toml", "edition = 2\n[labels]\n'user:{id}' = []");
    assert_eq!(check().stderr, "");
    home.write(
        "app/policy.toml",
        "edition = 2\n[labels]\n[actions.evil]\nanonymous = true",
    );
    assert_contains(check().failure(), "did you mean \"eval\"");
}

#[test]
fn a_sequence_takes_no_rule_that_only_code_can_follow() {
    let home = Home::new().with_app("", "[sequences.twice]\nsteps = ['eval', 'eval']", &[]);
    for rule in [
        "runs_at = 'staff'",
        "up_to = ['staff']",
        "raise_wait = '1s'",
    ] {
        home.write(
            "app/policy.toml",
            format!("edition = 2\n[labels]\nstaff = []\n[actions.twice]\n{rule}"),
        );
        let refusal = home.trapeze(&["policy", "check", "app"]).failure();
        assert_contains(refusal, "is a sequence, which has no code");
    }
}
