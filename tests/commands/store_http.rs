//! The store through HTTP at `$TRAPEZE_API`, from a shell script with curl.

use serde_json::json;

use crate::support::{Home, assert_contains};
use crate::{NOTES, homes, result_of};

const PRELUDE: &str = r#"#!/bin/sh
call() { method=$1 path=$2; shift 2; curl -sS -X "$method" "$@" "$TRAPEZE_API/v1/$path"; }
JSON='-HContent-Type:application/json;charset=utf-8'
"#;

#[test]
fn native_and_node_actions_share_one_store_and_its_labels() {
    for home in homes() {
        home.write("notes.js", NOTES);
        let native = |label, script: &str| {
            home.write("script", PRELUDE.to_owned() + script);
            result_of(&home, &["script", "--as", label])
        };
        native(
            "user:bob",
            r#"call PUT store/note/bob $JSON -d '"é"'; echo {}"#,
        );
        let by_node = result_of(&home, &["notes.js", "--as", "admin", "-p", "owner", "bob"]);
        assert_eq!(by_node, json!({ "note": "é" }));

        let view = r#"echo "[$(call GET store/note%2Fbob), $(call GET store)]""#;
        assert_eq!(native("admin", view), json!(["é", ["note/bob"]]));
        let hidden = native("user:eve", view);
        assert_eq!(hidden[0]["code"], "absent");
        native("user:bob", "call DELETE store/note/bob; echo {}");
        assert_eq!(native("admin", view), hidden);
    }
}

#[test]
fn bytes_of_any_other_type_come_back_exactly() {
    let script = r#"
        cd "$TMPDIR"; head -c 3000000 /dev/urandom > sent
        call PUT store/file -T sent
        call PUT store/piped -T - < sent
        type=$(call GET store/file -o got -w '%{content_type}')
        cmp sent got && call GET store/piped | cmp - sent && echo "[\"$type\"]""#;
    let home = Home::new();
    home.write("script", PRELUDE.to_owned() + script);
    let result = result_of(&home, &["script"]);
    assert_eq!(result, json!(["application/octet-stream"]));
}

#[test]
fn a_bad_request_gets_a_status_and_its_cause() {
    let home = Home::new();
    for (request, status, cause) in [
        ("GET store/never", 404, "has no value"),
        ("GET other", 404, "no such route"),
        ("POST store/k", 405, "GET, PUT or DELETE"),
        ("DELETE store", 405, "takes GET"),
        ("GET store/", 400, "1 to 1024 bytes"),
        ("GET store/%FF", 400, "UTF-8"),
        ("GET 'store/k?label=top'", 400, "this route takes no query"),
        ("PUT store/k $JSON -d {", 400, "not JSON"),
        ("PUT store/k -T -", 413, "larger than 4194304 bytes"),
    ] {
        let reply = format!("head -c 5000000 /dev/zero | call {request} -w ',%{{http_code}}'");
        home.write("script", format!("{PRELUDE}echo \"[$({reply})]\""));
        let result = result_of(&home, &["script"]);
        assert_eq!(result[1], status, "{request}");
        assert_contains(result[0]["error"].as_str().unwrap(), cause);
    }
}
