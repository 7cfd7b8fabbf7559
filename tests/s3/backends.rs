//! Large objects, garbage, credentials, and a real bucket that is overloaded or silent.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use serde_json::json;

use crate::server::S3Server;
use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains};
use crate::{NODE, home, on_every_engine, run};

const PUT: &str = "return failure(s3.PutObject({ Bucket, Key: 'k', Body: 'text' }));";

#[test]
fn a_500_mb_object_passes_through_a_proxy_that_stays_under_64_mb() {
    const SCRIPT: &str = r#"#!/bin/bash
        set -e -o pipefail
        url=$AWS_ENDPOINT_URL/$(jq -r .Bucket)/large
        bytes() { yes 'some text that does not fill a chunk evenly' | head -c 500M || true; }
        bytes | curl -sSf -T - "$url"
        curl -sSf "$url" | cmp - <(bytes) >&2
        echo '{"value": "same"}'"#;
    let server = S3Server::start();
    let home = home(&format!(
        "[buckets.embedded]\n[buckets.external]\nlabel = \"admin\"\n{}",
        server.place()
    ));
    let proxy = home.action(SCRIPT, &["--timeout", "190s"]);
    for bucket in ["embedded", "external"] {
        assert_eq!(run(&home, &proxy, "admin", bucket, ""), "same");
    }
    let status = std::fs::read_to_string(format!("/proc/{}/status", proxy.pid())).unwrap();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    let kilobytes: u64 = peak.trim().trim_end_matches(" kB").parse().unwrap();
    assert!(kilobytes < 64 << 10, "{peak}");
}

const LEAVE_GARBAGE: &str = "const Body = Buffer.alloc(300_000, 1);
    for (const Key of ['kept', 'kept', 'deleted']) await s3.PutObject({ Bucket, Key, Body });
    await s3.DeleteObject({ Bucket, Key: 'deleted' });
    await failure(s3.PutObject({ Bucket, Key: 'kept', Body, IfNoneMatch: '*' }));
    const { UploadId } = await s3.CreateMultipartUpload({ Bucket, Key: 'forgotten' });
    await s3.UploadPart({ Bucket, Key: 'forgotten', UploadId, PartNumber: 1, Body });";

fn collect_garbage(home: &Home, database: &TestDatabase) {
    run(
        home,
        &home.action(NODE, &[]),
        "user:bob",
        "files",
        LEAVE_GARBAGE,
    );
    assert_eq!(database.query("SELECT count(*) FROM loose_blobs"), Some(4));
    database.query("UPDATE loose_blobs SET expires = 0");
    let proxy = home.action(NODE, &[]);
    crate::support::eventually("the garbage is gone", || {
        run(
            home,
            &proxy,
            "user:eve",
            "files",
            "await s3.DeleteObject({ Bucket, Key: 'kept' });",
        );
        database.query("SELECT count(*) FROM loose_blobs") == Some(0)
    });
    assert_eq!(database.query("SELECT count(*) FROM upload_parts"), Some(0));
    assert_eq!(
        run(
            home,
            &proxy,
            "user:bob",
            "files",
            "return (await text({ Bucket, Key: 'kept' })).length;"
        ),
        300_000
    );
}

fn bytes_that_no_object_has_are_deleted_once_they_expire(engine: Engine) {
    let database = TestDatabase::start(engine);
    collect_garbage(
        &home("[buckets.files]").with_variable("TRAPEZE_STORE", database.address()),
        &database,
    );
    assert_eq!(database.query("SELECT count(*) FROM blob_chunks"), Some(2));
}

on_every_engine!(bytes_that_no_object_has_are_deleted_once_they_expire);

#[test]
fn so_are_those_in_a_real_bucket() {
    let (server, database) = (S3Server::start(), TestDatabase::start(Engine::Sqlite));
    let home = home(&format!("[buckets.files]\n{}", server.place()));
    collect_garbage(
        &home.with_variable("TRAPEZE_STORE", database.address()),
        &database,
    );
    assert_eq!(server.keys().len(), 1);
}

#[test]
fn a_bucket_that_refuses_to_delete_is_reported_to_the_operator() {
    let (server, database) = (S3Server::start(), TestDatabase::start(Engine::Sqlite));
    let home = home(&format!("[buckets.files]\n{}", server.place()));
    let home = home.with_variable("TRAPEZE_STORE", database.address());
    run(
        &home,
        &home.action(NODE, &[]),
        "user:bob",
        "files",
        &format!("await s3.PutObject({{ Bucket, Key: 'k', Body: '' }}); {PUT}"),
    );
    // Its old bytes are now said to be in a bucket that answers every request with an error.
    database.query(
        "UPDATE loose_blobs SET expires = 0, blob_id = replace(blob_id, ' real ', ' closed ')",
    );
    let proxy = home.action(NODE, &[]);
    assert_eq!(run(&home, &proxy, "user:eve", "files", PUT), "none");
    const CAUSE: &str = "NoSuchBucket, to a request that needs the right s3:ListBucket";
    assert_contains(proxy.stderr(), CAUSE);
    assert_contains(home.trapeze(&["store", "usage"]).stderr, CAUSE);
}

