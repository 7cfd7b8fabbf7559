//! S3: `aws-chunked`, XML, ranges and queries, from the connection to a faceted bucket.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::{CONTROLS, percent_encode};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::harness::{Input, fuzz, inputs};
use crate::shim::Shim;

pub const PORT: u16 = 7412;
const CHUNKED: &str = "content-encoding: aws-chunked\r\nx-amz-trailer: x-amz-checksum-sha256\r\n";
const DATA: &[u8] = b"0123456789\r\n0\r\nabcdefghijklmnopqrstuvwxyz";
const XML_WORDS: &str = "<a>|</a>|<a/>|<a b='>'>|<!--|-->|<![CDATA[|<?a?>|<!DOCTYPE a [<!ENTITY b 'c'>]>|\
    &b;|&#0;|&#xFFFF;|&lt;| xmlns:a='b'|a:|Key|Object|Part|VersionId";

struct Answer {
    status: u16,
    head: String,
    body: Vec<u8>,
}

/// A refusal must be the client's fault, and say which.
fn request(shim: &Shim, (line, headers): (&str, &str), body: &[u8], piece: usize) -> Answer {
    let head = format!(
        "{line} HTTP/1.1\r\nconnection: close\r\ncontent-length: {}\r\n{headers}\r\n",
        body.len()
    );
    let all = shim.exchange(PORT, &[head.as_bytes(), body].concat(), piece);
    let end = all.windows(4).position(|it| it == b"\r\n\r\n").unwrap();
    let head = String::from_utf8_lossy(&all[..end + 2]).into_owned();
    let (status, body) = (head[9..12].parse().unwrap(), all[end + 4..].to_vec());
    let text = String::from_utf8_lossy(&body);
    assert!(status < 500 || status == 501, "{head}{text}");
    // The HTTP server itself refuses a long head.
    if status >= 400 && ![414, 431].contains(&status) {
        assert!(
            text.contains("<Code>") && text.contains("<Message>"),
            "{head}{text}"
        );
    }
    Answer { status, head, body }
}

fn plain(shim: &Shim, line: &str, body: &[u8]) -> Answer {
    request(shim, (line, ""), body, usize::MAX)
}

fn chunked(chunks: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let (mut body, mut data) = (Vec::new(), Vec::new());
    for chunk in chunks.iter().map(AsRef::as_ref) {
        let size = format!("{:x};chunk-signature=ab\r\n", chunk.len());
        body.extend([size.as_bytes(), chunk, b"\r\n"].concat());
        data.extend(chunk);
    }
    let checksum = BASE64_STANDARD.encode(digest(&SHA256, &data));
    body.extend(format!("0\r\nx-amz-checksum-sha256:{checksum}\r\n\r\n").bytes());
    body
}

#[test]
fn a_chunked_body_is_stored_exactly_or_not_at_all() {
    let shim = Shim::new();
    let valid = vec![chunked(&[DATA]), chunked(&[&DATA[..11], &DATA[11..]])];
    let damaged = inputs(valid, ";|+1|0\r\n|a:b\r\n").prop_map(|it| (it, DATA.to_vec(), false));
    let intact = vec(vec(any::<u8>(), 1..40), 0..5)
        .prop_map(|chunks| (Input(chunked(&chunks)), chunks.concat(), true));
    let inputs = (prop_oneof![3 => damaged, 1 => intact], 1..300_usize);
    fuzz(inputs, |((body, data, is_intact), piece)| {
        assert_eq!(plain(&shim, "PUT /files/k", b"old").status, 200);
        let is_stored = request(&shim, ("PUT /files/k", CHUNKED), &body.0, *piece).status == 200;
        assert!(is_stored || !is_intact);
        let expected = if is_stored { data } else { &b"old"[..] };
        assert_eq!(plain(&shim, "GET /files/k", b"").body, expected);
        is_stored
    });
}

#[test]
fn a_list_of_deletions_is_refused_or_deletes_only_what_it_names() {
    const VALID: &str = "<?xml version=\"1.0\"?>\n<Delete xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">\n\
        <Object><Key>a&amp;b</Key></Object>\n<Object><Key>kept2</Key></Object>\n<Quiet>false</Quiet>\n</Delete>";
    let shim = Shim::new();
    fuzz(inputs(vec![VALID.into()], XML_WORDS), |input| {
        plain(&shim, "PUT /files/kept", b"");
        let status = plain(&shim, "POST /files?delete", &input.0).status;
        let is_kept = plain(&shim, "GET /files/kept", b"").status == 200;
        assert!(is_kept || status == 200 && input.text().contains(">kept<"));
        status == 200
    });
}

