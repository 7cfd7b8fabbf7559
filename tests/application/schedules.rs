//! Schedules, run by real workers.

use std::fs;

use serde_json::{Value, json};
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

use crate::ALICE;
use crate::support::*;

const TENANTS: &str = r#"
edition = 2
[labels]
"doc:{org}/{doc}" = ["org:{org}"]
"org:{org}" = ["member:{org}/{user}", "card:{org}"]
"member:{org}/{user}" = ["support"]
"card:{org}" = ["support"]
"team:{team}" = ["support"]
support = []
[logs]
label = "org:loud"
[actions.tick]
up_to = ["card:{org}"]
"#;

/// It notes its tick under its label. Then some tenants fail, hang, or raise and fail.
const TICK: &str = "const t = require('trapeze');
exports.main = async ({ scheduledTime }) => {
  const [label, name] = [await t.label(), process.env.NAME];
  await t.store.update(`${name}/${label}`, (all = []) => [...all, Date.parse(scheduledTime)]);
  if (label === 'org:loud' || label === 'org:quiet') throw new Error(`broken ${label}`);
  if (label === 'org:slow') await new Promise((resolve) => setTimeout(resolve, 600000));
  if (label !== 'org:raising') return {};
  const refused = (to) => t.raiseLabel(to).then(() => false, () => true);
  const ceiling = [await refused('support'), await refused('card:raising')];
  await t.store.put('seen', { ceiling, user: (await t.caller()).id });
  throw new Error('broken after a raise');
};";

const MANIFEST: &str = r#"
[actions.tick]
code = "tick.js"
env = { NAME = "tick" }
timeout = "10m"
schedule = { when = "rate(1 second)", at = "org:{org}" }
[actions.yearly]
code = "tick.js"
env = { NAME = "yearly" }
schedule = { when = "@yearly", at = "team:*" }
"#;

fn home(policy: &str, manifest: &str) -> Home {
    let home = Home::new().with_app(policy, manifest, &[]);
    home.write("app/tick.js", TICK);
    home
}

fn change_grants(dev: &Dev, verb: &str, user: &str, labels: &[&str]) {
    let user = format!("mailto:{user}@example.com");
    let command = ["user", verb, "--policy", "app", &user];
    dev.home.trapeze(&[&command, labels].concat()).success();
}

fn ticks(dev: &Dev, reader: &str, key: &str) -> Vec<i64> {
    serde_json::from_value(dev.get(reader, key)).unwrap_or_default()
}

/// Waits until `key` has this many more ticks, and returns the last.
fn more_ticks(dev: &Dev, reader: &str, key: &str, more: usize) -> i64 {
    let wanted = ticks(dev, reader, key).len() + more;
    let code = format!("return (await t.store.get({key:?}))?.length >= {wanted}");
    dev.until(reader, &code, &json!(true));
    ticks(dev, reader, key).pop().unwrap()
}

/// Makes it look as if the leases had ended, and no worker had seen this action's clock since 1970.
fn let_time_pass(dev: &Dev, action: &str) {
    let update = sql!(
        "UPDATE jobs SET memo = CAST(json_set(CAST(memo AS TEXT), '$.after', 0) AS BLOB) \
         WHERE queue = 'test/clocks' AND CAST(memo AS TEXT) ->> 'action' = ?",
        action
    );
    let database = Database::sqlite(dev.home.path("state/store.db"));
    assert_eq!(block_on(database.execute(update)).unwrap(), 1);
    let expire = sql!("UPDATE jobs SET due = 0 WHERE claim <> ''");
    assert_ne!(block_on(database.execute(expire)).unwrap(), 0);
}

#[test]
fn each_member_with_users_gets_each_tick_once_from_several_workers_and_across_their_deaths() {
    let dev = home(TENANTS, MANIFEST).dev(&["--no-worker", "--proxies", "32"]);
    dev.running.wait_for("schedules need a worker");
    let plan = Output::of(&mut dev.command(&["deploy", "app", "--dry-run"]), b"");
    assert_contains(plan.stderr, "with this manifest for: tick, yearly");

    let held = ["org:loud", "org:quiet", "org:slow", "org:raising"];
    change_grants(&dev, "grant", "many", &held);
    change_grants(&dev, "grant", "ann", &["member:acme/ann", "org:gone"]);
    change_grants(&dev, "grant", "bob", &["member:acme/bob"]);
    change_grants(&dev, "grant", "others", &["doc:outside/x", "support"]);
    // These take more than one transaction.
    let teams = Vec::from_iter((0..105).map(|number| format!("team:{number}")));
    let teams = Vec::from_iter(teams.iter().map(String::as_str));
    change_grants(&dev, "grant", "teams", &teams);
    let start = || dev.worker(&["--concurrency", "3"]);
    let mut workers = [start(), start(), start()];
    let more = |org: &str, count| more_ticks(&dev, "support", &format!("tick/org:{org}"), count);
    let all = |org: &str| ticks(&dev, "support", &format!("tick/org:{org}"));

    more("acme", 2);
    dev.until(
        "support",
        "return !!await t.store.get('tick/org:slow')",
        &json!(true),
    );
    let seen = json!({ "ceiling": [true, false], "user": null });
    dev.until_stored("card:raising", "seen", &seen);
    assert_eq!(dev.get("org:gone", "tick/org:acme"), Value::Null);
    change_grants(&dev, "revoke", "ann", &["org:gone"]);
    change_grants(&dev, "grant", "new", &["member:new/eve"]);
    let first_without = more("new", 1);
    more("quiet", 2);
    assert_eq!(all("slow").len(), 1, "runs overlap");

    workers.iter_mut().for_each(Running::kill);
    let log = Vec::from_iter(workers.iter().map(Running::log)).concat();
    assert_contains(&log, "the run of tick at org:loud for 20");
    assert_contains(&log, "broken org:loud");
    assert_lacks(&log, "quiet");
    assert_lacks(&log, "rais");

    let keys = |prefix: &str| format!("const keys = await t.store.keys({{ prefix: {prefix:?} }});");
    let count = keys("yearly/") + "return keys.length";
    assert_eq!(dev.eval("support", &count), json!(0));
    let_time_pass(&dev, "yearly");
    let _workers = [start(), start()];
    dev.until("support", &count, &json!(teams.len()));
    // The call that was under way is not made again, so the next that hangs is for a later tick.
    dev.until(
        "support",
        "return (await t.store.get('tick/org:slow')).length",
        &json!(2),
    );
    more("acme", 1);

    let orgs = ["acme", "gone", "loud", "new", "quiet", "raising", "slow"];
    let found = dev.eval("support", &(keys("tick/") + "return keys.sort()"));
    assert_eq!(found, json!(orgs.map(|org| format!("tick/org:{org}"))));
    for org in orgs {
        let mut times = all(org);
        times.sort();
        assert!(times.is_sorted_by(|a, b| a < b), "{org}: {times:?}");
        assert!(times.iter().all(|time| time % 1000 == 0), "{times:?}");
    }
    assert!(all("gone").iter().all(|time| *time < first_without));
    let caught_up = keys("yearly/")
        + "const all = await Promise.all(keys.map((key) => t.store.get(key)));
           const year = Date.UTC(new Date().getUTCFullYear(), 0);
           return all.filter((times) => String(times) !== String(year))";
    assert_eq!(dev.eval("support", &caught_up), json!([]));
}

