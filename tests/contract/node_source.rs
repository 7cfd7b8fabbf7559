//! Node actions sent as one source file.

use serde_json::{Value, json};

use crate::support::{Home, assert_contains};
use crate::{logs, source_result};

/// The `error` of one run, which must be a 200 and log nothing.
#[track_caller]
fn application_error(code: &str) -> Value {
    let home = Home::new();
    let proxy = home.action(code, &[]);
    let reply = proxy.run(json!({}));
    assert_eq!(reply.status, 200);
    assert_eq!(logs(&proxy, 1), ["", ""]);
    reply.body.get("error").expect(&reply.text).clone()
}

// upstream N1
#[test]
fn a_syntax_error_fails_init_and_is_logged_with_its_line() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let error = proxy.init("function main() {\n  return 1 2;\n}").error(502);
    assert_contains(&error, "Initialization has failed due to: ");
    for text in [error, logs(&proxy, 1).concat()] {
        assert_contains(&text, "SyntaxError");
        assert_contains(&text, "action.cjs:2");
    }
}

#[test]
fn a_missing_entry_point_fails_init_by_name() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    for code in ["function other() {}", "const main = 3;"] {
        assert_contains(proxy.init(code).error(502), "'main' is not a function");
    }
    assert_eq!(proxy.markers(), 2);
}

// upstream N4
#[test]
fn a_returned_error_key_is_an_application_error() {
    let error = application_error("const main = () => ({ error: 'sold out' });");
    assert_eq!(error, "sold out");
}

// upstream N5
#[test]
fn one_action_may_return_nothing_a_result_or_an_error() {
    let home = Home::new();
    let proxy = home.action("const main = ({ answer }) => answer;", &[]);
    assert_eq!(proxy.run(json!({})).result(), json!({}));
    let result = proxy.run(json!({ "answer": { "n": 1 } })).result();
    assert_eq!(result, json!({ "n": 1 }));
    let reply = proxy.run(json!({ "answer": { "error": "no" } }));
    assert_eq!(reply.error(200), "no");
    assert_eq!(logs(&proxy, 3), ["", ""]);
}

// upstream N6
#[test]
fn one_action_may_answer_directly_or_by_promise() {
    let home = Home::new();
    let code = "const main = (p) => p.later ? new Promise((go) => setTimeout(go, 10, p)) : p;";
    let proxy = home.action(code, &[]);
    for value in [json!({ "later": false }), json!({ "later": true })] {
        assert_eq!(proxy.run(value.clone()).result(), value);
    }
    assert_eq!(logs(&proxy, 2), ["", ""]);
}

// upstream N7
#[test]
fn an_undeclared_variable_may_be_assigned() {
    let code = "function main() { total = 3; return { total }; }";
    assert_eq!(source_result(code), json!({ "total": 3 }));
}

// upstream N8
#[test]
fn the_entry_point_may_be_a_global() {
    assert_eq!(source_result("global.main = () => [8];"), json!([8]));
}

// upstream N9
#[test]
fn the_entry_point_may_be_on_exports() {
    assert_eq!(source_result("exports.main = () => [9];"), json!([9]));
}

// upstream N10
#[test]
fn the_entry_point_may_be_on_module_exports() {
    for code in [
        "module.exports.main = () => [10];",
        "module.exports = { main: () => [10] }; // no line end",
    ] {
        assert_eq!(source_result(code), json!([10]));
    }
}

#[test]
fn a_dotted_entry_point_is_a_method() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let code = "const shop = { stock: 4, count() { return [this.stock]; } };";
    let init = json!({ "code": code, "main": "shop.count" });
    proxy.init_with(init).result();
    assert_eq!(proxy.run(json!({})).result(), json!([4]));
}

#[test]
fn source_may_declare_the_names_that_commonjs_provides() {
    let code = "const module = 'billing'; let __dirname = 2;
        function main() { return [module, __dirname, require('path').sep]; }";
    assert_eq!(source_result(code), json!(["billing", 2, "/"]));
}

// upstream N13
#[test]
fn a_delayed_resolution_becomes_the_result() {
    let code = "const main = () => new Promise((go) => setTimeout(go, 100, { late: true }));";
    assert_eq!(source_result(code), json!({ "late": true }));
}

// upstream N14
#[test]
fn a_rejection_becomes_the_error() {
    let code = "const main = () => new Promise((_, no) => setTimeout(no, 10, { status: 409 }));";
    assert_eq!(application_error(code), json!({ "status": 409 }));
}

// upstream N15, and https://github.com/apache/openwhisk/issues/1562
#[test]
fn a_rejection_without_a_reason_is_still_an_error() {
    let code = "const main = () => Promise.reject();";
    assert_eq!(application_error(code), json!({}));
}

// upstream N16
#[test]
fn half_a_megabyte_of_source_loads() {
    let steps = "  total += 1; // one of very many lines\n".repeat(13_000);
    let code = format!("function main() {{ let total = 0;\n{steps} return [total]; }}");
    assert!(code.len() > 500_000);
    assert_eq!(source_result(&code), json!([13_000]));
}

// upstream N26
#[test]
fn default_parameters_work() {
    let code = "function main(params, second = 2) { return [second]; }";
    assert_eq!(source_result(code), json!([2]));
}

// upstream N29
#[test]
fn an_async_action_can_await_the_file_system() {
    let code = "async function main() {
        return [(await require('fs/promises').stat('.')).isDirectory()];
    }";
    assert_eq!(source_result(code), json!([true]));
}

// upstream N30, and https://github.com/apache/openwhisk-runtime-nodejs/issues/63
#[test]
fn an_async_reference_error_keeps_its_name_message_and_stack() {
    let error = application_error("async function main() {\n  return absent.field;\n}");
    assert_eq!(error["name"], "ReferenceError");
    assert_eq!(error["message"], "absent is not defined");
    let stack = error["stack"].as_str().unwrap();
    assert_contains(stack, "ReferenceError: absent is not defined");
    assert_contains(stack, "action.cjs:2");
}

// upstream N31
#[test]
fn an_async_error_keeps_its_text_and_its_own_fields() {
    let error = application_error(
        "async function main() {
            const error = Object.assign(new Error('sold out'), { status: 409 });
            throw Object.assign(error, { again: error });
        }",
    );
    assert_contains(error.to_string(), "Error: sold out");
    assert_eq!(error["status"], 409);
    assert_eq!(error["again"], "[Circular]");
}

#[test]
fn what_is_printed_while_loading_is_logged_once() {
    let home = Home::new();
    let proxy = home.action("console.log('loading'); function main() {}", &[]);
    assert_eq!(logs(&proxy, 0), ["loading\n", ""]);
    for _ in 0..2 {
        proxy.run(json!({})).result();
    }
    assert_eq!(logs(&proxy, 2), ["loading\n", ""]);
}

#[test]
fn a_long_log_is_complete_before_its_marker() {
    let home = Home::new();
    let code = "function main() { for (let n = 0; n < 2000; n++) console.log('x'.repeat(499)); }";
    let proxy = home.action(code, &[]);
    proxy.run(json!({})).result();
    assert_eq!(logs(&proxy, 1)[0].len(), 2000 * 500);
}

#[test]
fn a_timer_left_running_does_not_hold_up_the_answer() {
    let code = "function main() { setInterval(() => {}, 1000); return [1]; }";
    assert_eq!(source_result(code), json!([1]));
}
