//! The Dockerfile's target `gg`, as the build service's executor.

use std::fs;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use crate::container::{Container, ROOT};

const IMAGE: &str = "localhost/trapeze:test-gg";
/// With the image's own client, as a thunk names the toolchain that it was made with.
const MAKE_THUNK: &str = r##"mkdir /project && cd /project
    trapeze gg thunk -o a.out -- sh -c 'echo "#include <iostream>
    int main() { std::cout << 6 * 7; }" | g++ -x c++ - && ar rc a.a a.out && ./a.out'"##;

#[test]
fn the_gg_image_compiles_and_links_in_a_thunk() {
    let service = concat!(env!("CARGO_MANIFEST_DIR"), "/gg/service");
    let policy = format!("--volume={service}/policy.toml:/policy.toml:ro");
    let container = Container::of(IMAGE, 512, &[&policy, "--env=TRAPEZE_POLICY=/policy.toml"]);
    let hash = container.output(ROOT, &["sh", "-c", MAKE_THUNK]);
    let file = format!("/project/.gg/blobs/{hash}");
    let data = container.output(ROOT, &["base64", "--wrap=0", &file]);
    assert!(
        BASE64_STANDARD
            .decode(&data)
            .unwrap()
            .starts_with(b"##GGTHUNK##")
    );

    let token = container.output(ROOT, &["trapeze", "token", "--label", "tenant:alice"]);
    let proxy = container.client();
    let script = fs::read_to_string(format!("{service}/execute.sh")).unwrap();
    proxy.init(&script).result();
    let request = json!({ "thunks": [{ "hash": hash, "data": data }] });
    let response = proxy.run_as(&format!("Bearer {token}"), request).result();
    assert_eq!(response["stdout"], "42\n");
    assert_eq!(
        response["executedThunks"][0]["outputs"][0]["executable"],
        true
    );
}
