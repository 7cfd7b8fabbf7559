//! AWS throttles its callers, and a source of credentials fails.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::{Home, POLICY, Proxy, Server, assert_contains, free_port, python};

const ACTION: &str = r#"#!/usr/bin/python3 -S
import json, sys, boto3, botocore
from concurrent.futures import ThreadPoolExecutor
config = botocore.config.Config(retries={"total_max_attempts": 1})
s3, rekognition = (boto3.client(name, config=config) for name in ("s3", "rekognition"))
def ask(call):
    service, name = call
    try:
        if service == "s3":
            return s3.get_object(Bucket="files", Key=name)["Body"].read().decode()
        return rekognition.detect_labels(Image={"Bytes": name})["Labels"][0]["Name"]
    except botocore.exceptions.ClientError as error:
        return error.response["Error"]["Code"]
print(json.dumps(list(ThreadPoolExecutor(4).map(ask, json.load(sys.stdin)["calls"]))))
"#;

struct Aws {
    server: Server,
    proxy: Proxy,
    home: Home,
}

impl Aws {
    /// With a lifetime in seconds, the credentials come from the server.
    fn new(lifetime: Option<i32>) -> Self {
        let (port, mut command) = (free_port(), python());
        command.args(["-c", include_str!("throttling.py"), &port.to_string()]);
        command.arg(lifetime.unwrap_or_default().to_string());
        let server = Server::start(&mut command, port, Signal::SIGTERM);
        let url = format!("http://127.0.0.1:{port}");
        let home = Home::new().with_clients().with_policy(&format!(
            "{POLICY}[rekognition]\naccepts = 'user:bob'\nendpoint = '{url}'\n\
             [buckets.files]\nlabel = 'user:bob'\nbucket = 'real'\nendpoint = '{url}'"
        ));
        let home = match lifetime {
            Some(_) => {
                home.with_variable("AWS_CONTAINER_CREDENTIALS_FULL_URI", url + "/credentials")
            }
            None => (home.with_variable("AWS_ACCESS_KEY_ID", "id"))
                .with_variable("AWS_SECRET_ACCESS_KEY", "secret"),
        };
        let proxy = home.action(ACTION, &[]);
        Self {
            server,
            proxy,
            home,
        }
    }

    fn ask(&self, calls: &[[&str; 2]]) -> Vec<String> {
        let reply = (self.proxy).run_as(&self.home.bearer("user:bob"), json!({ "calls": calls }));
        serde_json::from_value(reply.result()).unwrap()
    }

    fn requests(&self, name: &str) -> usize {
        self.server.log().lines().filter(|it| *it == name).count()
    }
}

#[test]
fn every_code_that_botocore_takes_for_throttling_is_retried() {
    const CODES: &str = "from botocore.retries.standard import ThrottledRetryableChecker as it\n\
        print(*it._THROTTLED_ERROR_CODES)";
    let codes = crate::support::Output::of(python().args(["-c", CODES]), b"").success();
    assert_contains(&codes, "ProvisionedThroughputExceededException");
    let codes = codes.split_whitespace();
    let names: Vec<_> = codes
        .map(|it| [format!("{it}/1"), format!("{it}/2")])
        .collect();
    let calls = names
        .iter()
        .flat_map(|[a, b]| [["s3", a], ["rekognition", b]]);
    let calls: Vec<_> = calls.collect();
    assert_eq!(Aws::new(None).ask(&calls), vec!["served"; calls.len()]);
}

#[test]
fn throttling_that_lasts_is_unavailability_and_a_refusal_is_not_retried() {
    let aws = Aws::new(None);
    let calls = [
        ["s3", "Throttling/99"],
        ["rekognition", "ThrottlingException/99"],
        ["s3", "InvalidArgument/99"],
        ["rekognition", "ImageTooLargeException/99"],
    ];
    let away = "ServiceUnavailable";
    let expected = [away, away, "InvalidArgument", "ImageTooLargeException"];
    assert_eq!(aws.ask(&calls), expected);
    assert_eq!(calls.map(|[_, name]| aws.requests(name)), [7, 7, 1, 1]);
    assert_contains(aws.proxy.stderr(), "keeps answering Throttling");
}

#[test]
fn credentials_that_cannot_be_renewed_serve_until_they_expire() {
    let call = ["s3", "None/0"];
    // They are due for renewal at once. After its failure, the source is left alone for a while.
    let aws = Aws::new(Some(200));
    assert_eq!(aws.ask(&[call; 4]), ["served"; 4]);
    assert_eq!(aws.requests("credentials"), 3);

    let aws = Aws::new(Some(-1));
    aws.ask(&[call]);
    assert_eq!(aws.ask(&[call]), ["ServiceUnavailable"]);
    assert_contains(aws.proxy.stderr(), "no AWS credentials");
}
