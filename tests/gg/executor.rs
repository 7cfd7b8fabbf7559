//! gg's own request and response, sent straight to the action.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};
use trapeze_gg::Hash;

use crate::support::{Dev, assert_contains};
use crate::{ALICE, service};

/// Encoded here, so that it can say what the library would refuse to.
#[derive(Clone, Default)]
struct Raw {
    program: String,
    arguments: Vec<String>,
    /// By the number of their field: 2 values, 3 thunks, 4 executables, 5 outputs.
    lists: Vec<(u8, String)>,
    links: Vec<(String, String)>,
}

fn field(number: u8, content: impl AsRef<[u8]>) -> Vec<u8> {
    let (content, mut bytes) = (content.as_ref(), vec![number << 3 | 2]);
    let length = content.len();
    match length {
        ..128 => bytes.push(length as u8),
        _ => bytes.extend([length as u8 | 0x80, (length >> 7) as u8]),
    }
    [&bytes, content].concat()
}

impl Raw {
    fn shell(script: &str) -> Self {
        let shell = Hash::of_file("/bin/sh".as_ref()).unwrap().to_string();
        Self {
            arguments: ["sh", "-c", script].map(Into::into).into(),
            lists: vec![(4, format!("{shell}=/bin/sh")), (5, "out".into())],
            program: shell,
            links: Vec::new(),
        }
    }

    fn with(mut self, list: u8, entry: String) -> Self {
        self.lists.push((list, entry));
        self
    }

    fn bytes(&self) -> Vec<u8> {
        let arguments = self.arguments.iter().flat_map(|it| field(2, it));
        let function: Vec<u8> = field(1, &self.program)
            .into_iter()
            .chain(arguments)
            .collect();
        let lists = self
            .lists
            .iter()
            .flat_map(|(number, entry)| field(*number, entry));
        let links = self
            .links
            .iter()
            .flat_map(|(name, to)| field(7, [field(1, name), field(2, to)].concat()));
        [
            &b"##GGTHUNK##"[..],
            &field(1, function),
            &lists.chain(links).collect::<Vec<_>>(),
        ]
        .concat()
    }
}

fn execute(dev: &Dev, thunks: &[Vec<u8>]) -> Value {
    let item = |bytes: &Vec<u8>| json!({ "hash": Hash::of(bytes).unwrap(), "data": BASE64_STANDARD.encode(bytes), "outputs": ["out"] });
    let items: Value = thunks.iter().map(item).collect();
    dev.invoke(
        ALICE,
        "gg",
        json!({ "thunks": items, "storageBackend": "s3://unused", "timelog": false }),
    )
}

fn upload(dev: &Dev, hash: &Hash, content: &[u8]) -> Value {
    let blobs = json!([{ "hash": hash, "data": BASE64_STANDARD.encode(content) }]);
    dev.invoke(
        ALICE,
        "gg-store",
        json!({ "operation": "upload", "blobs": blobs }),
    )
}

#[test]
fn inputs_are_found_by_name_by_link_by_placeholder_and_by_hash() {
    let dev = service();
    let word = Hash::of(b"abc").unwrap();
    assert_eq!(
        word.as_str(),
        "VungWv48Bz.pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa000000003"
    );
    upload(&dev, &word, b"abc");
    let script = format!(
        "echo hi; /bin/cat 'é/a b' link @{{GGHASH:{word}}} $__GG_DIR__/{word} >out; /bin/chmod +x out"
    );
    let mut thunk = Raw::shell(&script).with(2, format!("{word}=é/a b"));
    thunk.links.push(("link".into(), word.to_string()));
    let (thunk, output) = (thunk.bytes(), Hash::of(&b"abc".repeat(4)).unwrap());
    let outputs = json!([{ "tag": "out", "hash": output, "size": 12, "executable": true }]);
    let executed = json!([{ "thunkHash": Hash::of(&thunk).unwrap(), "outputs": outputs }]);
    assert_eq!(
        execute(&dev, &[thunk]),
        json!({ "returnCode": 0, "stdout": "hi\n", "executedThunks": executed })
    );
}

