//! The purchase flow of `docs/workflows.md`: one bit comes down, whatever the raised code does.

use serde_json::json;

use crate::labels::with_declassifier;
use crate::tokens::callback;
use crate::*;

const AUTHORIZE: &str = "const { SFN } = require('@aws-sdk/client-sfn');
exports.main = async ({ token, approved }) => {
  if (approved === true) await new SFN().sendTaskSuccess({ taskToken: token, output: '{}' });
};";

#[test]
fn a_refusal_a_crash_and_a_loop_look_the_same() {
    let charge = callback(
        "await t.invoke('eval', { code: p.input.high, token: p.token }, { label: 'card:alice' })",
    );
    let catch = json!([{ "ErrorEquals": ["States.ALL"], "Next": "Declined" }]);
    let machine = chain(&[
        (
            "Charge",
            with(charge, json!({ "TimeoutSeconds": 10, "Catch": catch })),
        ),
        (
            "Paid",
            json!({ "Type": "Pass", "Result": "paid", "End": true }),
        ),
        ("Declined", json!({ "Type": "Pass", "Result": "declined" })),
    ]);
    let dev = with_declassifier(&json!({ "buy": machine }), AUTHORIZE);
    let buy = |high| start(&dev, ALICE, "buy", &json!({ "high": high }));
    let paid = buy("await t.invoke('lower', { token: p.token, approved: true })");
    assert_eq!(ending(&dev, ALICE, &paid), "paid");
    let others = [
        "await t.invoke('lower', { token: p.token, approved: false })",
        "await states('SendTaskSuccess', { taskToken: p.token, output: '4111' })",
        "throw new Error('4111')",
        "await sleep(50000)",
    ];
    for arn in others.map(buy) {
        assert_eq!(ending(&dev, ALICE, &arn), "declined");
    }
}
