//! Interrupts, and a service that is away or unreliable.

use std::process::Stdio;

use nix::sys::signal::Signal;

use crate::support::{
    Dev, Home, NAMESPACE_KEY, Output, Running, Server, assert_contains, eventually, free_port,
    python,
};
use crate::{ALICE, Tenant, service, service_on};

#[test]
fn an_interrupted_build_goes_on_from_where_it_was() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.script(&["-o", "first"], "echo 1 >first");
    let wait =
        "until curl -sf http://127.0.0.1:7411/v1/store/go; do sleep 0.1; done; cp first second";
    alice.script(&["-i", "first", "-o", "second"], wait);
    let mut client = alice
        .command(&["force", "second"])
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let is_the_executors = |line: &str| line.split(' ').nth(2) == Some("gg");
    eventually("the first has run", || {
        dev.log().lines().any(is_the_executors)
    });
    client.kill().unwrap();
    client.wait().unwrap();
    assert_contains(
        String::from_utf8(alice.read("second")).unwrap(),
        "gg-force-and-run",
    );

    alice.script(
        &["-o", "go"],
        "curl -sf -X PUT -d 1 http://127.0.0.1:7411/v1/store/go >go",
    );
    alice.force(&["go"]);
    let [run, cached, _] = alice.force(&["second"]);
    assert!(
        cached >= 1 && run + cached == 2,
        "{run} run, {cached} cached"
    );
    assert_eq!(alice.read("second"), b"1\n");
}

#[test]
fn the_client_waits_for_a_service_that_is_away_and_then_says_so() {
    let mut dev = service_on(Home::new());
    dev.running.stop();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.script(&["-o", "out"], "echo 1 >out");
    let address = format!("127.0.0.1:{}", free_port());
    let force = ["force", "out", "--apihost", &format!("http://{address}")];
    let said = alice
        .gg(&[&force[..], &["--patience", "200ms"]].concat())
        .failure();
    assert_contains(&said, &address);
    assert_contains(&said, "refused");

    std::thread::scope(|scope| {
        let client = scope.spawn(|| alice.gg(&force));
        std::thread::sleep(std::time::Duration::from_millis(500));
        let mut command = dev.home.command();
        command.args(["dev", "app", "--auth", NAMESPACE_KEY, "--listen", &address]);
        let _again = Running::start(&mut command, "trapeze: listening on ");
        client.join().unwrap().success();
    });
    assert_eq!(alice.read("out"), b"1\n");
}

#[test]
fn a_missing_login_file_or_service_is_named() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.script(&["-o", "out"], "echo 1 >out");
    let without = Output::of(
        alice.command(&["force", "out"]).env_remove("TRAPEZE_TOKEN"),
        b"",
    );
    assert_contains(without.failure(), "set TRAPEZE_TOKEN");
    assert_contains(
        alice.gg(&["force", "absent"]).failure(),
        "cannot find \"absent\"",
    );
    assert_contains(
        alice
            .gg(&["force", "out", "--namespace", "other"])
            .failure(),
        "there is no gg-store",
    );
    alice.run(&["rm", "-r", ".gg/blobs"]).success();
    assert_contains(alice.gg(&["force", "out"]).failure(), "there is no blob T");
}

/// `force` through a platform on which the first `count` requests of each operation meet `fault`.
fn force_despite(dev: &Dev, fault: &str, count: u32, target: &str) -> (Output, String) {
    let (port, mut command) = (free_port(), python());
    command.args(["-c", include_str!("unreliable.py"), &port.to_string()]);
    command.args([&dev.host(), fault, &count.to_string()]);
    let platform = Server::start(&mut command, port, Signal::SIGTERM);
    let host = format!("--apihost=http://127.0.0.1:{port}");
    let force = ["force", target, &host, "--patience=1ms", "--lost-after=1ms"];
    (Tenant::new(dev, ALICE, "alice").gg(&force), platform.log())
}

#[test]
fn a_build_outlasts_each_trouble_of_the_platform_on_each_kind_of_request() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    for fault in [
        "late",
        "lost",
        "throttled",
        "unstarted",
        "overloaded",
        "cut",
    ] {
        alice.write("in", fault);
        alice.script(&["-i", "in", "-o", fault], &format!("cat in in >{fault}"));
        let (output, failed) = force_despite(&dev, fault, 1, fault);
        output.success();
        assert_eq!(alice.read(fault), fault.repeat(2).as_bytes());
        for operation in ["results", "missing", "upload", "execute", "download"] {
            assert_contains(&failed, operation);
        }
    }
}

#[test]
fn a_platform_that_never_answers_is_given_up_and_throttling_is_waited_out() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.script(&["-o", "out"], "echo 1 >out");
    let (output, failed) = force_despite(&dev, "lost", 1000, "out");
    assert_contains(output.failure(), "gg-store did not answer");
    assert_eq!(failed, "results\n".repeat(4));

    let (output, failed) = force_despite(&dev, "lost", 3, "out");
    assert_contains(output.failure(), "was started 3 times");
    assert_eq!(failed.matches("execute").count(), 3);

    force_despite(&dev, "throttled", 4, "out").0.success();
    assert_eq!(alice.read("out"), b"1\n");
}
