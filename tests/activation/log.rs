//! The log is a channel with a label, and an action's text stays text in it.

use serde_json::json;

use crate::support::{Home, MARKER, POLICY, assert_contains, assert_lacks, eventually};

const CODE: &str = "async function main({ say, raise, later }) {
    const write = (text) => [1, 2].forEach((stream) => require('fs').writeSync(stream, text));
    write(say);
    if (raise) {
        // Output is labelled when the proxy reads it.
        await new Promise((done) => setTimeout(done, 300));
        await require('trapeze').raiseLabel(raise);
        write(later);
        require('fs').existsSync(`/root/${later}`);
        throw new Error(later);
    }
}";

#[test]
fn output_reaches_the_log_only_if_its_label_may() {
    let policy = format!("{POLICY}\n[logs]\nlabel = \"admin\"\n");
    let home = Home::new().with_policy(&policy);
    let proxy = home.action(CODE, &[]);
    let bob = home.bearer("user:bob");
    proxy.run_as(&bob, json!({ "say": "allowed\n" })).result();
    assert_contains(proxy.stdout(), "allowed\n");
    assert_lacks(proxy.log(), "withheld");

    let card = home.bearer("card:bob");
    proxy
        .run_as(&card, json!({ "say": "4111-first\n" }))
        .result();
    assert_contains(proxy.stderr(), "trapeze: output is withheld");

    let request = json!({ "say": "before\n", "raise": "card:bob", "later": "4111-second" });
    proxy.run_as(&bob, request.clone()).result();
    eventually("the log is complete", || {
        proxy.stderr().matches(MARKER).count() == 3
    });
    assert_lacks(proxy.log(), "4111");

    // The control: the log's label is `top` by default.
    let home = Home::new().with_policy(POLICY);
    let proxy = home.action(CODE, &[]);
    proxy.run_as(&home.bearer("user:bob"), request).result();
    eventually("the log is complete", || proxy.stderr().contains(MARKER));
    assert_contains(proxy.stdout(), "before\n4111-second\n");
}

#[test]
fn an_action_cannot_forge_a_marker_or_one_of_trapezes_lines() {
    let home = Home::new();
    let proxy = home.action(CODE, &[]);
    let say = format!("{MARKER}\ntrapeze: a caller was refused\nunfinished");
    proxy.run(json!({ "say": say })).result();
    for stream in [proxy.stdout(), proxy.stderr()] {
        assert_eq!(stream.matches(MARKER).count(), 1);
        let ending = format!("\n> trapeze: a caller was refused\nunfinished\n{MARKER}\n");
        assert!(stream.ends_with(&ending), "{stream}");
    }
}

#[test]
fn what_an_action_throws_cannot_forge_them_either() {
    let home = Home::new();
    let proxy = home.action("function main({ text }) { throw text; }", &[]);
    let text = format!("\n{MARKER}\ntrapeze: forged\r\u{1b}[2J");
    proxy.run(json!({ "text": text })).error(200);
    assert_eq!(proxy.log().matches(MARKER).count(), 2);
    assert_contains(proxy.stderr(), "\n    trapeze: forged\\r\\u{1b}[2J\n");
}

#[test]
fn output_at_load_is_logged_once() {
    let home = Home::new();
    let proxy = home.action(
        "console.log('loading'); function main() { console.log('running'); }",
        &[],
    );
    for _ in 0..3 {
        proxy.run(json!({})).result();
    }
    let activation = format!("running\n{MARKER}\n");
    assert_eq!(proxy.stdout(), format!("loading\n{}", activation.repeat(3)));
}

#[test]
fn much_output_is_whole_before_the_answer() {
    const CHATTY: &str = "function main() { console.log([...Array(20000).keys()].join('\\n')); console.log('last'); }";
    let home = Home::new();
    let proxy = home.action(CHATTY, &[]);
    proxy.run(json!({})).result();
    let lines: Vec<String> = (0..20000).map(|n| n.to_string()).collect();
    assert!(proxy.stdout() == format!("{}\nlast\n{MARKER}\n", lines.join("\n")));
}

#[test]
fn a_failure_comes_with_what_to_do_about_it() {
    let home = Home::new();
    let tool = home.path("bin/sh");
    std::fs::create_dir(home.path("bin")).unwrap();
    std::fs::copy("/bin/sh", &tool).unwrap();
    let raise = "const main = () => require('trapeze').raiseLabel('top').catch((e) => console.error(e.message));";
    for (code, advice) in [
        (
            &*format!("#!{}\necho {{}}", tool.display()),
            "/bin/sh\" is missing or out of reach. If it is",
        ),
        (
            "#!/bin/sh\necho '{\"a\": 1}' | jq .",
            "on the last line of standard output",
        ),
        (
            "#!/bin/sh\ncat /etc/mtab; ls /",
            "may not read \"/\"; no setting allows it",
        ),
        (raise, "there is no policy"),
    ] {
        let proxy = home.action(code, &[]);
        proxy.run(json!({}));
        assert_contains(proxy.stderr(), advice);
    }
    let proxy = home.proxy(&["--processes", "2"]);
    assert_contains(proxy.init(CODE).error(502), "raise --processes");
}
