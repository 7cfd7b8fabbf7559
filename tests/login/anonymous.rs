//! Callers who bring no login, or try to name a label instead.

use serde_json::json;

use crate::support::{Home, POLICY};
use crate::{WHO, assert_refused, assert_run_refused, basic, home, label_of};

const NEEDS_LOGIN: &str = "this action needs a login";
const MALFORMED: &str = "the Authorization header must be";

fn open_home() -> Home {
    Home::new().with_policy(&format!("{POLICY}[auth]\nanonymous = true"))
}

#[test]
fn a_caller_with_no_login_is_refused_unless_the_policy_admits_them() {
    let (closed, open) = (home(), open_home());
    let (closed, open) = (closed.action(WHO, &[]), open.action(WHO, &[]));
    for value in [
        json!({}),
        json!([]),
        json!({ "__ow_headers": null }),
        json!({ "__ow_headers": { "accept": "*/*" } }),
    ] {
        assert_run_refused(&closed, value.clone(), NEEDS_LOGIN);
        assert_eq!(open.run(value).result()["label"], "public");
    }
}

#[test]
fn bad_credentials_are_refused_even_where_none_are_needed() {
    let home = open_home();
    let proxy = home.action(WHO, &[]);
    assert_refused(&proxy, "Bearer a.b.c", "not valid");
    assert_refused(&proxy, &basic("bob", "guess"), "is wrong");
    for header in ["", "Bearer", "Digest abc"] {
        assert_refused(&proxy, header, MALFORMED);
    }
    let token = home.bearer("admin");
    for headers in [
        json!(token),
        json!({ "authorization": [token] }),
        json!({ "authorization": token, "AUTHORIZATION": token }),
    ] {
        assert_run_refused(&proxy, json!({ "__ow_headers": headers }), MALFORMED);
    }
}

#[test]
fn a_web_request_is_refused_with_a_401() {
    let home = home();
    let proxy = home.action(WHO, &[]);
    for headers in [json!({}), json!({ "authorization": "Bearer a.b.c" })] {
        let reply = proxy.run(json!({ "__ow_method": "get", "__ow_headers": headers }));
        assert_eq!(reply.status, 200);
        let response = &reply.body["error"];
        assert_eq!(response["statusCode"], 401, "{headers}");
        assert_eq!(response["headers"]["www-authenticate"], "Bearer");
    }
}

#[test]
fn nothing_else_in_a_request_chooses_the_label() {
    let home = open_home();
    let token = home.bearer("admin");
    let wishes = json!({
        "label": "admin", "as": "admin", "__ow_user": "admin", "__ow_label": "admin",
        "TRAPEZE_LABEL": "admin", "TRAPEZE_POLICY": "", "authorization": token,
        "nested": { "__ow_headers": { "authorization": token } },
    });
    let proxy = home.proxy(&[]);
    let init = json!({ "code": WHO, "env": wishes });
    proxy.init_with(init).result();

    let mut run = wishes.clone();
    run["__ow_headers"] = json!({ "authorization": token });
    run["value"] = wishes;
    assert_eq!(proxy.post("/run", &run).result()["label"], "public");
    run["value"]["__ow_headers"]["authorization"] = home.bearer("user:eve").into();
    assert_eq!(proxy.post("/run", &run).result()["label"], "user:eve");
}

#[test]
fn without_a_policy_there_is_one_label_and_the_header_is_the_actions_own() {
    let home = Home::new();
    assert_eq!(label_of(&home.action(WHO, &[]), "Bearer mine"), "public");
    let value = json!({ "__ow_headers": { "authorization": "Bearer mine" } });
    let echo = home.action("#!/bin/sh\ncat", &[]);
    assert_eq!(echo.run(value.clone()).result(), value);
}
