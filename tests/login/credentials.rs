//! Credentials never reach the code, a log, an error or the next action.

use std::fs;

use serde_json::json;

use crate::support::{assert_contains, assert_lacks};
use crate::{WHO, basic, home};

/// Each logs all that it was given.
const TELLERS: [&str; 2] = [
    "function main(params) { console.log(JSON.stringify([params, process.env, process.argv])); }",
    "#!/bin/sh\nenv; echo \"$@\"; cat; echo; echo {}",
];

fn secret_part(header: &str) -> &str {
    header.rsplit([' ', '.']).next().unwrap()
}

#[test]
fn the_code_gets_every_header_but_the_logins() {
    let home = home();
    home.add_user("bob", "user:bob", "hunter2").success();
    let logins = [home.bearer("user:bob"), basic("bob", "hunter2")];
    let key = fs::read_to_string(home.path("state/key")).unwrap();
    for code in TELLERS {
        let proxy = home.action(code, &[]);
        for login in &logins {
            let headers = json!({
                "Authorization": login, "Proxy-Authorization": "hunter2",
                "x-require-whisk-auth": "hunter2", "accept": "text/html",
            });
            proxy.run(json!({ "__ow_headers": headers })).result();
            assert_lacks(proxy.log(), secret_part(login));
        }
        assert_contains(proxy.log(), r#"{"__ow_headers":{"accept":"text/html"}}"#);
        assert_lacks(proxy.log(), "hunter2");
        assert_lacks(proxy.log(), key.trim());
    }
}

#[test]
fn repeating_or_escaping_a_key_hides_no_header() {
    let home = home();
    let login = home.bearer("user:bob");
    let proxy = home.action(TELLERS[1], &[]);
    for value in [
        r#"{"__ow_headers": {"authorization": LOGIN}, "__ow_headers": {"authorization": LOGIN}}"#,
        r#"{"__ow_headers": {"authorization": LOGIN, "authorization": LOGIN}}"#,
        r#"{"\u005f_ow_headers": {"\u0061uthorization": LOGIN}}"#,
    ] {
        let value = value.replace("LOGIN", &json!(login).to_string());
        let body = format!("{{\"value\": \n {value}}}");
        proxy.request("POST", "/run", body.as_bytes()).result();
    }
    assert_contains(proxy.log(), "__ow_headers");
    assert_lacks(proxy.log(), secret_part(&login));
}

#[test]
fn a_refusal_quotes_no_credential() {
    let foreign = home().bearer("admin");
    let home = home();
    let proxy = home.action(WHO, &[]);
    // People do type their password in place of their name.
    let swapped = basic("hunter2", "hunter2");
    for header in [
        &foreign,
        &swapped,
        "hunter2",
        "Token hunter2",
        "Bearer hunter2",
    ] {
        let said = proxy.run_as(header, json!({})).error(200) + &proxy.log();
        assert_lacks(&said, secret_part(header));
        assert_lacks(&said, "hunter2");
    }
    let cut = br#"{"value": {"__ow_headers": {"authorization": "Bearer hunter2"#;
    let said = proxy.request("POST", "/run", cut).error(400) + &proxy.log();
    assert_lacks(said, "hunter2");
}

#[test]
fn a_result_cannot_log_in_to_the_next_action_of_a_sequence() {
    let home = home();
    let code = "const main = ({ eves }) => ({ __ow_headers: { Authorization: eves, kept: 1 } });";
    let proxy = home.action(code, &[]);
    let value = json!({ "eves": home.bearer("user:eve") });
    let result = proxy.run_as(&home.bearer("admin"), value).result();
    assert_eq!(result, json!({ "__ow_headers": { "kept": 1 } }));
}

#[test]
fn nor_can_a_conductors_result() {
    let home = home();
    let code = "const main = ({ eves }) => {
        const part = { __ow_headers: { authorization: eves }, n: 1 };
        return { action: 'next', params: part, state: part };
    };";
    let proxy = home.action(code, &[]);
    let value = json!({ "eves": home.bearer("user:eve") });
    let result = proxy.run_as(&home.bearer("admin"), value).result();
    let part = json!({ "__ow_headers": {}, "n": 1 });
    assert_eq!(
        result,
        json!({ "action": "next", "params": part, "state": part })
    );
}

#[test]
fn a_parameter_name_that_is_not_unicode_is_named_as_the_fault() {
    let home = home();
    let proxy = home.action("const main = () => ({});", &[]);
    let reply = proxy.request("POST", "/run", br#"{"value": {"\ud800": 1}}"#);
    crate::support::assert_contains(reply.error(200), "not valid Unicode");
}