#[test]
fn a_list_of_parts_is_refused_or_completes_the_upload() {
    const VALID: &str = "<CompleteMultipartUpload>\n<Part>\n<ETag>&quot;900150983cd24fb0d6963f7d28e17f72&quot;</ETag>\n\
        <PartNumber>1</PartNumber>\n<ChecksumCRC32>NSRBwg==</ChecksumCRC32>\n</Part>\n</CompleteMultipartUpload>";
    let shim = Shim::new();
    fuzz(inputs(vec![VALID.into()], XML_WORDS), |input| {
        plain(&shim, "PUT /files/k", b"old");
        let created = String::from_utf8(plain(&shim, "POST /files/k?uploads", b"").body).unwrap();
        let id = created
            .split_once("<UploadId>")
            .unwrap()
            .1
            .split('<')
            .next();
        let upload = format!("/files/k?uploadId={}", id.unwrap());
        plain(&shim, &format!("PUT {upload}&partNumber=1"), b"abc");
        let is_complete = plain(&shim, &format!("POST {upload}"), &input.0).status == 200;
        let expected = if is_complete { b"abc" } else { b"old" };
        assert_eq!(plain(&shim, "GET /files/k", b"").body, expected);
        is_complete
    });
}

#[test]
fn a_range_gives_the_bytes_that_its_reply_names() {
    let shim = Shim::new();
    // Small enough to be kept in its record, and in several pieces.
    let objects = [40, 600_000].map(|size| Vec::from_iter((0..size).map(|at| (at % 251) as u8)));
    for (key, object) in objects.iter().enumerate() {
        plain(&shim, &format!("PUT /files/{key}"), object);
    }
    let valid = ["bytes=2-11", "bytes=-7", "bytes=39-", "bytes=262143-524288"];
    let words = "-|39|40|262144|599999|600000";
    let inputs = (inputs(valid.map(Into::into).into(), words), 0..2_usize);
    fuzz(inputs, |(range, key)| {
        let header = format!("range: {}\r\n", percent_encode(&range.0, CONTROLS));
        let answer = request(
            &shim,
            (&format!("GET /files/{key}"), &header),
            b"",
            usize::MAX,
        );
        let object = &objects[*key];
        match answer.status {
            200 => assert!(answer.body == *object),
            206 => {
                let stated = answer.head.split_once("content-range: bytes ").unwrap().1;
                let mut numbers = stated.split(['-', '/', '\r']).map(|it| it.parse().unwrap());
                let [first, last, size]: [usize; 3] = [(); 3].map(|()| numbers.next().unwrap());
                assert!(size == object.len() && answer.body == object[first..=last]);
            }
            other => assert!([416, 431].contains(&other), "{other}"),
        }
        answer.status == 206
    });
}

#[test]
fn any_path_and_query_get_an_answer_or_a_reason() {
    const NOT_IN_A_URL: &percent_encoding::AsciiSet = &CONTROLS
        .add(b' ')
        .add(b'"')
        .add(b'#')
        .add(b'<')
        .add(b'>')
        .add(b'`');
    let shim = Shim::new();
    for key in ["a/b", "a/c/d", "%C3%A9"] {
        plain(&shim, &format!("PUT /files/{key}"), b"abc");
    }
    let valid = [
        "files?list-type=2&prefix=a%2F&delimiter=/&max-keys=1&start-after=a&encoding-type=url",
        "files?list-type=2&continuation-token=612f62",
        "files/a/b?response-content-type=text%2Fplain",
        "files/a/b?uploadId=00&max-parts=1&part-number-marker=1",
    ];
    let words = "%00|%ff|%0d%0a|%F4%8F%BF%BF|&|?|/";
    fuzz(inputs(valid.map(Into::into).into(), words), |target| {
        let line = format!("GET /{}", percent_encode(&target.0, NOT_IN_A_URL));
        plain(&shim, &line, b"").status == 200
    });
}
