//! Which of an issuer's tokens are accepted, and the label that each gives.

use jsonwebtoken::get_current_timestamp as now;
use serde_json::json;

use crate::issuer::{Issuer, Key};
use crate::support::{Home, POLICY};
use crate::{WHO, assert_refused, hs256, jwt, label_of};

#[test]
fn the_subject_becomes_a_member_of_the_family() {
    let (issuer, rsa) = (Issuer::start(), Key::rsa());
    let unknown = json!({ "kid": "new", "kty": "of a later year" });
    issuer.publish(&[unknown, issuer.key.jwk("first"), rsa.jwk("second")]);
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);
    for changes in [
        json!({}),
        json!({ "aud": ["other", "shop"] }),
        json!({ "label": "admin" }),
        json!({ "exp": 4e9 + 0.5, "nbf": now() + 5 }),
    ] {
        let by_rsa = rsa.sign("second", &issuer.claims(changes.clone()));
        assert_eq!(label_of(&proxy, &by_rsa), "user:bob");
        assert_eq!(label_of(&proxy, &issuer.token(changes)), "user:bob");
    }
    assert_eq!(label_of(&proxy, &home.bearer("admin")), "admin");
    // The discovery document and the keys, once each.
    assert_eq!(issuer.requests(), 2);
}

#[test]
fn each_claim_is_checked() {
    let issuer = Issuer::start();
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);
    for (changes, cause) in [
        (json!({ "exp": now() - 60 }), "has expired"),
        (json!({ "exp": null }), "lacks an expiry"),
        (json!({ "exp": "never" }), "not valid"),
        (json!({ "nbf": now() + 3600 }), "may not be used yet"),
        (json!({ "aud": "other" }), "another audience"),
        (json!({ "aud": [] }), "another audience"),
        (json!({ "aud": 7 }), "not valid"),
        (json!({ "aud": null }), "or audience"),
        (json!({ "iss": null }), "does not name its issuer"),
        (json!({ "sub": null }), "is missing"),
        (json!({ "sub": ["bob"] }), "not valid"),
    ] {
        assert_refused(&proxy, &issuer.token(changes), cause);
    }
}

#[test]
fn another_claim_and_a_list_of_its_values_may_give_the_label() {
    let issuer = Issuer::start();
    let listed = "claim = 'role'\nlabels = { boss = 'admin' }";
    let policy = issuer.policy(listed);
    let as_role = |role| issuer.token(json!({ "role": role }));

    let home = Home::new().with_policy(&policy);
    let proxy = home.action(WHO, &[]);
    assert_eq!(label_of(&proxy, &as_role("boss")), "admin");
    assert_eq!(label_of(&proxy, &as_role("admin")), "user:admin");

    let home = Home::new().with_policy(&policy.replace("label = 'user:{id}'", ""));
    assert_refused(&home.action(WHO, &[]), &as_role("admin"), "no label");
}

#[test]
fn an_email_address_counts_only_once_it_is_verified() {
    let issuer = Issuer::start();
    let home = Home::new().with_policy(&issuer.policy("claim = 'email'"));
    let proxy = home.action(WHO, &[]);
    let token = |verified| issuer.token(json!({ "email": "b@x", "email_verified": verified }));
    assert_eq!(label_of(&proxy, &token(json!(true))), "user:b@x");
    for verified in [json!(false), json!("false"), json!(null)] {
        assert_refused(&proxy, &token(verified), "not verified");
    }
}

#[test]
fn only_the_issuers_private_key_can_sign() {
    let issuer = Issuer::start();
    let public = issuer.key.jwk("first");
    let shared = json!({ "kid": "shared", "kty": "oct", "k": "c2VjcmV0" });
    let mut for_encryption = issuer.key.jwk("enc");
    for_encryption["use"] = "enc".into();
    issuer.publish(&[public.clone(), shared, for_encryption]);
    let home = Home::new().with_policy(&issuer.policy(""));
    let proxy = home.action(WHO, &[]);

    let claims = issuer.claims(json!({}));
    let header = |algorithm, id| json!({ "alg": algorithm, "kid": id });
    let public = public.to_string();
    for token in [
        Key::ec().sign("first", &claims),
        issuer.key.sign("enc", &claims),
        jwt(&header("none", "first"), &claims, |_| Vec::new()),
        jwt(&header("ES256", "first"), &claims, |_| vec![0; 64]),
        jwt(&header("RS256", "first"), &claims, |_| vec![0; 256]),
        jwt(&header("HS256", "first"), &claims, hs256(public.as_bytes())),
        jwt(&header("HS256", "shared"), &claims, hs256(b"secret")),
    ] {
        assert_refused(&proxy, &token, "the token is not valid");
    }
    assert_eq!(label_of(&proxy, &issuer.token(json!({}))), "user:bob");
}

#[test]
fn one_issuer_cannot_speak_for_another_and_a_stranger_is_never_asked() {
    let [users, cards, stranger] = [(); 3].map(|()| Issuer::start());
    let policy = [POLICY, &users.table("user"), &cards.table("card")].concat();
    let home = Home::new().with_policy(&policy);
    let proxy = home.action(WHO, &[]);
    assert_eq!(label_of(&proxy, &users.token(json!({}))), "user:bob");
    assert_eq!(label_of(&proxy, &cards.token(json!({}))), "card:bob");
    let borrowed = users.token(json!({ "iss": cards.url }));
    assert_refused(&proxy, &borrowed, "its signature is wrong");
    assert_refused(&proxy, &stranger.token(json!({})), "not name its issuer");
    assert_eq!(stranger.requests(), 0);
}
