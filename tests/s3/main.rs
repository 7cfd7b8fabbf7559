//! S3 for unmodified clients in the sandbox, in front of the store and of a real server.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod aws_hosts;
mod backends;
mod bad_input;
mod clients;
mod external;
mod labels;
mod server;

use serde_json::{Value, json};
use support::{Home, POLICY, Proxy};

/// Runs the body of an async function that has `s3.PutObject({…})` and the like.
const NODE: &str = "const sdk = require('@aws-sdk/client-s3'), assert = require('assert/strict');
    const { raiseLabel, store } = require('trapeze'), client = new sdk.S3Client();
    const s3 = new Proxy({}, { get: (_, name) => (input) => client.send(new sdk[`${name}Command`](input)) });
    const text = async (input) => (await s3.GetObject(input)).Body.transformToString();
    const failure = (promise) => promise.then(() => 'none', (e) => `${e.$metadata?.httpStatusCode} ${e.name}: ${e.message}`);
    const main = async ({ js, Bucket }) => ({ value: await eval(`(async () => { ${js} })()`) });";

/// Runs Python statements that have `s3`, and may set `value`.
const PYTHON: &str = r#"#!/usr/bin/python3 -S
import io, json, os, sys, boto3, botocore
request, s3, value = json.load(sys.stdin), boto3.client("s3"), None
Bucket = request["Bucket"]
def failure(call, **arguments):
    try:
        call(**arguments)
    except botocore.exceptions.ClientError as error:
        return "{Code}: {Message}".format(**error.response["Error"])
exec(request["js"])
print(json.dumps({"value": value}))
"#;

/// `buckets` is policy text. The deployment has AWS credentials of its own.
fn home(buckets: &str) -> Home {
    Home::new()
        .with_policy(&format!("{POLICY}\n{buckets}"))
        .with_clients()
        .with_variable("AWS_ACCESS_KEY_ID", "the-deployments-key-id")
        .with_variable("AWS_SECRET_ACCESS_KEY", "the-deployments-secret")
}

#[track_caller]
fn run(home: &Home, proxy: &Proxy, label: &str, bucket: &str, program: &str) -> Value {
    let request = json!({ "js": program, "Bucket": bucket });
    proxy.run_as(&home.bearer(label), request).result()["value"].clone()
}
