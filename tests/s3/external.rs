//! An external bucket is a channel (G9), and its credentials stay in the shim (G6).

use serde_json::json;

use crate::server::S3Server;
use crate::support::{Home, Output, assert_contains, assert_lacks, eventually};
use crate::{NODE, PYTHON, home, run};

fn home_with(server: &S3Server, label: &str) -> Home {
    home(&format!(
        "[buckets.own]\n[buckets.files]\nlabel = \"{label}\"\n{}",
        server.place()
    ))
}

#[test]
fn a_refused_request_of_either_sdk_sends_no_byte() {
    const WITH_NODE: &str = "const at = { Bucket, Key: 'secret' };
        await s3.PutObject({ Bucket: 'own', Key: 'k', Body: 'secret' });
        return [...new Set(await Promise.all([
            s3.PutObject({ ...at, Body: 'secret' }), s3.PutObject({ ...at, Body: Buffer.alloc(3 << 20) }), s3.GetObject(at),
            s3.DeleteObject(at), s3.ListObjectsV2({ Bucket, Prefix: 'secret' }), s3.CreateMultipartUpload(at),
            s3.CopyObject({ ...at, CopySource: 'own/k' }), s3.CopyObject({ Bucket: 'own', Key: 'c', CopySource: `${Bucket}/secret` }),
        ].map(failure)))];";
    const WITH_PYTHON: &str =
        "value = failure(s3.put_object, Bucket=Bucket, Key='secret', Body=bytes(3 << 20))";
    let server = S3Server::start();
    let home = home_with(&server, "user:bob");
    let (node, python) = (home.action(NODE, &[]), home.action(PYTHON, &[]));
    for label in ["user:eve", "admin"] {
        let refusal = format!("AccessDenied: {label} may not flow to user:bob");
        assert_eq!(
            run(&home, &node, label, "files", WITH_NODE),
            json!([format!("403 {refusal}")])
        );
        assert_eq!(run(&home, &python, label, "files", WITH_PYTHON), refusal);
        assert_contains(node.stderr(), &format!("trapeze: S3: {refusal}"));
    }
    assert_eq!(server.tap.lock().unwrap().connections, 0);
    assert_eq!(
        run(&home, &python, "user:bob", "files", WITH_PYTHON),
        json!(null)
    );
    assert_eq!(server.keys(), ["secret"]);
}

#[test]
fn a_lower_label_may_write_and_learns_nothing_of_the_bucket() {
    const TRY: &str = "const at = { Bucket, Key: 'report' };
        return [
            await s3.PutObject({ ...at, Body: 'text' }), await s3.DeleteObject({ Bucket, Key: 'old' }),
            await failure(s3.GetObject(at)), await failure(s3.PutObject({ ...at, Body: '', IfNoneMatch: '*' })),
        ];";
    let server = S3Server::start();
    server.ask("s3.put_object(Bucket='real', Key='old')");
    let home = home_with(&server, "admin");
    let proxy = home.action(NODE, &[]);
    let healthy = run(&home, &proxy, "user:bob", "files", TRY);
    assert_eq!(
        healthy[2],
        "403 AccessDenied: admin may not flow to user:bob"
    );
    assert_eq!(healthy[3], healthy[2]);
    assert_eq!(server.keys(), ["report"]);

    server.ask("s3.delete_object(Bucket='real', Key='report'); s3.delete_bucket(Bucket='real')");
    assert_eq!(run(&home, &proxy, "user:bob", "files", TRY), healthy);
    assert_contains(proxy.stderr(), "a write to \"files\" was lost");
}

#[test]
fn a_raise_closes_a_download_and_refuses_an_upload_that_was_begun() {
    const STRADDLE: &str = r"
        const { Body } = await s3.GetObject({ Bucket, Key: 'large' });
        const socket = require('net').connect(new URL(process.env.AWS_ENDPOINT_URL).port, '127.0.0.1');
        socket.write(`PUT /${Bucket}/begun HTTP/1.1\r\nHost: s3\r\nContent-Length: 8\r\n\r\ncard`);
        await new Promise((done) => setTimeout(done, 300));
        await raiseLabel('card:bob');
        console.log('raised');
        socket.write('4111');
        const refusal = String(await require('events').once(socket, 'data')).slice(9, 12);
        await store.put('seen', [refusal, await Body.transformToByteArray().then(() => 'whole', () => 'cut off')]);";
    let server = S3Server::start();
    server.ask("s3.put_object(Bucket='real', Key='large', Body=bytes(40 << 20))");
    let home = home(&format!(
        "[actions.test]\nraise_wait = \"4s\"\n[buckets.files]\nlabel = \"user:bob\"\n{}",
        server.place()
    ));
    let proxy = home.action(NODE, &[]);
    run(&home, &proxy, "user:bob", "files", STRADDLE);
    assert_eq!(
        run(
            &home,
            &proxy,
            "card:bob",
            "files",
            "return store.get('seen');"
        ),
        json!(["403", "cut off"])
    );
    assert_lacks(server.received(), "begun");
    eventually("the download is closed", || {
        server.tap.lock().unwrap().open == 0
    });
}