#[test]
fn each_fault_of_a_thunk_is_named_with_ggs_code() {
    let dev = service();
    let (word, absent) = (Hash::of(b"abc").unwrap(), Hash::of(b"absent").unwrap());
    upload(&dev, &word, b"abc");
    let good = Raw::shell("echo >out");
    let with = |list, entry: String| good.clone().with(list, entry).bytes();
    let whole = good.bytes();
    let other_thunk = Hash::of(&whole).unwrap();
    let mut linked = good.clone().with(2, word.to_string());
    linked.links.push(("../link".into(), word.to_string()));
    for (thunk, code, why) in [
        (
            whole[..whole.len() - 2].to_vec(),
            3,
            "truncated or malformed".into(),
        ),
        (
            b"#!/bin/sh".to_vec(),
            3,
            "does not begin with ##GGTHUNK##".into(),
        ),
        (
            with(2, "Vshort=a".into()),
            3,
            "\"Vshort\" is not a hash".into(),
        ),
        (
            with(2, format!("{word}=a/../../b")),
            3,
            "\"a/../../b\" leaves the working directory".into(),
        ),
        (
            with(2, format!("{word}=/tmp/b")),
            3,
            "\"/tmp/b\" leaves the working directory".into(),
        ),
        (
            with(5, "/etc/passwd".into()),
            3,
            "\"/etc/passwd\" leaves the working directory".into(),
        ),
        (
            linked.bytes(),
            3,
            "\"../link\" leaves the working directory".into(),
        ),
        (
            good.clone()
                .with(2, format!("{word}=a"))
                .with(2, format!("{absent}=./a"))
                .bytes(),
            3,
            "two inputs are named".into(),
        ),
        (
            good.clone()
                .with(2, format!("{word}=a"))
                .with(2, format!("{word}=a/b"))
                .bytes(),
            3,
            "\"a/b\"".into(),
        ),
        (
            with(3, format!("{other_thunk}=a")),
            3,
            format!("{other_thunk} has not been run"),
        ),
        (
            with(4, format!("{word}=/usr/bin/gcc")),
            3,
            "the toolchain does not match: its \"/usr/bin/gcc\"".into(),
        ),
        (
            with(2, format!("{word}=/usr/include/absent.h")),
            3,
            "the toolchain lacks \"/usr/include/absent.h\"".into(),
        ),
        (
            with(2, format!("{absent}=a.c")),
            4,
            format!("{absent} \"a.c\" is missing"),
        ),
        (
            with(5, "second".into()),
            5,
            "did not write the output \"second\"".into(),
        ),
        (
            Raw::shell("echo oops >&2; exit 2").bytes(),
            5,
            "oops\ngg: the thunk".into(),
        ),
        (
            Raw::shell("/usr/bin/yes | /usr/bin/head -c 3000000; exit 1").bytes(),
            5,
            "the rest of the output".to_owned(),
        ),
    ] {
        let response = execute(&dev, &[thunk, whole.clone()]);
        assert_contains(response["stdout"].as_str().unwrap(), &why);
        assert_eq!(
            (&response["returnCode"], &response["executedThunks"]),
            (&json!(code), &json!([])),
            "{why}"
        );
    }
    let mislabelled =
        json!({ "thunks": [{ "hash": word, "data": BASE64_STANDARD.encode(&whole) }] });
    assert_contains(
        dev.invoke(ALICE, "gg", mislabelled).to_string(),
        "has another hash",
    );
    assert_contains(
        dev.invoke(ALICE, "gg", json!({})).to_string(),
        "missing field `thunks`",
    );
    assert_contains(
        upload(&dev, &absent, b"abc").to_string(),
        "has another hash",
    );
    assert_eq!(execute(&dev, &[whole])["returnCode"], 0);
}

#[test]
fn an_input_that_has_been_tampered_with_is_refused() {
    let dev = service();
    let word = Hash::of(b"abc").unwrap();
    let tamper = format!(
        "/usr/bin/curl -sf -X PUT -d abd http://127.0.0.1:7412/gg-blobs/{word} && echo >out"
    );
    assert_eq!(
        execute(&dev, &[Raw::shell(&tamper).bytes()])["returnCode"],
        0
    );
    let response = execute(
        &dev,
        &[Raw::shell("").with(2, format!("{word}=a.c")).bytes()],
    );
    assert_eq!(response["returnCode"], 4);
    assert_contains(
        response["stdout"].as_str().unwrap(),
        &format!("\"a.c\": the content of {word} has another hash"),
    );
}