#[test]
fn a_bucket_in_trouble_is_tried_again_and_then_gives_a_retryable_error_in_time() {
    const ONCE: &str = "const once = new sdk.S3Client({ maxAttempts: 1 });
        return failure(once.send(new sdk.PutObjectCommand({ Bucket, Key: 'k', Body: String(Math.random()) })));";
    const READ: &str = "return text({ Bucket, Key: 'k' });";
    for label in ["", "label = \"user:bob\""] {
        let server = S3Server::start();
        let home = home(&format!("[buckets.files]\n{label}\n{}", server.place()));
        let proxy = home.action(NODE, &["--timeout", "8s"]);
        let run = |program| run(&home, &proxy, "user:bob", "files", program);
        server.tap.lock().unwrap().overloads = 3;
        assert_eq!(run(ONCE), "none");
        let before = run(READ);

        server.tap.lock().unwrap().overloads = 4;
        assert_contains(run(ONCE).to_string(), "503 ServiceUnavailable");
        server.tap.lock().unwrap().is_silent = true;
        assert_contains(run(ONCE).to_string(), "503 ServiceUnavailable");
        server.tap.lock().unwrap().is_silent = false;
        assert_eq!(run(READ), before);
        assert_contains(proxy.stderr(), "answered 503");
        assert_contains(proxy.stderr(), "did not answer within");
    }
}

/// Answers as the container, instance and web identity services do, to those who show `proof`.
fn credential_server() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let mut reader = BufReader::new(&stream);
            let mut request: String = reader
                .by_ref()
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .map(|line| line + " ")
                .collect();
            let length = request
                .split("content-length: ")
                .nth(1)
                .map_or(0, |rest| rest.split(' ').next().unwrap().parse().unwrap());
            reader.take(length).read_to_string(&mut request).unwrap();
            let json = |id| {
                json!({ "AccessKeyId": id, "SecretAccessKey": "s", "Token": "t", "Expiration": "2999-01-01T00:00:00Z" }).to_string()
            };
            let body = match (request.split(' ').nth(1).unwrap(), request.contains("proof")) {
                ("/latest/api/token", _) => "proof".into(),
                (_, false) => String::new(),
                ("/latest/meta-data/iam/security-credentials/", _) => "role".into(),
                ("/latest/meta-data/iam/security-credentials/role", _) => json("instance"),
                ("/container", _) => json("container"),
                _ => "<R><AccessKeyId>web</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>\
                      <Expiration>2999-01-01T00:00:00.000Z</Expiration></R>".into(),
            };
            write!(
                &stream,
                "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                body.len()
            )
            .unwrap();
        }
    });
    url
}

#[test]
fn credentials_come_from_the_usual_sources() {
    let (server, url) = (S3Server::start(), credential_server());
    let container = format!("{url}/container");
    let sources: [(&str, &[(&str, &str)]); 5] = [
        ("file", &[("AWS_PROFILE", "work")]),
        (
            "web",
            &[
                ("AWS_WEB_IDENTITY_TOKEN_FILE", "token"),
                ("AWS_ROLE_ARN", "arn"),
                ("AWS_ENDPOINT_URL_STS", &url),
            ],
        ),
        (
            "container",
            &[
                ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &container),
                ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "token"),
            ],
        ),
        (
            "instance",
            &[
                ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &url),
                ("AWS_EC2_METADATA_DISABLED", "false"),
            ],
        ),
        ("", &[]),
    ];
    for (id, variables) in sources {
        let home = Home::new()
            .with_clients()
            .with_policy(&format!("{POLICY}\n[buckets.files]\n{}", server.place()));
        let home = variables
            .iter()
            .fold(home, |home, (name, value)| home.with_variable(name, *value));
        home.write("token", "proof\n");
        home.write(
            ".aws/credentials",
            "\u{feff}[work]\r\naws_access_key_id = file\r\naws_secret_access_key=s\r\n",
        );
        let proxy = home.action(NODE, &[]);
        let outcome = run(&home, &proxy, "user:bob", "files", PUT);
        if id.is_empty() {
            assert_contains(outcome.to_string(), "ServiceUnavailable");
            assert_contains(proxy.stderr(), "no AWS credentials: set AWS_ACCESS_KEY_ID");
        } else {
            assert_eq!(outcome, "none", "{id}");
            assert_contains(server.received(), &format!("Credential={id}/"));
        }
    }
}

#[test]
fn a_tenants_bytes_in_a_real_bucket_are_copied_by_its_export_and_deleted_by_its_erasure() {
    let server = S3Server::start();
    let [old, new] = [(); 2].map(|()| home(&format!("[buckets.files]\n{}", server.place())));
    let proxy = old.action(NODE, &[]);
    run(&old, &proxy, "user:eve", "files", PUT);
    let others = server.keys();
    run(&old, &proxy, "user:bob", "files", LEAVE_GARBAGE);
    let file = new.path("bob.jsonl").display().to_string();
    old.trapeze(&["store", "export", "--label", "user:bob", &file])
        .success();
    old.trapeze(&["store", "erase", "--label", "user:bob"])
        .success();
    assert_eq!(server.keys(), others);
    new.trapeze(&["store", "import", &file]).success();
    let read = new.trapeze(&["store", "get", "kept", "--bucket", "files"]);
    assert!(read.success() == "\x01".repeat(300_000));
}
