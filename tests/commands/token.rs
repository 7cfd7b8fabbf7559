use jsonwebtoken::dangerous::insecure_decode_claims;
use jsonwebtoken::get_current_timestamp as now;
use serde_json::{Value, json};

use crate::homes;
use crate::support::{Home, POLICY, assert_contains};

#[test]
fn a_token_logs_in_to_the_same_users_proxy() {
    for home in homes() {
        let code = "const main = async () => [await require('trapeze').label()];";
        let header = home.bearer("card:bob");
        let result = home.action(code, &[]).run_as(&header, json!({})).result();
        assert_eq!(result, json!(["card:bob"]));
    }
}

#[test]
fn a_token_lasts_an_hour_or_as_long_as_asked() {
    let home = Home::new().with_policy(POLICY);
    for (option, seconds) in [(None, 3600), (Some("--expires-in=2days"), 172_800)] {
        let arguments = ["token", "--label", "admin"].into_iter().chain(option);
        let earliest = now();
        let token = home.trapeze(&Vec::from_iter(arguments)).success();
        let claims: Value = insecure_decode_claims(&token).unwrap();
        let issued = claims["exp"].as_u64().unwrap() - seconds;
        assert!((earliest..=now()).contains(&issued), "{claims}");
    }
}

#[test]
fn no_token_is_made_for_a_bad_label_or_lifetime() {
    let home = Home::new().with_policy(POLICY);
    for (label, lifetime, cause) in [
        ("usr:bob", "1h", "did you mean \"user:bob\"?"),
        ("user", "1h", "did you mean \"user:{id}\"?"),
        ("admin", "60", "a time with a unit"),
        ("admin", "0s", "above zero"),
        ("admin", "18446744073709551615s", "too long"),
    ] {
        let output = home.trapeze(&["token", "--label", label, "--expires-in", lifetime]);
        assert_eq!(output.stdout, "");
        assert_contains(output.failure(), cause);
    }
    let without_policy = Home::new().trapeze(&["token", "--label", "public"]);
    assert_contains(without_policy.failure(), "--policy");
}