#[test]
fn no_key_reaches_another_bucket_and_no_credential_reaches_the_code() {
    const TRY: &str = r"
        const socket = require('net').connect(new URL(process.env.AWS_ENDPOINT_URL).port, '127.0.0.1');
        socket.write(`GET /${Bucket}/%2e%2e/other/key HTTP/1.1\r\nHost: s3\r\n\r\n`);
        const escape = String(await require('events').once(socket, 'data'));
        return [escape, await failure(s3.GetObject({ Bucket, Key: 'absent' })), process.env];";
    let server = S3Server::start();
    let home = home_with(&server, "user:bob");
    let proxy = home.action(NODE, &[]);
    let seen = run(&home, &proxy, "user:bob", "files", TRY).to_string();
    assert_contains(&seen, "cannot have . or ..");
    assert_lacks(server.received(), "other");
    assert_contains(server.received(), "Credential=the-deployments-key-id/");
    assert_lacks(seen + &proxy.log(), "the-deployments");
}

/// This server checks signatures.
#[test]
fn a_users_own_bucket_has_that_users_label_and_credentials() {
    const SET_UP: &str = r#"iam = client('iam')
iam.create_user(UserName='bob')
everything = '{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "s3:*", "Resource": "*"}]}'
iam.put_user_policy(UserName='bob', PolicyName='all', PolicyDocument=everything)
key = iam.create_access_key(UserName='bob')['AccessKey']
print(key['AccessKeyId'], key['SecretAccessKey'])"#;
    const USE: &str = "const at = { Bucket, Key: 'folder/note' };
        return [await failure(s3.PutObject({ ...at, Body: 'mine' })), await text(at).catch(() => null)];";
    let server = S3Server::start_with(&[("INITIAL_NO_AUTH_ACTION_COUNT", "4")]);
    let key = server.ask(SET_UP);
    let (id, secret) = key.split_once(' ').unwrap();
    let home = home("");
    home.add_user("bob", "user:bob", "password").success();
    let register = |user, name, secret: &str| {
        let mut command = home.command();
        command.args([
            "user",
            "bucket",
            "add",
            user,
            name,
            "--bucket",
            "real",
            "--access-key-id",
            id,
        ]);
        Output::of(
            command.args(["--endpoint", &server.endpoint()]),
            secret.as_bytes(),
        )
    };
    register("bob", "bobs", secret).success();
    register("bob", "mistyped", "wrong").success();
    assert_contains(
        register("bob", "bobs", secret).failure(),
        "registered already",
    );
    assert_contains(
        register("nobody", "other", secret).failure(),
        "no such user",
    );
    assert_contains(
        register("bob", "Bad_Name", secret).failure(),
        "lower-case letters",
    );
    assert_eq!(
        home.trapeze(&["user", "bucket", "list"]).success(),
        "bobs\tbob\nmistyped\tbob"
    );
    assert_lacks(
        String::from_utf8_lossy(&std::fs::read(home.path("state/store.db")).unwrap()),
        secret,
    );

    let proxy = home.action(NODE, &[]);
    assert_eq!(
        run(&home, &proxy, "user:eve", "bobs", USE),
        json!(["403 AccessDenied: user:eve may not flow to user:bob", null])
    );
    assert_eq!(server.tap.lock().unwrap().connections, 0);
    assert_eq!(
        run(&home, &proxy, "user:bob", "bobs", USE),
        json!(["none", "mine"])
    );
    assert_contains(
        run(&home, &proxy, "user:bob", "mistyped", USE).to_string(),
        "SignatureDoesNotMatch",
    );

    home.trapeze(&["user", "remove", "bob"]).success();
    assert_contains(
        run(&home, &proxy, "user:bob", "bobs", USE).to_string(),
        "NoSuchBucket",
    );
}

#[test]
fn a_lower_labels_writes_keep_their_order_and_never_wait_for_the_bucket() {
    const WRITES: &str =
        "for (let n = 0; n < 20; n++) await s3.PutObject({ Bucket, Key: 'k', Body: String(n) });
        await store.put('accepted', true);";
    let server = S3Server::start();
    let home = home_with(&server, "admin");
    let proxy = home.action(NODE, &[]);
    // The first write has to be tried again.
    server.tap.lock().unwrap().overloads = 3;
    run(&home, &proxy, "user:bob", "files", WRITES);
    assert_eq!(
        server.ask("print(s3.get_object(Bucket='real', Key='k')['Body'].read().decode())"),
        "19"
    );

    server.tap.lock().unwrap().is_silent = true;
    run(
        &home,
        &home.action(NODE, &["--timeout", "8s"]),
        "user:eve",
        "files",
        WRITES,
    );
    assert_eq!(
        run(
            &home,
            &proxy,
            "user:eve",
            "files",
            "return store.get('accepted');"
        ),
        true
    );
}
