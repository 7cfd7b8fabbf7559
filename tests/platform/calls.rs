//! Calls that OpenWhisk does not start, or loses.

use serde_json::{Value, json};

use crate::gateway::{Gateway, Mishap};
use crate::support::{
    Dev, Engine, Home, NAMESPACE_KEY, POLICY, Proxy, Running, TestDatabase, assert_contains,
    assert_lacks, eventually,
};
use crate::{BOB, init_like, on_every_engine};

const MANIFEST: &str = r#"
[actions.count]
code = "count.js"
timeout = "6s"
[streams.orders]
consumers = ["count"]
attempts = 2
retry_wait = "10ms"
[workflows.flow]
definition = "flow.json"
"#;
const COUNT: &str = "const t = require('trapeze');
exports.main = async () => ({ runs: await t.store.update('runs', (n = 0) => n + 1) })";
const START: &str = "await states('StartExecution',
    { stateMachineArn: 'arn:aws:states:us-east-1:000000000000:stateMachine:flow', input: '{}' })";

fn dev(home: Home, count: &str) -> Dev {
    dev_for_task(home, count, ("count", ""))
}

/// The workflow's one task calls `action`, and `more` is added to the manifest.
fn dev_for_task(home: Home, count: &str, (action, more): (&str, &str)) -> Dev {
    let task = json!({ "Type": "Task", "Resource": action, "End": true });
    let flow = json!({ "StartAt": "Count", "States": { "Count": task } });
    home.write("app/flow.json", flow.to_string());
    home.write("app/count.js", count);
    let home = home.with_app(POLICY, &format!("{MANIFEST}{more}"), &[]);
    let manifest = std::fs::read_to_string(home.path("app/trapeze.toml")).unwrap();
    home.write("app/trapeze.toml", format!("start_wait = '2s'\n{manifest}"));
    home.dev(&["--no-worker"])
}

fn worker(dev: &Dev, gateway: &Gateway) -> Running {
    let mut command = dev.home.command();
    command.args(["worker", "app", "--apihost", &gateway.host]);
    Running::start(command.env("TRAPEZE_AUTH", NAMESPACE_KEY), "working for ").0
}

/// A container of `action` whose calls go through `gateway`.
fn container(dev: &Dev, action: &str, gateway: &Gateway) -> Proxy {
    let mut command = dev.home.command();
    command.env("__OW_API_HOST", &gateway.host);
    let proxy = Proxy::start(command, &[]);
    init_like(dev, action, &proxy, json!({}));
    proxy
}

fn eval(dev: &Dev, proxy: &Proxy, code: &str) -> Value {
    let headers = json!({ "authorization": dev.bearer(BOB) });
    let value = json!({ "code": format!("return [await {code}]"), "__ow_headers": headers });
    let request = json!({ "value": value, "api_key": NAMESPACE_KEY });
    proxy.post("/run", &request).result()[0].take()
}

fn dead_letters(dev: &Dev) -> String {
    let listing = ["stream", "dead-letters", "app", "orders"];
    dev.home.trapeze(&listing).success()
}

fn a_call_that_gets_no_container_is_throttled_and_never_runs(engine: Engine) {
    let database = TestDatabase::start(engine);
    let dev = dev(
        Home::new().with_variable("TRAPEZE_STORE", database.address()),
        COUNT,
    );
    let call = |mishap| {
        // A throttled call is made again for a few seconds.
        let gateway = Gateway::start(&dev, &[mishap; 8]);
        let caller = container(&dev, "eval", &gateway);
        let refusal = eval(&dev, &caller, "refusal(t.invoke('count'))");
        (refusal.to_string(), gateway)
    };
    assert_contains(call(Mishap::NoContainer).0, "unavailable: ");
    let (refusal, gateway) = call(Mishap::Queued);
    assert_contains(refusal, "throttled: ");
    assert_ne!(gateway.release(), 0);
    dev.running.wait_for("had stopped waiting");
    assert_eq!(dev.get(BOB, "runs"), json!(null));
}

