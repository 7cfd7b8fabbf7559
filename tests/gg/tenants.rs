use serde_json::json;

use crate::support::{Dev, assert_contains};
use crate::{ALICE, BOB, Tenant, service};

fn inferred<'a>(dev: &'a Dev, label: &'a str, folder: &'a str) -> Tenant<'a> {
    let tenant = Tenant::new(dev, label, folder).with_copy_of("examples/gg/project");
    tenant.gg(&["infer", "sh", "build.sh"]).success();
    tenant
}

#[test]
fn a_tenant_sees_the_same_whether_or_not_another_has_built_the_project() {
    let view = |has_alice_built: bool| {
        let dev = service();
        if has_alice_built {
            assert_eq!(inferred(&dev, ALICE, "alice").force(&["hello"]), [4, 0, 3]);
        }
        let bob = inferred(&dev, BOB, "bob");
        let hash = bob.gg(&["hash", "main.c"]).success();
        let refusal = bob.gg(&["get", &hash]).failure();
        assert_contains(&refusal, "there is no blob");
        bob.script(&["-o", "stolen"], &format!("curl -s http://127.0.0.1:7412/gg-blobs/{hash} >stolen; curl -s http://127.0.0.1:7412/gg-blobs?list-type=2 >>stolen"));
        bob.force(&["stolen"]);
        (
            refusal,
            String::from_utf8(bob.read("stolen")).unwrap(),
            bob.force(&["hello"]),
        )
    };
    let (after_alice, alone) = (view(true), view(false));
    assert_eq!(after_alice, alone);
    assert_contains(&alone.1, "NoSuchKey");
    assert_eq!(alone.2, [4, 0, 3]);
}

#[test]
fn publishing_an_output_shares_its_results_and_none_of_its_sources() {
    let dev = service();
    let alice = inferred(&dev, ALICE, "alice");
    alice.force(&["hello"]);
    assert_eq!(inferred(&dev, ALICE, "again").force(&["hello"]), [0, 4, 0]);
    alice.gg(&["publish", "hello"]).success();

    let bob = inferred(&dev, BOB, "elsewhere/bob");
    let source = alice.gg(&["hash", "main.c"]).success();
    bob.gg(&["get", &source]).failure();
    assert_eq!(bob.force(&["hello"]), [0, 4, 0]);
    assert_eq!(bob.read("hello"), alice.read("hello"));
    alice.gg(&["publish", "main.c"]).success();
    assert_contains(bob.gg(&["get", &source]).success(), "int main");
    assert_eq!(
        inferred(&dev, BOB, "wary").force(&["--own-results", "hello"]),
        [4, 0, 2]
    );
    assert_contains(
        dev.home.trapeze(&["audit"]).success(),
        "\ttenant:alice\tpublic",
    );
}

#[test]
fn a_thunk_cannot_publish() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.write("secret", "abc");
    let hash = alice.gg(&["hash", "secret"]).success();
    let request = json!({ "operation": "upload", "blobs": [{ "hash": hash, "data": "YWJj" }] });
    alice.script(
        &["-o", "said"],
        &format!("curl -s -d '{request}' http://127.0.0.1:7411/v1/invoke/open_source >said"),
    );
    alice.force(&["said"]);
    assert_contains(
        String::from_utf8(alice.read("said")).unwrap(),
        "runs at tenant:alice, so it cannot publish",
    );
    Tenant::new(&dev, BOB, "bob").gg(&["get", &hash]).failure();
    let uses = dev.home.trapeze(&["audit", "--kind", "declassified"]);
    assert_eq!(uses.success(), "");
}
