//! AWS's own host names lead to the adapters, for clients that ignore `AWS_ENDPOINT_URL`.
//!
//! Each listed origin accepts only `public` and each request comes from Bob, so none leaves the machine.

use serde_json::{Value, json};

use crate::support::{assert_contains, assert_lacks};
use crate::{home, run};

const SDK_2: &str = "process.env.AWS_SDK_JS_SUPPRESS_MAINTENANCE_MODE_MESSAGE = '1';
    const AWS = require('aws-sdk'), assert = require('assert/strict');
    const failure = (request) => request.promise().then(() => 'none', (e) => `${e.code}: ${e.message}`);
    const main = async ({ js, Bucket }) => ({ value: await eval(`(async () => { ${js} })()`) });";

#[test]
fn version_2_of_the_javascript_sdk() {
    const WRITE: &str = r"
    const hosts = [];
    for (const options of [{}, { region: 'eu-west-1' }, { s3ForcePathStyle: true }, { useDualstackEndpoint: true },
        { sslEnabled: false }, { signatureVersion: 's3' }, { accessKeyId: 'own', secretAccessKey: 'own' }]) {
        const s3 = new AWS.S3(options), at = { Bucket, Key: `a b/ü${hosts.length}` };
        const put = s3.putObject({ ...at, Body: 'text' });
        await put.promise();
        hosts.push(put.httpRequest.endpoint.host);
        assert.equal(String((await s3.getObject(at).promise()).Body), 'text');
    }
    const s3 = new AWS.S3(), Body = Buffer.alloc(6 << 20, 'x');
    assert.match((await s3.upload({ Bucket, Key: 'large', Body }).promise()).ETag, /-2/);
    await s3.copyObject({ Bucket, Key: 'copy', CopySource: `${Bucket}/large` }).promise();
    assert.equal((await s3.headObject({ Bucket, Key: 'copy' }).promise()).ContentLength, Body.length);
    assert.match(await failure(s3.getObject({ Bucket, Key: 'absent' })), /^NoSuchKey/);
    return [...new Set(hosts)];";
    const COUNT: &str = "return (await new AWS.S3().listObjectsV2({ Bucket }).promise()).KeyCount";
    const OTHERS: &str = "return Promise.all([
        new AWS.Kinesis().listStreams(), new AWS.StepFunctions().listActivities(), new AWS.Rekognition().listCollections(),
    ].map(failure))";
    let home = home("[buckets.files]");
    let proxy = home.action(SDK_2, &[]);
    let hosts = [
        "files.s3",
        "files.s3.eu-west-1",
        "s3",
        "files.s3.dualstack.us-east-1",
    ];
    let hosts = hosts.map(|host| format!("{host}.amazonaws.com"));
    assert_eq!(run(&home, &proxy, "user:bob", "files", WRITE), json!(hosts));
    assert_eq!(run(&home, &proxy, "user:bob", "files", COUNT), 9);
    assert_eq!(run(&home, &proxy, "user:eve", "files", COUNT), 0);
    assert_lacks(proxy.stderr(), "trapeze:");
    // Only the adapter for these services names the operation that it lacks.
    let errors = run(&home, &proxy, "user:bob", "files", OTHERS).to_string();
    for operation in ["ListStreams", "ListActivities", "ListCollections"] {
        assert_contains(&errors, operation);
    }
}

#[test]
fn the_policys_origins_keep_the_requests_that_aws_could_serve() {
    const ASK: &str = "const ask = async ([query, authorization]) => {
        const headers = authorization ? { authorization } : {};
        const text = await (await fetch(`https://files.s3.amazonaws.com/a${query}`, { headers })).text();
        return text.match(/NoSuchKey|NotImplemented|not listed|may not flow/)[0];
    };
    exports.main = async () => ({ value: await Promise.all([
        ['', 'AWS4-HMAC-SHA256 Credential=trapeze/20300101/us-east-1/s3/aws4_request, Signature=0'],
        ['', 'AWS4-HMAC-SHA256 Credential=other/20300101/us-east-1/s3/aws4_request, Signature=0'],
        ['?X-Amz-Credential=other%2F20300101&X-Amz-Signature=0'],
        [''],
    ].map(ask)) });";
    let (adapter, listed) = ("NoSuchKey", "may not flow");
    for (origin, expected) in [
        ("other.test", [adapter, adapter, "not listed", adapter]),
        ("*.amazonaws.com", [adapter, listed, listed, listed]),
        ("*", [adapter, listed, listed, listed]),
        ("files.s3.amazonaws.com", [listed; 4]),
    ] {
        let table = format!("[http.'https://{origin}']\naccepts = 'public'");
        let home = home(&format!("[buckets.files]\n{table}"));
        let heard = run(&home, &home.action(ASK, &[]), "user:bob", "files", "");
        assert_eq!(heard, Value::from(expected), "{origin}");
    }
}
