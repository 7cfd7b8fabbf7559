//! In a faceted bucket, hidden data looks exactly like absent data.

use serde_json::json;

use crate::support::assert_contains;
use crate::{NODE, home, run};

const PUT: &str =
    "for (const Key of ['a', 'dir/b']) await s3.PutObject({ Bucket, Key, Body: 'secret' });
    await s3.PutObject({ Bucket, Key: 'large', Body: Buffer.alloc(100_000) });
    return (await s3.CreateMultipartUpload({ Bucket, Key: 'up' })).UploadId;";

fn probe(upload: &str) -> String {
    format!(
        "const upload = {{ Bucket, Key: 'up', UploadId: {upload} }}, at = {{ Bucket, Key: 'a' }}, seen = [];
        for (const [name, input] of [
            ['GetObject', at], ['HeadObject', at], ['GetObject', {{ ...at, Range: 'bytes=99-' }}],
            ['CopyObject', {{ Bucket, Key: 'copy', CopySource: `${{Bucket}}/large` }}],
            ['ListObjectsV2', {{ Bucket, MaxKeys: 1 }}], ['ListObjectsV2', {{ Bucket, Delimiter: '/' }}],
            ['ListParts', upload], ['UploadPart', {{ ...upload, PartNumber: 1, Body: 'x' }}], ['AbortMultipartUpload', upload],
            ['PutObject', {{ ...at, Body: 'mine', IfMatch: '*' }}], ['PutObject', {{ ...at, Body: 'mine', IfNoneMatch: '*' }}],
            ['DeleteObjects', {{ Bucket, Delete: {{ Objects: [{{ Key: 'dir/b' }}, {{ Key: 'large' }}] }} }}],
        ]) seen.push(await s3[name](input).then((reply) => ({{ ...reply, Body: undefined }}), (error) => `${{error.name}}: ${{error.message}}`));
        return seen;"
    )
}

#[test]
fn eve_sees_the_same_whether_or_not_bob_has_objects() {
    let views = [("user:eve", false), ("user:eve", true), ("user:bob", true)].map(|(reader, has_objects)| {
        let home = home("[buckets.files]");
        let proxy = home.action(NODE, &[]);
        let upload = if has_objects { run(&home, &proxy, "user:bob", "files", PUT) } else { json!("00".repeat(16)) };
        let view = run(&home, &proxy, reader, "files", &probe(&upload.to_string()));
        if has_objects && reader == "user:eve" {
            let left = "return [await text({ Bucket, Key: 'a' }), (await s3.ListObjectsV2({ Bucket })).KeyCount];";
            assert_eq!(run(&home, &proxy, "user:bob", "files", left), json!(["secret", 3]));
        }
        view
    });
    assert_eq!(views[0], views[1]);
    assert_contains(views[1][0].to_string(), "NoSuchKey");
    // The control: Bob's own view differs in all but the delete.
    let differing = (0..12)
        .filter(|&index| views[2][index] != views[1][index])
        .count();
    assert_eq!(differing, 11);
}

#[test]
fn a_higher_label_reads_lower_objects_and_cannot_change_them_or_their_uploads() {
    let home = home("[buckets.files]\n[buckets.other]");
    let proxy = home.action(NODE, &[]);
    let upload = run(&home, &proxy, "user:bob", "files", PUT);
    let meddle = format!(
        "const read = await text({{ Bucket, Key: 'a' }});
        await s3.PutObject({{ Bucket, Key: 'a', Body: 'admin' }});
        await s3.DeleteObject({{ Bucket, Key: 'large' }});
        return [read, await failure(s3.AbortMultipartUpload({{ Bucket, Key: 'up', UploadId: {upload} }}))];"
    );
    let meddled = run(&home, &proxy, "admin", "files", &meddle);
    assert_eq!(
        meddled,
        json!([
            "secret",
            "404 NoSuchUpload: there is no such upload at this label"
        ])
    );
    let look = format!(
        "await s3.ListParts({{ Bucket, Key: 'up', UploadId: {upload} }});
        const others = (await s3.ListObjectsV2({{ Bucket: 'other' }})).KeyCount;
        return [await text({{ Bucket, Key: 'a' }}), (await text({{ Bucket, Key: 'large' }})).length, others];"
    );
    assert_eq!(
        run(&home, &proxy, "user:bob", "files", &look),
        json!(["secret", 100_000, 0])
    );
}

#[test]
fn a_body_that_is_finished_after_a_raise_is_stored_at_the_higher_label() {
    const SPLIT: &str = r"
        const { UploadId } = await s3.CreateMultipartUpload({ Bucket, Key: 'up' });
        await store.put('upload', UploadId);
        const sockets = ['split', `up?partNumber=1&uploadId=${UploadId}`].map((path) => {
            const socket = require('net').connect(new URL(process.env.AWS_ENDPOINT_URL).port, '127.0.0.1');
            socket.write(`PUT /${Bucket}/${path} HTTP/1.1\r\nHost: s3\r\nContent-Length: 100004\r\n\r\n${'x'.repeat(1e5)}`);
            return socket;
        });
        await new Promise((done) => setTimeout(done, 500));
        await raiseLabel('card:bob');
        await Promise.all(sockets.map((socket) => (socket.write('4111'), require('events').once(socket, 'data'))));";
    const LOOK: &str = "const parts = await s3.ListParts({ Bucket, Key: 'up', UploadId: await store.get('upload') }).catch(() => ({}));
        return [(await s3.ListObjectsV2({ Bucket })).KeyCount, parts.Parts ?? []];";
    let home = home("[buckets.files]\n[actions.test]\nraise_wait = \"3s\"");
    let proxy = home.action(NODE, &[]);
    run(&home, &proxy, "user:bob", "files", SPLIT);
    assert_eq!(
        run(&home, &proxy, "user:bob", "files", LOOK),
        json!([0, []])
    );
    assert_eq!(
        run(&home, &proxy, "card:bob", "files", LOOK),
        json!([1, []])
    );
}

#[test]
fn warming_the_sdk_stores_nothing_and_swallows_no_real_write() {
    let home = home("[buckets.warm-up]");
    let proxy = home.action(NODE, &[]);
    let program = "await s3.PutObject({ Bucket, Key: 'mine', Body: '' });
        return (await s3.ListObjectsV2({ Bucket })).Contents.map(({ Key }) => Key);";
    assert_eq!(
        run(&home, &proxy, "top", "warm-up", program),
        json!(["mine"])
    );
    crate::support::assert_lacks(proxy.stderr(), "trapeze:");
}
