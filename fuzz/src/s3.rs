//! S3, from the connection to a faceted or an external bucket.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use md5::{Digest, Md5};

use crate::input::{fields, has, replaced, some_fields, text};
use crate::shim::http::{Answer, framed, header};
use crate::shim::{AWS, Session, as_alice};
use crate::target::Check;

const OLD: &[u8] = b"old";

fn request(session: &Session<'_>, line: &str, headers: &[u8], body: &[u8]) -> Answer {
    let answer = session.request(AWS, line, headers, body);
    answer.assert_is_explained();
    answer
}

fn upload_id(answer: &Answer) -> Option<String> {
    let text = answer.text();
    Some(text.split_once("<UploadId>")?.1.split('<').next()?.into())
}

fn sha256(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(digest(&SHA256, bytes))
}

/// Has `change` make a request about the object `k`, and returns the object if that succeeds. If it fails, the
/// object must be as it was.
fn changed(session: &Session<'_>, change: impl FnOnce() -> Answer) -> Option<Answer> {
    assert!(request(session, "PUT /files/k", b"", OLD).is_success());
    let is_changed = change().is_success();
    let object = request(session, "GET /files/k", b"", b"");
    assert!(is_changed || object.body == OLD);
    is_changed.then_some(object)
}

/// Each field is a request, in which `UPLOAD` stands for the id of the last upload. An external bucket gets no
/// request that is for another bucket, or that could open it to others.
pub fn s3_request() -> impl Check {
    as_alice(|session, input| {
        let (mut id, mut is_accepted) = (String::new(), false);
        for request in some_fields(input) {
            let answer = session.ask(AWS, &framed(&replaced(request, "UPLOAD", &id)));
            answer.assert_is_explained();
            id = upload_id(&answer).unwrap_or(id);
            is_accepted = answer.is_success();
        }
        for sent in session.shim.server.take_requests() {
            let mut parts = sent.uri().path().split('/').skip(1);
            assert_eq!(parts.next(), Some("remote"));
            assert!(!parts.any(|it| it.to_lowercase().replace("%2e", ".") == ".."));
            let mut options = sent.uri().query().unwrap_or_default().split('&');
            assert!(!options.any(|it| it.starts_with("acl") || it.starts_with("policy")));
            for (name, value) in sent.headers() {
                assert!(!name.as_str().starts_with("x-amz-grant"));
                assert!(name != "x-amz-acl" || !has(value.as_bytes(), "public"));
            }
        }
        is_accepted
    })
}

/// The fields are a header and a body. An object is replaced exactly or not at all, and only if the header's
/// condition or checksum holds.
pub fn s3_put() -> impl Check {
    as_alice(|session, input| {
        let [line, body] = fields(input);
        let Some((name, value)) = header(line) else {
            return false;
        };
        let Some(object) = changed(session, || request(session, "PUT /files/k", line, body)) else {
            return false;
        };
        let old_tag = String::from_iter(Md5::digest(OLD).iter().map(|it| format!("{it:02x}")));
        let holds = match &*name {
            "if-match" => value.contains(&old_tag) || value.contains('*'),
            "if-none-match" => false,
            "content-md5" => value == BASE64_STANDARD.encode(Md5::digest(body)),
            "x-amz-checksum-sha256" => value == sha256(body),
            "x-amz-decoded-content-length" => value.parse() == Ok(body.len()),
            _ => true,
        };
        assert!(holds, "the header was ignored");
        let is_encoded = value.contains("aws-chunked") || value.starts_with("STREAMING-");
        let is_another_call = ["x-amz-copy-source", "x-amz-target"].contains(&&*name);
        assert!(object.body == body || is_encoded || is_another_call);
        true
    })
}

/// The input is a body in `aws-chunked`, in which `SUM` stands for the checksum of its chunks as this target reads
/// them. It is stored only if the shim has read the same.
pub fn s3_chunked() -> impl Check {
    const HEADERS: &[u8] = b"content-encoding: aws-chunked\r\nx-amz-trailer: x-amz-checksum-sha256";
    as_alice(|session, input| {
        let body = replaced(input, "SUM", &sha256(&chunks_of(input).unwrap_or_default()));
        let object = changed(session, || request(session, "PUT /files/k", HEADERS, &body));
        object
            .inspect(|it| assert!(has(&body, sha256(&it.body))))
            .is_some()
    })
}

fn chunks_of(mut body: &[u8]) -> Option<Vec<u8>> {
    let mut data = Vec::new();
    while let httparse::Status::Complete((start, size @ 1..)) =
        httparse::parse_chunk_size(body).ok()?
    {
        let (chunk, rest) = body[start..].split_at_checked(size.try_into().ok()?)?;
        data.extend(chunk);
        body = rest.strip_prefix(b"\r\n")?;
    }
    Some(data)
}

/// The input is a list of deletions. It deletes only what it names.
pub fn s3_delete() -> impl Check {
    as_alice(|session, input| {
        let object = changed(session, || {
            request(session, "POST /files?delete", b"", input)
        });
        let is_named = has(input, ">k<") || has(input, "&#");
        object
            .inspect(|it| assert!(it.body == OLD || is_named))
            .is_some()
    })
}

/// The input is a list of parts. It completes the upload with the one part that it has, or changes nothing.
pub fn s3_complete() -> impl Check {
    as_alice(|session, input| {
        let id = upload_id(&request(session, "POST /files/k?uploads", b"", b"")).unwrap();
        let call = |method, more, body| {
            request(
                session,
                &format!("{method} /files/k?uploadId={id}{more}"),
                b"",
                body,
            )
        };
        assert!(call("PUT", "&partNumber=1", b"abc").is_success());
        let object = changed(session, || call("POST", "", input));
        call("DELETE", "", b"");
        object.inspect(|it| assert_eq!(it.body, b"abc")).is_some()
    })
}

/// The input is a header of a read. The answer has the whole object, or the bytes that it names.
pub fn s3_read() -> impl Check {
    // One is small enough to be kept in its record, and the other is in several pieces.
    let objects = [40, 600_000].map(|size| Vec::from_iter((0..size).map(|at| (at % 251) as u8)));
    as_alice(move |session, input| {
        if header(input).is_none_or(|(name, _)| name == "x-amz-target") {
            return false;
        }
        let object = &objects[input.len() % 2];
        let path = format!("/files/{}", object.len());
        if !request(session, &format!("HEAD {path}"), b"", b"").is_success() {
            request(session, &format!("PUT {path}"), b"", object);
        }
        let answer = request(session, &format!("GET {path}"), input, b"");
        match answer.status {
            200 => assert!(answer.body == *object),
            206 => {
                let stated = answer
                    .header("content-range")
                    .unwrap()
                    .split([' ', '-', '/']);
                let numbers = Vec::from_iter(stated.flat_map(str::parse::<usize>));
                assert!(
                    numbers[2] == object.len() && answer.body == object[numbers[0]..=numbers[1]]
                );
            }
            _ => assert!(!answer.is_success(), "{}", text(&answer.body)),
        }
        [206, 304].contains(&answer.status)
    })
}
