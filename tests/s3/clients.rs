//! Every supported operation, by both SDKs, on every kind of bucket.

use crate::server::S3Server;
use crate::support::{Engine, Home, Output, TestDatabase, assert_lacks, python};
use crate::{NODE, PYTHON, home, on_every_engine, run};

const WITH_NODE: &str = r#"
    const { Readable } = require('stream'), { createHash, randomBytes } = require('crypto');
    const Key = 'folder/ä b+c&<d>?%.txt', at = { Bucket, Key }, md5 = (bytes) => createHash('md5').update(bytes).digest('hex');
    const bytes = async (input) => Buffer.from(await (await s3.GetObject(input)).Body.transformToByteArray());
    await s3.HeadBucket({ Bucket });
    const { ETag } = await s3.PutObject({ ...at, Body: '0123456789', ContentType: 'text/plain', Metadata: { owner: 'bob' } });
    assert.equal(ETag, `"${md5('0123456789')}"`);
    const head = await s3.HeadObject(at);
    assert.deepEqual([head.ContentLength, head.ContentType, head.Metadata, head.ETag], [10, 'text/plain', { owner: 'bob' }, ETag]);
    assert.ok(Math.abs(head.LastModified - Date.now()) < 120000);
    for (const [Range, part] of [[undefined, '0123456789'], ['bytes=2-4', '234'], ['bytes=7-', '789'], ['bytes=-2', '89'], ['bytes=8-99', '89']]) {
        assert.equal(await text({ ...at, Range }), part);
    }
    assert.match(await failure(s3.GetObject({ ...at, Range: 'bytes=10-' })), /^416 InvalidRange/);
    assert.match(await failure(s3.GetObject({ ...at, IfNoneMatch: ETag })), /^304/);
    assert.match(await failure(s3.GetObject({ ...at, IfMatch: '"other"' })), /^412/);
    assert.match(await failure(s3.PutObject({ ...at, Body: 'x', IfNoneMatch: '*' })), /^412 PreconditionFailed/);
    assert.match(await failure(s3.GetObject({ Bucket, Key: 'absent' })), /^404 NoSuchKey/);
    assert.match(await failure(s3.HeadObject({ Bucket, Key: 'absent' })), /^404 NotFound/);

    // A stream is sent as aws-chunked, with its checksum in a trailer.
    const large = randomBytes(600_000);
    for (const ChecksumAlgorithm of [undefined, 'CRC32C', 'SHA1', 'SHA256']) {
        const Body = Readable.from([large.subarray(0, 70_000), large.subarray(70_000)]);
        await s3.PutObject({ Bucket, Key: 'streamed', Body, ContentLength: large.length, ChecksumAlgorithm });
        assert.ok(large.equals(await bytes({ Bucket, Key: 'streamed' })));
    }
    assert.equal((await s3.HeadObject({ Bucket, Key: 'streamed' })).ContentEncoding, undefined);
    await s3.PutObject({ Bucket, Key: 'empty', Body: '' });
    assert.equal(await text({ Bucket, Key: 'empty' }), '');

    await s3.CopyObject({ Bucket, Key: 'folder/copy', CopySource: encodeURIComponent(`${Bucket}/${Key}`) });
    await s3.CopyObject({ Bucket, Key: 'other/copy', CopySource: `${Bucket}/streamed`, MetadataDirective: 'REPLACE', Metadata: { new: '1' } });
    assert.deepEqual((await s3.HeadObject({ Bucket, Key: 'folder/copy' })).Metadata, { owner: 'bob' });
    assert.deepEqual((await s3.HeadObject({ Bucket, Key: 'other/copy' })).Metadata, { new: '1' });

    const parts = randomBytes(11 << 20), { Upload } = require('@aws-sdk/lib-storage');
    assert.match((await new Upload({ client, params: { Bucket, Key: 'parts', Body: parts } }).done()).ETag, /-3"$/);
    assert.ok(parts.equals(await bytes({ Bucket, Key: 'parts' })));
    assert.ok(parts.subarray(5e6, 6e6).equals(await bytes({ Bucket, Key: 'parts', Range: 'bytes=5000000-5999999' })));
    const upload = { Bucket, Key: 'aborted', UploadId: (await s3.CreateMultipartUpload({ Bucket, Key: 'aborted' })).UploadId };
    await s3.UploadPart({ ...upload, PartNumber: 7, Body: 'abc' });
    assert.deepEqual((await s3.ListParts(upload)).Parts.map((part) => [part.PartNumber, part.Size]), [[7, 3]]);
    await s3.AbortMultipartUpload(upload);
    assert.match(await failure(s3.ListParts(upload)), /^404 NoSuchUpload/);

    const list = async (options) => {
        const names = [];
        for await (const page of sdk.paginateListObjectsV2({ client, pageSize: 2 }, { Bucket, ...options })) {
            names.push(...(page.Contents ?? []).map(({ Key, Size }) => `${Key} ${Size}`), ...(page.CommonPrefixes ?? []).map((common) => common.Prefix));
        }
        return names.sort();
    };
    assert.deepEqual(await list({ Delimiter: '/' }), ['empty 0', 'folder/', 'other/', `parts ${11 << 20}`, 'streamed 600000']);
    assert.deepEqual(await list({ Prefix: 'folder/' }), ['folder/copy 10', `${Key} 10`]);
    assert.deepEqual(await list({ StartAfter: 'parts' }), ['streamed 600000']);

    await s3.DeleteObject({ Bucket, Key: 'parts' });
    const Objects = [Key, 'folder/copy', 'other/copy', 'streamed', 'empty', 'absent'].map((Key) => ({ Key }));
    assert.equal((await s3.DeleteObjects({ Bucket, Delete: { Objects } })).Deleted.length, 6);
    const longest = ['a', 'b', 'c'].map((last) => ({ Key: 'k'.repeat(1023) + last }));
    for (const long of longest) await s3.PutObject({ Bucket, ...long, Body: '' });
    assert.equal((await s3.ListObjectsV2({ Bucket })).KeyCount, 3);
    await s3.DeleteObjects({ Bucket, Delete: { Objects: longest } });
    assert.deepEqual(await store.keys(), []);
    return list({});"#;

const WITH_PYTHON: &str = r#"
key, data = "pÿ/a b+c", os.urandom(9 << 20)
s3.put_object(Bucket=Bucket, Key=key, Body=b"hello", ChecksumAlgorithm="SHA256")
assert s3.get_object(Bucket=Bucket, Key=key, Range="bytes=1-3")["Body"].read() == b"ell"
s3.upload_fileobj(io.BytesIO(data), Bucket, "large")
s3.copy({"Bucket": Bucket, "Key": "large"}, Bucket, "copy")
back = io.BytesIO()
s3.download_fileobj(Bucket, "copy", back)
assert back.getvalue() == data
assert failure(s3.get_object, Bucket=Bucket, Key="absent").startswith("NoSuchKey")
pages = s3.get_paginator("list_objects_v2").paginate(Bucket=Bucket, PaginationConfig={"PageSize": 1})
value = [found["Key"] for page in pages for found in page["Contents"]]
s3.delete_objects(Bucket=Bucket, Delete={"Objects": [{"Key": key} for key in value], "Quiet": True})
assert s3.list_objects_v2(Bucket=Bucket)["KeyCount"] == 0
"#;

fn check(home: &Home) {
    let proxy = home.action(NODE, &[]);
    assert_eq!(
        run(home, &proxy, "user:bob", "files", WITH_NODE),
        serde_json::json!([])
    );
    assert_lacks(proxy.stderr(), "trapeze:");
    let proxy = home.action(PYTHON, &[]);
    assert_eq!(
        run(home, &proxy, "user:bob", "files", WITH_PYTHON),
        serde_json::json!(["copy", "large", "pÿ/a b+c"])
    );
    assert_lacks(proxy.stderr(), "trapeze:");
}

/// boto3 and moto both use `awscrt` if they find it, and `external` fails with Debian's.
#[test]
fn the_tests_python_finds_none_of_the_systems_packages() {
    const FOUND: &str = "[path for path in sys.path if path.endswith('-packages')]";
    let home = home("[buckets.files]");
    let (proxy, program) = (home.action(PYTHON, &[]), format!("value = {FOUND}"));
    let inside = run(&home, &proxy, "user:bob", "files", &program);
    assert_eq!(inside, serde_json::json!([]));
    let program = format!("import sys; print({FOUND})");
    assert_eq!(
        Output::of(python().args(["-c", &program]), b"").success(),
        "[]"
    );
}

fn faceted_in_the_database(engine: Engine) {
    let database = TestDatabase::start(engine);
    check(&home("[buckets.files]").with_variable("TRAPEZE_STORE", database.address()));
}

on_every_engine!(faceted_in_the_database);

#[test]
fn faceted_in_a_real_bucket() {
    let server = S3Server::start();
    check(&home(&format!("[buckets.files]\n{}", server.place())));
    let keys = server.keys();
    assert!(
        keys.len() > 10 && keys.iter().all(|key| key.starts_with("trapeze/")),
        "{keys:?}"
    );
}

#[test]
fn external() {
    let server = S3Server::start();
    check(&home(&format!(
        "[buckets.files]\nlabel = \"user:bob\"\n{}",
        server.place()
    )));
    crate::support::assert_contains(
        server.received(),
        "PUT /real/folder/%C3%A4%20b%2Bc%26%3Cd%3E%3F%25.txt ",
    );
}
