use serde_json::json;

use crate::support::{Home, assert_contains};
use crate::*;

#[test]
fn the_sdk_starts_a_run_works_its_activity_and_reads_its_output() {
    let activity = json!({ "Type": "Task", "Resource": "arn:aws:states:us-east-1:123456789012:activity:photo" });
    let machines = json!({ "w": chain(&[("Photo", activity)]) });
    let dev = with_workflows(Home::new().with_clients(), &machines).dev(&[]);
    let code = "const aws = sfn(), prefix = 'arn:aws:states:us-east-1:123456789012', endings = [];
        for (const answer of [
          (taskToken, input) => aws.sendTaskSuccess({ taskToken, output: `[${input}]` }),
          (taskToken) => aws.sendTaskFailure({ taskToken, error: 'Blurred', cause: 'rain' }),
        ]) {
          const { executionArn, startDate } = await aws.startExecution({ stateMachineArn: `${prefix}:stateMachine:w`, input: '{\"a\":1}' });
          const { taskToken, input } = await aws.getActivityTask({ activityArn: `${prefix}:activity:photo` });
          await aws.sendTaskHeartbeat({ taskToken });
          await answer(taskToken, input);
          let it;
          while ((it = await aws.describeExecution({ executionArn })).status === 'RUNNING') await sleep(50);
          endings.push([it.status, it.output ?? `${it.error}: ${it.cause}`, it.stopDate >= startDate]);
        }
        return [...endings, await refusal(aws.startExecution({ stateMachineArn: 'x' }))];";
    let expected = json!([
        ["SUCCEEDED", "[{\"a\":1}]", true],
        ["FAILED", "Blurred: rain", true],
        "StateMachineDoesNotExist: the application has no workflow \"x\"",
    ]);
    let mut said = dev.eval(ALICE, code);
    said[2] = said[2].as_str().unwrap().split(';').next().into();
    assert_eq!(said, expected);
}

#[test]
fn a_name_is_taken_only_for_those_who_may_know() {
    let nap = json!({ "Type": "Wait", "SecondsPath": "$.seconds" });
    let dev = dev(&json!({ "w": chain(&[("Nap", nap)]) }));
    let start = |label, seconds: u32| {
        let input = json!({ "stateMachineArn": "w", "name": "order-1", "input": json!({ "seconds": seconds }).to_string() });
        states(&dev, label, "StartExecution", &input)
    };
    let first = start(ALICE, 3600);
    let arn = &first["executionArn"];
    assert_eq!(start(ALICE, 3600), first);
    assert_eq!(start(ALICE, 1)["__type"], "ExecutionAlreadyExists");
    assert_eq!(start(CARD, 1)["__type"], "ExecutionAlreadyExists");
    for label in [BOB, "public"] {
        assert_eq!(
            describe(&dev, label, arn)["__type"],
            "ExecutionDoesNotExist"
        );
    }
    assert_eq!(start(BOB, 0)["executionArn"], *arn);
    assert_eq!(ending(&dev, BOB, arn), json!({ "seconds": 0 }));
    assert_eq!(describe(&dev, ALICE, arn)["status"], "RUNNING");
    assert_eq!(dev.eval("top", "return t.store.keys()"), json!([]));
}

#[test]
fn a_bad_request_is_named() {
    let dev = dev(&json!({ "w": chain(&[("Only", json!({ "Type": "Succeed" }))]) }));
    let large = json!(["x".repeat(270_000)]).to_string();
    for (operation, input, code, why) in [
        (
            "StartExecution",
            json!({}),
            "ValidationException",
            "stateMachineArn",
        ),
        (
            "StartExecution",
            json!({ "stateMachineArn": "arn:aws:s3:::w" }),
            "InvalidArn",
            "ARN",
        ),
        (
            "StartExecution",
            json!({ "stateMachineArn": "w", "name": "a:b" }),
            "InvalidName",
            "1 to 80",
        ),
        (
            "StartExecution",
            json!({ "stateMachineArn": "w", "input": "{" }),
            "InvalidExecutionInput",
            "bad JSON",
        ),
        (
            "StartExecution",
            json!({ "stateMachineArn": "w", "input": large }),
            "InvalidExecutionInput",
            "larger",
        ),
        (
            "StartExecution",
            json!({ "stateMachineArn": "w", "input": r#"{"$serde_json::private::RawValue": "1"}"# }),
            "InvalidExecutionInput",
            "no key may",
        ),
        (
            "DescribeExecution",
            json!({ "executionArn": "w" }),
            "InvalidArn",
            "ARN",
        ),
        (
            "GetActivityTask",
            json!({ "activityArn": "a" }),
            "ActivityDoesNotExist",
            "no activity",
        ),
        (
            "SendTaskSuccess",
            json!({ "taskToken": "x", "output": "{}" }),
            "InvalidToken",
            "not an envelope",
        ),
        (
            "SendTaskSuccess",
            json!({ "taskToken": "x", "output": "" }),
            "InvalidOutput",
            "bad JSON",
        ),
        (
            "ListExecutions",
            json!({}),
            "UnknownOperationException",
            "does not support",
        ),
    ] {
        let error = states(&dev, ALICE, operation, &input);
        assert_eq!(error["__type"], code, "{error}");
        assert_contains(error["message"].to_string(), why);
    }
}

#[test]
fn json_that_would_take_much_memory_costs_the_proxy_little() {
    let dev = dev(&json!({ "w": chain(&[("Only", json!({ "Type": "Succeed" }))]) }));
    let code = "const lists = (count) => `[${'[0],'.repeat(count)}0]`;
        const start = (count) => states('StartExecution', { stateMachineArn: 'w', input: lists(count) });
        const starts = await Promise.all([2000000, 2000000, 60000, 60000, 60000].map(start));
        return starts.map((it) => it.__type ?? 'started')";
    let refused = "InvalidExecutionInput";
    assert_eq!(
        dev.eval(ALICE, code),
        json!([refused, refused, "started", "started", "started"])
    );
    let proxy = crate::support::descendants_of(dev.running.pid())[0];
    let status = std::fs::read_to_string(format!("/proc/{proxy}/status")).unwrap();
    let kilobytes = |name| {
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .unwrap();
        line.trim_end_matches("kB").trim().parse::<u64>().unwrap()
    };
    assert!(
        kilobytes("VmHWM:") - kilobytes("RssFile:") < 48 * 1024,
        "{status}"
    );
}
