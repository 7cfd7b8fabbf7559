//! The channel to Rekognition, from boto3.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{
    Home, POLICY, Proxy, Server, assert_contains, assert_lacks, free_port, python,
};

const ACTION: &str = r#"#!/usr/bin/python3 -S
import json, sys, boto3, botocore
client = boto3.client("rekognition", config=botocore.config.Config(retries={"total_max_attempts": 1}))
def ask(operation, image):
    try:
        return getattr(client, operation)(Image=image)["Labels"][0]["Name"]
    except botocore.exceptions.ClientError as error:
        return "{Code}: {Message}".format(**error.response["Error"])
print(json.dumps([ask(*call) for call in json.load(sys.stdin)["calls"]]))
"#;

struct Channel {
    server: Server,
    proxy: Proxy,
    home: Home,
}

impl Channel {
    /// With `None` the policy has no table.
    fn new(labels: Option<&str>) -> Self {
        let (port, mut command) = (free_port(), python());
        command.args([
            "-Wignore",
            "-c",
            include_str!("rekognition.py"),
            &port.to_string(),
        ]);
        let server = Server::start(&mut command, port, Signal::SIGTERM);
        let table = labels.map_or_else(String::new, |labels| {
            let place = format!("region = 'eu-west-3'\nendpoint = 'http://127.0.0.1:{port}'");
            format!("[rekognition]\n{labels}\n{place}")
        });
        let home = (Home::new().with_clients())
            .with_policy(&format!("{POLICY}{table}"))
            .with_variable("AWS_ACCESS_KEY_ID", "real-id")
            .with_variable("AWS_SECRET_ACCESS_KEY", "real-secret");
        let proxy = home.action(ACTION, &[]);
        Self {
            server,
            proxy,
            home,
        }
    }

    fn ask(&self, label: &str, calls: &[Value]) -> Vec<String> {
        let reply = (self.proxy).run_as(&self.home.bearer(label), json!({ "calls": calls }));
        serde_json::from_value(reply.result()).unwrap()
    }
}

fn detect(image: &str) -> Value {
    json!(["detect_labels", { "Bytes": image }])
}

#[test]
fn an_image_goes_signed_only_from_a_label_that_may_send_it_and_read_the_answer() {
    let channel = Channel::new(Some("accepts = 'admin'\nreplies = 'user:bob'"));
    let too_high = channel.ask("card:bob", &[detect("card")]);
    assert_contains(&too_high[0], "AccessDeniedException: ");
    assert_contains(&too_high[0], "card:bob");
    let too_low = channel.ask("user:eve", &[detect("eve")]);
    assert_contains(&too_low[0], "AccessDeniedException: ");
    assert_eq!(channel.ask("user:bob", &[detect("cat")]), ["cat"]);
    assert_eq!(channel.server.log(), "request cat\n");
}

#[test]
fn nothing_else_is_signed_and_no_error_names_the_account() {
    let channel = Channel::new(Some("accepts = 'user:bob'"));
    let answers = channel.ask(
        "user:bob",
        &[
            json!(["detect_labels", { "S3Object": { "Bucket": "other", "Name": "x" } }]),
            json!(["detect_faces", { "Bytes": "face" }]),
            detect("InvalidImageFormatException"),
            detect("AccessDeniedException"),
        ],
    );
    assert_contains(&answers[0], "ValidationException: ");
    assert_contains(&answers[0], "S3Object");
    assert_contains(&answers[1], "UnknownOperationException: ");
    assert_contains(&answers[2], "InvalidImageFormatException: ");
    assert_contains(&answers[3], "ServiceUnavailable: ");
    assert_lacks(&answers[3], "4111");
    let expected = "request InvalidImageFormatException\nrequest AccessDeniedException\n";
    assert_eq!(channel.server.log(), expected);
}

#[test]
fn without_its_table_there_is_no_channel() {
    let channel = Channel::new(None);
    let answers = channel.ask("user:bob", &[detect("cat")]);
    assert_contains(&answers[0], "the policy has no [rekognition]");
    assert_eq!(channel.server.log(), "");
}
