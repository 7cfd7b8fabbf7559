//! Tokens in the shapes that four providers issue, under the very tables that docs/logins.md gives for them.

use serde_json::{Value, json};

use crate::issuer::{DISCOVERY, Issuer, KEYS, Key};
use crate::site::Site;
use crate::support::assert_contains;

/// Returns the first table under a heading of the manual, for the issuer `url` and the audience "shop".
fn documented(provider: &str, url: &str) -> String {
    let manual = include_str!("../../docs/logins.md");
    let section = manual.split_once(&format!("### {provider}\n")).unwrap().1;
    let table = section.split_once("```toml\n").unwrap().1;
    let lines = table.lines().take_while(|line| *line != "```");
    let local = lines.map(|line| match line.split(' ').next() {
        Some("issuer") => format!("issuer = '{url}'\n"),
        Some("audience") => "audience = 'shop'\n".into(),
        _ => format!("{line}\n"),
    });
    local.collect()
}

#[test]
fn auth0_gives_an_organisation_with_roles_or_permissions_and_a_new_one_needs_no_edit() {
    let issuer = Issuer::start();
    let url = format!("{}/", issuer.url);
    issuer.serve(
        DISCOVERY,
        json!({ "issuer": url, "jwks_uri": format!("{}{KEYS}", issuer.url) }),
    );
    let site = Site::new(&documented("Auth0", &url));
    let token = |mut claims: Value| {
        claims["iss"] = url.as_str().into();
        claims["sub"] = "auth0|60".into();
        claims["aud"] = json!(["shop", format!("{url}userinfo")]);
        issuer.token(claims)
    };
    let (member, admin) = ("member:org_1/auth0|60", "admin:org_1 member:org_1/auth0|60");
    for (claims, grants) in [
        (
            json!({ "org_id": "org_1", "permissions": ["read:org"] }),
            member,
        ),
        (
            json!({ "org_id": "org_1", "permissions": ["read:org", "manage:org"] }),
            admin,
        ),
        (
            json!({ "org_id": "org_1", "https://example.com/roles": ["a", "admin"] }),
            admin,
        ),
        (json!({ "org_id": "org_1", "roles": ["admin"] }), member),
        (json!({ "https://example.com/roles": ["admin"] }), ""),
    ] {
        assert_eq!(site.grants(&token(claims)), grants);
    }
    let newcomer = token(json!({ "org_id": "org_2" }));
    assert_eq!(site.enter(&newcomer, "org_2"), "org:org_2");
    assert_contains(site.enter(&newcomer, "org_1"), "may not read");
}

#[test]
fn keycloak_gives_organisations_in_each_form_and_groups_and_roles() {
    let issuer = Issuer::start();
    let site = Site::new(&documented("Keycloak", &issuer.url));
    let both = "member:acme/bob member:zeta/bob";
    for (claims, grants) in [
        (json!({ "organization": "acme" }), "member:acme/bob"),
        (json!({ "organization": ["acme", "zeta"] }), both),
        (
            json!({ "organization": { "acme": { "id": "42" }, "zeta": {} } }),
            both,
        ),
        (
            json!({ "groups": ["/acme/admins", "/zeta", "/zeta/staff"] }),
            "admin:acme",
        ),
        (
            json!({ "groups": ["/zeta/acme/admins", "/acme/admins/old", "admins"] }),
            "",
        ),
        (
            json!({ "realm_access": { "roles": ["offline_access", "support"] } }),
            "support",
        ),
        (
            json!({ "resource_access": { "shop": { "roles": ["support"] } } }),
            "support",
        ),
        (
            json!({ "resource_access": { "other": { "roles": ["support"] } } }),
            "",
        ),
    ] {
        assert_eq!(
            site.grants(&issuer.token(claims.clone())),
            grants,
            "{claims}"
        );
    }
}

