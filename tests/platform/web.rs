//! What a web caller gets when there is no result.

use crate::BOB;
use crate::support::{Home, POLICY, assert_contains};

const MANIFEST: &str = r#"
[actions.page]
code = "eval.js"
web = true
[actions.hurried]
code = "eval.js"
web = true
timeout = "8s"
[actions.above]
code = "eval.js"
web = true
[sequences.steps]
steps = ["eval", "page"]
web = true
"#;

#[test]
fn a_failure_has_a_fitting_status_and_its_cause() {
    let policy = format!("{POLICY}[actions.above]\nruns_at = 'admin'");
    let dev = Home::new().with_app(&policy, MANIFEST, &[]).dev(&[]);
    let check = |(action, label), code: &str, status, cause| {
        let login = dev.bearer(label);
        let headers = [
            ("Authorization", &*login),
            ("Content-Type", "application/json"),
        ];
        let line = format!("POST /api/v1/web/guest/default/{action}");
        let body = serde_json::json!({ "code": code }).to_string();
        let response = dev.http(&line, &headers, body.as_bytes());
        assert_eq!(response.status, status, "{code}: {}", response.body);
        assert_contains(response.body["error"].as_str().unwrap(), cause);
    };
    let (page, steps) = (("page", BOB), ("steps", BOB));
    check(("hurried", BOB), "await sleep(1e5)", 504, "time limit");
    check(
        page,
        "for (;; await sleep(1)) console.log('x'.repeat(1e5))",
        500,
        "log limit",
    );
    check(
        page,
        "return { body: 'x'.repeat(2e6) }",
        502,
        "exceeded the limit",
    );
    check(page, "return 7", 502, "did not return a dictionary");
    check(steps, "return { code: 'process.exit(3)' }", 500, "status 3");
    check(("above", "card:bob"), "", 403, "may not flow to admin");
    dev.home.trapeze(&["action", "disable", "eval"]).success();
    std::thread::sleep(std::time::Duration::from_millis(1100));
    check(steps, "", 503, "disabled");
}
