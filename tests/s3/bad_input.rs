//! Requests that are malformed or unsupported, and policies that are wrong.

use serde_json::json;

use crate::server::S3Server;
use crate::support::{Home, assert_contains};
use crate::{NODE, home, run};

#[test]
fn what_is_not_supported_is_said_so_and_never_passed_on() {
    const TRY: &str = "const at = { Bucket, Key: 'k' };
        const outcomes = await Promise.all([
            s3.ListBuckets({}), s3.CreateBucket({ Bucket }), s3.DeleteBucket({ Bucket }), s3.ListObjects({ Bucket }),
            s3.PutBucketPolicy({ Bucket, Policy: '{}' }), s3.PutObjectAcl({ ...at, ACL: 'public-read' }),
            s3.PutObject({ ...at, Body: '', ACL: 'public-read' }), s3.PutObject({ ...at, Body: '', ServerSideEncryption: 'aws:kms' }),
            s3.GetObject({ ...at, VersionId: '1' }), s3.GetObjectTagging(at), s3.ListMultipartUploads({ Bucket }),
        ].map(failure));
        return [...new Set(outcomes.map((outcome) => outcome.split(':')[0]))];";
    let server = S3Server::start();
    let home = home(&format!(
        "[buckets.own]\n[buckets.files]\nlabel = \"admin\"\n{}",
        server.place()
    ));
    let proxy = home.action(NODE, &[]);
    for bucket in ["own", "files"] {
        assert_eq!(
            run(&home, &proxy, "admin", bucket, TRY),
            json!(["501 NotImplemented"])
        );
    }
    let unknown = run(
        &home,
        &proxy,
        "admin",
        "unknown",
        "return failure(s3.GetObject({ Bucket, Key: 'k' }));",
    );
    assert_contains(
        unknown.to_string(),
        "404 NoSuchBucket: the policy has no bucket",
    );
    assert_eq!(server.tap.lock().unwrap().connections, 0);
}

#[test]
fn a_bad_request_names_its_fault_and_leaves_the_old_object() {
    const TRY: &str = r#"
        await s3.PutObject({ Bucket, Key: 'k', Body: 'old' });
        const { UploadId } = await s3.CreateMultipartUpload({ Bucket, Key: 'k' });
        const { ETag } = await s3.UploadPart({ Bucket, Key: 'k', UploadId, PartNumber: 1, Body: 'a' });
        await s3.UploadPart({ Bucket, Key: 'k', UploadId, PartNumber: 2, Body: 'a' });
        const send = async ([method, path, body, headers]) => {
            const reply = await fetch(`${process.env.AWS_ENDPOINT_URL}/${Bucket}${path}`, { method, body, headers });
            return /<Code>(\w+)/.exec(await reply.text())?.[1] ?? reply.status;
        };
        const chunked = { 'content-encoding': 'aws-chunked', 'x-amz-trailer': 'x-amz-checksum-crc32' };
        const complete = (...numbers) => ['POST', `/k?uploadId=${UploadId}`,
            `<C>${numbers.map((n) => `<Part><PartNumber>${n}</PartNumber><ETag>${ETag}</ETag></Part>`).join('')}</C>`];
        const outcomes = [];
        for (const request of [
            ['PUT', '/k', 'new', { 'content-md5': 'AAAA' }], ['PUT', '/k', 'x'.repeat(1e6), { 'x-amz-checksum-sha256': 'AAAA' }],
            ['PUT', '/k', '3\r\nnew\r\n0\r\nx-amz-checksum-crc32:AAAAAA==\r\n\r\n', chunked], ['PUT', '/k', '3\r\nnew\r\n0\r\n\r\n', chunked],
            ['PUT', '/k', '9\r\nnew', chunked], ['PUT', '/k', 'ffffffffffffffffff\r\n', chunked],
            ['PUT', `/${'k'.repeat(1025)}`, ''], ['GET', '/%ff'], ['GET', '?list-type=2&max-keys=x'], ['GET', '?list-type=2&continuation-token=!'],
            ['POST', '?delete', '<Delete>'], ['POST', '?delete', '<a>'.repeat(1e5)], ['POST', '?delete', '<!DOCTYPE a [<!ENTITY b "c">]><a/>'],
            ['POST', '?delete', `<Delete ${[...Array(5e4).keys()].map((n) => `a${n}='>'`).join(' ')}><Object><Key>k</Key></Object></Delete>`],
            complete(2, 1), complete(3), complete(1, 2), complete(),
            ['PUT', '/nvme', '123456789', { 'x-amz-checksum-crc64nvme': 'rosUhgp5mIg=' }],
        ]) outcomes.push(await send(request));

        const headers = { 'content-length': 6e9, expect: '100-continue' };
        const huge = require('http').request(`${process.env.AWS_ENDPOINT_URL}/${Bucket}/k`, { method: 'PUT', headers, agent: false });
        const refusal = await new Promise((done) => huge.on('continue', () => done('<Code>AskedForTheBody'))
            .on('response', (reply) => done(require('stream/consumers').text(reply))));
        outcomes.push(/<Code>(\w+)/.exec(refusal)[1]);

        const socket = require('net').connect(new URL(process.env.AWS_ENDPOINT_URL).port, '127.0.0.1');
        socket.end(`PUT /${Bucket}/k HTTP/1.1\r\nHost: s3\r\nContent-Length: 999999\r\n\r\n${'x'.repeat(5e5)}`);
        await require('events').once(socket.resume(), 'close');
        return [...outcomes, await text({ Bucket, Key: 'k' })].join(' ');"#;
    let home = home("[buckets.files]");
    let expected = "BadDigest BadDigest BadDigest BadDigest IncompleteBody IncompleteBody KeyTooLongError InvalidURI \
        InvalidArgument InvalidArgument MalformedXML MalformedXML MalformedXML MalformedXML InvalidPartOrder InvalidPart EntityTooSmall \
        MalformedXML 200 EntityTooLarge old";
    assert_eq!(
        run(&home, &home.action(NODE, &[]), "user:bob", "files", TRY),
        expected
    );
}

#[test]
fn a_wrong_bucket_in_the_policy_is_explained() {
    for (table, fault) in [
        ("[buckets.My_Files]", "lower-case letters"),
        (
            "[buckets.files]\nlable = \"admin\"",
            "did you mean \"label\"",
        ),
        (
            "[buckets.files]\nlabel = \"admn\"",
            "did you mean \"admin\"",
        ),
        (
            "[buckets.files]\nregion = \"eu-west-1\"",
            "kept in the store's database",
        ),
        (
            "[buckets.files]\nbucket = \"real\"\nregion = \"x.example/\"",
            "not a region's name",
        ),
        (
            "[buckets.files]\nbucket = \"real\"\nendpoint = \"http://s3.example\"",
            "not an https URL",
        ),
        (
            "[buckets.files]\nbucket = \"real\"\n[buckets.real]\nlabel = \"public\"",
            "the same real bucket as \"files\"",
        ),
    ] {
        let home = Home::new().with_policy(&format!("[labels]\nadmin = []\n{table}\n"));
        assert_contains(home.trapeze(&["policy", "check"]).failure(), fault);
    }
}