#[test]
fn entra_gives_each_tenant_only_its_own_labels() {
    const ACME: &str = "aaaabbbb-0000-cccc-1111-dddd2222eeee";
    const ZETA: &str = "bbbbcccc-1111-dddd-2222-eeee3333ffff";
    const PERSONAL: &str = "9188040d-6c67-4c5b-b112-36a304b66dad";
    let (issuer, zetas) = (Issuer::start(), Key::ec());
    let url = |tenant: &str| format!("{}/{tenant}/v2.0", issuer.url);
    let discovery =
        json!({ "issuer": url("{tenantid}"), "jwks_uri": format!("{}{KEYS}", issuer.url) });
    issuer.serve(&format!("/common/v2.0{DISCOVERY}"), discovery);
    let mut keys = [issuer.key.jwk("first"), zetas.jwk("zeta")];
    (keys[0]["issuer"], keys[1]["issuer"]) = (url("{tenantid}").into(), url(ZETA).into());
    issuer.publish(&keys);
    let site = Site::new(&documented("Microsoft Entra ID", &url("{tenantid}")));
    let claims = |tenant: &str, more: Value| {
        let mut claims = json!({ "iss": url(tenant), "tid": tenant, "oid": "ann", "acct": 0 });
        (claims.as_object_mut().unwrap()).extend(more.as_object().unwrap().clone());
        issuer.claims(claims)
    };
    let token = |tenant, more| issuer.key.sign("first", &claims(tenant, more));

    let admin = token(ACME, json!({ "roles": ["Admin"] }));
    assert_eq!(
        site.grants(&admin),
        format!("admin:{ACME} member:{ACME}/ann")
    );
    assert_contains(site.enter(&admin, ZETA), "may not read");
    assert_eq!(site.grants(&token(ACME, json!({ "acct": 1 }))), "");
    let overage = json!({ "_claim_names": { "groups": "src1" }, "_claim_sources": { "src1": { "endpoint": issuer.url } } });
    assert_eq!(
        site.grants(&token(ZETA, overage)),
        format!("member:{ZETA}/ann")
    );
    assert_eq!(issuer.requests(), 2);

    // The same id in another tenant is another user.
    site.command(&format!("user grant {}#ann support", url(ZETA)));
    assert_eq!(
        site.enter(&token(ZETA, json!({})), ACME),
        format!("org:{ACME}")
    );
    assert_eq!(
        site.grants(&token(ACME, json!({}))),
        format!("member:{ACME}/ann")
    );

    let by_zeta = |tenant| site.enter(&zetas.sign("zeta", &claims(tenant, json!({}))), tenant);
    assert_eq!(by_zeta(ZETA), format!("org:{ZETA}"));
    assert_contains(by_zeta(ACME), "does not name its issuer");
    for wrong in [
        token(ZETA, json!({ "tid": ACME })),
        token(ACME, json!({ "tid": null })),
        token(PERSONAL, json!({})),
        token("", json!({})),
        token("{tenantid}", json!({})),
    ] {
        assert_contains(site.enter(&wrong, ACME), "does not name its issuer");
    }
    for (flag, value, email) in [
        ("xms_edov", json!(true), json!("a@b.example")),
        ("xms_edov", json!("1"), json!("a@b.example")),
        ("xms_edov", json!("0"), json!(null)),
        ("email_verified", json!(true), json!(null)),
    ] {
        let login = token(ACME, json!({ "email": "a@b.example", flag: value }));
        assert_eq!(site.eval(&login, "t.caller()")["email"], email);
    }
}

#[test]
fn cognito_gives_groups_in_the_access_tokens_of_one_client() {
    let issuer = Issuer::start();
    let site = Site::new(&documented("Amazon Cognito", &issuer.url));
    let groups = ["org:acme", "admin:zeta", "support", "us-east-1_x_Google"];
    let access = |client: Value| {
        issuer.token(json!({
            "aud": null, "client_id": client, "token_use": "access", "cognito:groups": groups, "custom:org": "other",
        }))
    };
    assert_eq!(
        site.grants(&access(json!("shop"))),
        "admin:zeta member:acme/bob support"
    );
    let id_token = issuer.token(json!({ "token_use": "id", "cognito:groups": groups }));
    for wrong in [access(json!("other")), access(json!(["shop"])), id_token] {
        assert_contains(site.enter(&wrong, "acme"), "another audience");
    }
}