on_every_engine!(a_call_that_gets_no_container_is_throttled_and_never_runs);

#[test]
fn a_container_that_does_not_start_costs_a_record_no_attempt() {
    let dev = dev(Home::new(), COUNT);
    dev.eval(BOB, "await t.publish('orders', 1)");
    let _worker = worker(&dev, &Gateway::start(&dev, &[Mishap::NoContainer; 3]));
    dev.until_stored(BOB, "runs", &json!(1));
    assert_eq!(dead_letters(&dev), "");
}

#[test]
fn a_container_that_does_not_start_fails_no_task() {
    let dev = dev(Home::new(), COUNT);
    dev.eval(BOB, START);
    let _worker = worker(&dev, &Gateway::start(&dev, &[Mishap::NoContainer; 2]));
    dev.until_stored(BOB, "runs", &json!(1));
}

#[test]
fn a_lane_goes_on_after_an_activation_is_lost_before_or_after_it_runs() {
    let dev = dev(Home::new(), COUNT);
    dev.eval(BOB, "await t.publish('orders', 1)");
    let gateway = Gateway::start(&dev, &[Mishap::Queued, Mishap::Lost]);
    let _worker = worker(&dev, &gateway);
    dev.until_stored(BOB, "runs", &json!(2));
    assert_eq!(gateway.release(), 1);
    assert_eq!((dev.get(BOB, "runs"), &*dead_letters(&dev)), (json!(2), ""));
}

#[test]
fn a_task_whose_callee_got_no_container_is_run_again_at_a_slower_pace() {
    const CALLS_ONCE: &str = "const t = require('trapeze');
    exports.main = async () => {
      const runs = await t.store.update('runs', (n = 0) => n + 1);
      return runs > 1 ? {} : t.invoke('eval', { code: '' });
    }";
    let dev = dev(Home::new(), CALLS_ONCE);
    dev.eval(BOB, START);
    let jammed = Gateway::start(&dev, &[Mishap::Queued; 8]);
    let container = container(&dev, "count", &jammed);
    let worker = worker(&dev, &Gateway::start(&dev, &[Mishap::RunsOn(container.0)]));
    dev.until_stored(BOB, "runs", &json!(2));
    worker.wait_for("the worker runs fewer activations at once");
}

#[test]
fn a_jam_in_a_raised_step_of_a_task_does_not_show_in_the_workers_log() {
    const STEPS: &str = "const t = require('trapeze');
    exports.raise = () => t.raiseLabel('card:bob').then(() => ({}));
    exports.main = () => t.invoke('eval', { code: '' }).catch(({ code }) => t.store.put('code', code));";
    let home = Home::new();
    let more = "[actions.raise]\ncode = 'count.js'\nmain = 'raise'\n[sequences.both]\nsteps = ['raise', 'count']";
    let dev = dev_for_task(home, STEPS, ("both", more));
    dev.eval(BOB, START);
    let jammed = Gateway::start(&dev, &[Mishap::Queued; 8]);
    let steps = ["both.first", "count"].map(|it| container(&dev, it, &jammed));
    let sequence = Mishap::RunsOnBoth(steps[0].0, steps[1].0);
    let worker = worker(&dev, &Gateway::start(&dev, &[sequence]));
    dev.until_stored("card:bob", "code", &json!("throttled"));
    let jobs = || dev.home.trapeze(&["store", "export", "-"]).success();
    eventually("the run has ended", || !jobs().contains("[\"jobs\""));
    assert_lacks(worker.log(), "fewer activations");
}

#[test]
fn a_later_steps_container_that_does_not_start_fails_no_task() {
    let dev = dev(Home::new(), COUNT);
    dev.eval(BOB, START);
    let gateway = Gateway::start(&dev, &[Mishap::NoContainerAfterwards]);
    let _worker = worker(&dev, &gateway);
    dev.until_stored(BOB, "runs", &json!(2));
}
