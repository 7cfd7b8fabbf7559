//! The container's memory limit, which the proxy shares with the action.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use crate::container::{Container, ROOT};
use crate::docker::IMAGE;
use crate::support::{Home, Output, POLICY};

/// OpenWhisk's smallest.
const SMALLEST: u32 = 128;

#[test]
fn an_empty_node_action_fits_the_smallest_container() {
    let container = Container::of(IMAGE, SMALLEST, &[]);
    let proxy = container.client();
    proxy.init("function main() {}").result();
    for _ in 0..10 {
        assert_eq!(proxy.run(json!({})).result(), json!({}));
    }
}

#[test]
fn two_hundred_logins_fit_the_smallest_container() {
    let home = Home::new().with_policy(POLICY);
    let volume = format!("--volume={}:/run/given:ro", home.path("").display());
    let flags = [&*volume, "--env=TRAPEZE_POLICY=/run/given/policy.toml"];
    let container = Container::of(IMAGE, SMALLEST, &flags);
    let add = ["trapeze", "user", "add", "bob", "--label", "user:bob"];
    Output::of(&mut container.command(ROOT, &add), b"secret").success();
    let proxy = container.client();
    proxy.init("function main() {}").result();
    let log_in = |login: &str| {
        let header = format!("Basic {}", BASE64_STANDARD.encode(login));
        proxy.run_as(&header, json!({}))
    };
    for n in 0..100 {
        assert_eq!(log_in("bob:secret").result(), json!({}));
        log_in(&format!("user{n}:guess")).error(200);
    }
}

/// The action takes 1 GB in each of the given ways, and nothing when it is given none.
fn outlives(code: &str, ways: &[&str]) {
    for (megabytes, limit) in [(SMALLEST, "80 MB"), (256, "208 MB")] {
        let container = Container::of(IMAGE, megabytes, &[]);
        let proxy = container.client();
        proxy.init(code).result();
        for way in ways {
            let error = proxy.run(json!({ "way": way })).error(200);
            let expected = format!("The action exceeded its memory limit of {limit}.");
            assert_eq!(error, expected, "{way}");
            assert_eq!(proxy.run(json!({})).result(), json!({ "held": 0 }));
        }
    }
}

#[test]
fn the_container_outlives_a_node_action_that_runs_out_of_memory() {
    const CODE: &str = "function main({ way }) {
        const megabyte = { heap: () => Array(1 << 17).fill(0.5), buffer: () => Buffer.alloc(1 << 20, 1) };
        return { held: way ? Array.from({ length: 1024 }, megabyte[way]).length : 0 };
    }";
    outlives(CODE, &["heap", "buffer"]);
}

#[test]
fn the_container_outlives_a_native_action_that_runs_out_of_memory() {
    const SCRIPT: &str = "#!/usr/bin/python3
import json, os, sys, time
way = json.load(sys.stdin).get('way')
if way == 'children':
    for _ in range(32):
        if os.fork() == 0:
            held = b'x' * (32 << 20)
            time.sleep(20)
            os._exit(0)
    time.sleep(20)
print(json.dumps({'held': len(b'x' * (1 << 30 if way == 'block' else 0))}))
";
    outlives(SCRIPT, &["block", "children"]);
}

/// As on a machine so busy that the supervisor misses its sample.
#[test]
fn when_the_kernel_acts_first_it_takes_the_action_and_the_error_is_the_same() {
    const SCRIPT: &str = "#!/usr/bin/python3
import json, os, sys, time
if json.load(sys.stdin):
    go = os.open('/tmp/go', os.O_CREAT)
    os.write(os.open('/tmp/ready', os.O_CREAT | os.O_WRONLY), b'yes')
    while not os.read(go, 1):
        time.sleep(0.01)
    held = b'x' * (1 << 30)
print('{}')
";
    const HOLD_SUPERVISOR: &str = r#"
        until [ -s /tmp/ready ]; do sleep 0.01; done
        status=$(grep -l '^TracerPid:.[1-9]' /proc/[0-9]*/status || true)
        field() { sed -n "s/^$1:\t//p" "$status"; }
        supervisor=$(field TracerPid)
        kill -STOP "$supervisor"
        echo > /tmp/go
        until field State | grep -q '^[Zt]'; do sleep 0.01; done
        kill -CONT "$supervisor""#;
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(SCRIPT).result();
    let running = std::thread::spawn(move || proxy.run(json!({ "grow": true })));
    container.output(ROOT, &["timeout", "60", "sh", "-ec", HOLD_SUPERVISOR]);
    let error = running.join().unwrap().error(200);
    assert_eq!(error, "The action exceeded its memory limit of 208 MB.");
    assert_eq!(proxy.run(json!({})).result(), json!({}));
}