#[test]
fn a_reload_changes_and_drops_schedules_in_edition_1() {
    let manifest = r#"
        [actions.tick]
        code = "tick.js"
        env = { NAME = "tick" }
        schedule = "1s"
        [actions.step]
        code = "tick.js"
        env = { NAME = "step" }
        [sequences.both]
        steps = ["step"]
        schedule = { when = "0 0 29 2 *", at = "user:{id}" }"#;
    let home = home(POLICY, manifest);
    let add = ["user", "add", "alice", "--label", ALICE, "--policy", "app"];
    Output::of(home.command().args(add), b"a long enough password").success();
    let dev = home.dev(&[]);
    more_ticks(&dev, ALICE, "tick/public", 1);
    assert_eq!(dev.get(ALICE, "step/user:alice"), Value::Null);

    let text = fs::read_to_string(dev.home.path("app/trapeze.toml")).unwrap();
    let text = text.replace("schedule = \"1s\"", "");
    dev.home
        .write("app/trapeze.toml", text.replace("0 0 29 2 *", "1s"));
    more_ticks(&dev, ALICE, "step/user:alice", 2);
    let first_without = ticks(&dev, ALICE, "step/user:alice")[0];
    let dropped = ticks(&dev, ALICE, "tick/public");
    assert!(dropped.iter().all(|time| *time < first_without));
}

#[test]
fn a_schedule_needs_no_policy_and_waits_for_an_action_that_is_not_deployed_yet() {
    let home = home("", "");
    fs::remove_file(home.path("app/policy.toml")).unwrap();
    let action = "[actions.tick]\ncode = 'tick.js'\nenv = { NAME = 'tick' }";
    home.write("new/tick.js", TICK);
    home.write(
        "new/trapeze.toml",
        format!("name = 'test'\n{action}\nschedule = '1s'"),
    );
    // The worker inside `dev` has the old manifest throughout.
    let dev = home.dev(&[]);
    let (worker, _) = Running::start(&mut dev.command(&["worker", "new"]), "working for ");
    worker.wait_for("\"tick\" is not deployed; the worker will try again");
    let failed = trapeze_common::clock::now();
    dev.home.add_to_manifest(action);
    let call = json!({ "code": "return { all: await t.store.get('tick/public') }" });
    let mut all = Value::Null;
    eventually("two ticks have run", || {
        let path = "actions/eval?blocking=true&result=true";
        all = dev.rest("POST", path, &call).body["all"].take();
        all[1].is_i64()
    });
    assert!(all[0].as_i64().unwrap() <= failed, "{all}");
}

#[test]
fn a_bad_schedule_is_refused_with_its_place() {
    for (schedule, column, why) in [
        ("5", 12, "such as \"0 3 * * *\""),
        ("'0 0 3 * * *'", 12, "has five fields"),
        ("'cron(0 3 * * ? *)'", 12, "has five fields"),
        ("'61 3 * * *'", 12, "not a usable schedule"),
        ("'@often'", 12, "not a usable schedule"),
        ("'0 0 30 2 *'", 12, "no such day"),
        ("'rate(5)'", 12, "from 1 second"),
        ("'10ms'", 12, "from 1 second"),
        ("{ at = 'admin' }", 12, "\"when\" is missing"),
        (
            "{ when = '1s', at = 'amin' }",
            32,
            "did you mean \"admin\"?",
        ),
        (
            "'1s'\nparameters.scheduledTime = 1",
            1,
            "which \"eval\" binds",
        ),
    ] {
        let home = home(POLICY, &format!("schedule = {schedule}"));
        let said = home.trapeze(&["policy", "check", "app"]).failure();
        assert_contains(&said, &format!("app/trapeze.toml:4:{column}"));
        assert_contains(&said, why);
    }
}
