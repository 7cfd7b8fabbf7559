//! What Basic logins cost the proxy, and what becomes of many wrong ones.

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Home, Proxy, assert_contains};
use crate::{WHO, basic, home, label_of};

const RETRY_AFTER: Duration = Duration::from_secs(1);

fn with_bob() -> (Home, Proxy) {
    let home = home();
    home.add_user("bob", "user:bob", "secret").success();
    let proxy = home.action(WHO, &[]);
    (home, proxy)
}

/// Null for a login that is accepted.
fn refusal(proxy: &Proxy, name: &str, password: &str) -> Value {
    let request = json!({ "__ow_method": "get" });
    proxy.run_as(&basic(name, password), request).body["error"].take()
}

/// How many were checked first, and the refusal.
fn guess_until_throttled(proxy: &Proxy, name: impl Fn(usize) -> String) -> (usize, Value) {
    let refusals = (0..2000).map(|n| (n, refusal(proxy, &name(n), &format!("guess {n}"))));
    let mut others = refusals.filter(|(_, refusal)| refusal["statusCode"] != 401);
    others.next().expect("no guess was throttled")
}

fn kilobytes(proxy: &Proxy, field: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", proxy.pid())).unwrap();
    let (_, rest) = status.split_once(field).unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn memory_stays_flat_and_a_repeated_login_is_not_hashed() {
    const HASH: u64 = 19 * 1024;
    let (_home, proxy) = with_bob();
    assert_eq!(label_of(&proxy, &basic("bob", "secret")), "user:bob");
    let (held, peak) = (kilobytes(&proxy, "RssAnon:"), kilobytes(&proxy, "VmHWM:"));
    assert!(held < HASH, "{held} kB");
    for n in 0..12 {
        let name = ["bob", "nobody"][n % 2];
        assert_eq!(refusal(&proxy, name, &n.to_string())["statusCode"], 401);
    }
    assert!(kilobytes(&proxy, "RssAnon:") < held + HASH / 2);
    assert!(kilobytes(&proxy, "VmHWM:") < peak + HASH / 2);

    // A hash would show in the peak, which this resets.
    fs::write(format!("/proc/{}/clear_refs", proxy.pid()), "5").unwrap();
    let peak = kilobytes(&proxy, "VmHWM:");
    for _ in 0..5 {
        assert_eq!(label_of(&proxy, &basic("bob", "secret")), "user:bob");
    }
    assert!(kilobytes(&proxy, "VmHWM:") < peak + HASH / 2);
    refusal(&proxy, "somebody", "wrong");
    assert!(kilobytes(&proxy, "VmHWM:") > peak + HASH / 2);
}

#[test]
fn guesses_are_throttled_alike_whether_or_not_the_name_exists() {
    let [known, unknown] = ["bob", "nobody"].map(|name| {
        let (_home, proxy) = with_bob();
        let (checked, refusal) = guess_until_throttled(&proxy, |_| name.into());
        assert!(checked >= 10, "{checked}");
        refusal
    });
    assert_eq!(known, unknown);
    assert_eq!(known["statusCode"], 429);
    assert_eq!(known["headers"], json!({ "retry-after": "1" }));
    assert_contains(known["body"].to_string(), "too many wrong logins");
}

#[test]
fn guesses_at_many_names_are_throttled_together() {
    let (_home, proxy) = with_bob();
    let (checked, refusal) = guess_until_throttled(&proxy, |n| format!("user{n}"));
    assert!(checked >= 30, "{checked}");
    assert_eq!(refusal["statusCode"], 429);
}

#[test]
fn a_user_gets_in_while_her_name_is_guessed_at() {
    let (home, proxy) = with_bob();
    let attack = || guess_until_throttled(&proxy, |_| "bob".into());
    let mut fresh = 0..;
    let mut log_in = || {
        // New guesses take whatever room the wait has made.
        while refusal(&proxy, "bob", &fresh.next().unwrap().to_string())["statusCode"] == 401 {}
        refusal(&proxy, "bob", "secret")
    };
    attack();
    if log_in() != Value::Null {
        std::thread::sleep(RETRY_AFTER);
        assert_eq!(log_in(), Value::Null);
    }
    for _ in 0..3 {
        assert_eq!(log_in(), Value::Null);
    }
    assert_eq!(label_of(&proxy, &home.bearer("user:bob")), "user:bob");
}
