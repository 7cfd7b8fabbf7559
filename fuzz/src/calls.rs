//! What passes between actions: parameters, results, labels and envelopes.

use std::time::Duration;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use trapeze_common::json::{self, Limits};
use trapeze_monitor::calls::message::{Call, CallReply, Ending, FIELD, Waiting};
use trapeze_monitor::keys::envelope::{Destination, EnvelopeKey, Keys};
use trapeze_policy::{Policy, SecurityContext, StoredLabel};

use crate::folder;
use crate::input::{fields, replaced, text};
use crate::shim::{Shim, with_shim};
use crate::target::Check;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// Returns the input if the proxy would take it for a result, or the shim for a call's parameters.
pub fn object_or_array(input: &[u8]) -> Option<Box<RawValue>> {
    let json = serde_json::from_slice::<Box<RawValue>>(input).ok();
    json.filter(|it| it.get().starts_with(['{', '[']))
}

/// Reads JSON as the next action would. Returns null for the JSON that only JavaScript can read.
fn read(text: &str) -> Value {
    let (values, depth) = (usize::MAX, 120);
    json::parse(text, Limits { values, depth }).unwrap_or_default()
}

fn assert_has_no_login(parameters: &Value) {
    let headers = parameters["__ow_headers"].as_object();
    let mut names = headers.into_iter().flat_map(|it| it.keys());
    assert!(!names.any(|it| it.eq_ignore_ascii_case("authorization")));
}

/// Returns the parameters with which OpenWhisk would start a call from Alice's organisation.
fn sealed_call(shim: &Shim, payload: Box<RawValue>, later_steps: Vec<String>) -> String {
    let label = shim.monitor.policy().label("org:alice").unwrap();
    let call = Call {
        id: "call".into(),
        waiting: Waiting::Caller((&label).into()),
        from: (&SecurityContext::of_user(label)).into(),
        payload: Some(payload),
        later_steps,
        fixed_answer: None,
        is_web_request: false,
        claim: None,
        causes: Default::default(),
    };
    let sealed = shim
        .deployment
        .keys
        .seal(Destination::Action("shop", "it"), DAY, &call);
    json!({ FIELD: sealed.unwrap() }).to_string()
}

/// The input is the parameters of a call. The callee gets them on one line, with its bound parameters and no login.
pub fn call_parameters() -> impl Check {
    with_shim(|shim, input| {
        let call = object_or_array(input).map(|it| sealed_call(shim, it, Vec::new()));
        let Some(Ok((_, context, given))) = call.map(|it| shim.runtime.block_on(shim.begin(it)))
        else {
            return Some(false);
        };
        assert!(object_or_array(given.as_bytes()).is_some() && !given.contains('\n'));
        assert_eq!(context.context().label_name().unwrap(), "org:alice");
        let given = read(&given);
        assert!(given.is_null() || given["bound"] == json!([1, { "a": 2.5 }]));
        assert_has_no_login(&given);
        Some(true)
    })
}

/// The input is a result, which goes to a user, to a caller, and to a sequence's next step. It takes no login with
/// it, and counts as a failure just if it has an `error`.
pub fn action_result() -> impl Check {
    with_shim(|shim, input| {
        let Some(result) = object_or_array(input) else {
            return Some(false);
        };
        let released = |parameters| {
            shim.runtime.block_on(async {
                let (activation, context, _) = shim.begin(parameters).await.unwrap();
                shim.end(&activation, &context, result.get().into()).await
            })
        };
        let payload = object_or_array(br#"{"__ow_path": "/alice"}"#).unwrap();
        let [reply, step] = [vec![], vec!["it".into()]]
            .map(|steps| read(&released(sealed_call(shim, payload.clone(), steps)).unwrap()));
        let sealed = reply[FIELD].as_str().or(reply["error"][FIELD].as_str());
        let keys = &shim.deployment.keys;
        let reply: CallReply = keys
            .open(Destination::Caller("shop"), sealed.unwrap())
            .unwrap();
        let has_failed = reply.ending != Ending::Succeeded;
        assert_eq!(step[FIELD].is_null(), has_failed);
        let Ok(plain) = released(shim.request_of("alice")) else {
            assert!(has_failed);
            return Some(false);
        };
        assert!(has_failed || reply.result.get() == plain);
        let plain = read(&plain);
        assert!(plain.is_null() || plain.get("error").is_some() == has_failed);
        for parameters in [&plain, &plain["params"], &plain["state"]] {
            assert_has_no_login(parameters);
        }
        Some(true)
    })
}

pub fn web_result() -> impl Check {
    trapeze_application::dev::fuzz::web_result
}

pub fn dev_sample() -> impl Check {
    let code = folder::temporary();
    move |input: &[u8]| trapeze_application::dev::fuzz::sample(&text(input), code.path())
}

/// The fields are two labels. Each is read again as itself, from its name and from the store, and two that flow to
/// each other are the same.
pub fn label() -> impl Check {
    let policy = include_str!("../seeds/shim.toml").replace("ORIGIN", "127.0.0.1:1");
    let policy = Policy::parse("shim.toml", &policy).unwrap();
    move |input: &[u8]| {
        let [Ok(one), Ok(other)] = fields(input).map(|it| policy.label(&text(it))) else {
            return false;
        };
        for label in [&one, &other] {
            let name = label.to_string();
            assert!(!name.contains(char::is_control));
            assert_eq!(policy.label(&name).as_ref(), Ok(label));
            assert_eq!(&policy.resolve(&StoredLabel::from(label)).unwrap(), label);
        }
        let is_mutual = policy.flows_to(&one, &other) && policy.flows_to(&other, &one);
        assert_eq!(is_mutual, one == other);
        true
    }
}

/// The fields are an envelope, and the application and action that open it. `HEAD` and `TAIL` stand for the halves
/// of one that is sealed for the action `buy` of `shop`. It opens only there, and only if it is unchanged.
pub fn envelope() -> impl Check {
    let key = |byte| EnvelopeKey {
        id: [byte; 4],
        secret: [byte; 32],
    };
    let keys = Keys::new(key(0xab), [key(2)]);
    // Base64 ends each of these lengths in its own way.
    let sealed = ["a", "ab", "abc"].map(|content| {
        let sealed = keys.seal(Destination::Action("shop", "buy"), DAY, &content);
        (content, sealed.unwrap())
    });
    move |input: &[u8]| {
        let [envelope, application, action] = fields(input).map(text);
        let (content, sealed) = &sealed[input.len() % 3];
        let (head, tail) = sealed.split_at(sealed.len() / 2);
        let envelope = text(&replaced(
            &replaced(envelope.as_bytes(), "HEAD", head),
            "TAIL",
            tail,
        ));
        let open = |place| keys.open::<String>(place, &envelope).ok();
        assert_eq!(open(Destination::Stream(&application, &action)), None);
        let is_intact = envelope == *sealed && application == "shop" && action == "buy";
        let opened = open(Destination::Action(&application, &action));
        assert_eq!(opened.as_deref(), is_intact.then_some(*content));
        is_intact
    }
}
