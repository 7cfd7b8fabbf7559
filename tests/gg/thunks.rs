//! Thunks of other programs.

use trapeze_gg::{Input, Thunk, Workspace};

use crate::support::assert_contains;
use crate::{ALICE, Tenant, service};

#[test]
fn any_command_can_be_a_thunk_with_several_outputs_and_others_as_inputs() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.write("née x.txt", "b\na\n");
    alice.write(
        "shout",
        "#!/bin/sh\ntr a-z A-Z <\"$1\" >loud; echo \"$END\" >>loud",
    );
    alice.run(&["chmod", "+x", "shout"]).success();
    let split = "sort 'née x.txt' >'sorted é'; : >empty";
    alice.script(&["-i", "née x.txt", "-o", "empty", "-o", "sorted é"], split);
    alice
        .gg(&[
            "thunk",
            "-i",
            "sorted é",
            "-o",
            "loud",
            "-e",
            "END=!",
            "--",
            "./shout",
            "sorted é",
        ])
        .success();
    alice.run(&["cp", "loud", "here"]).success();
    assert_eq!(alice.force(&["loud", "empty"]), [2, 0, 2]);
    assert_eq!(
        [alice.read("loud"), alice.read("empty")],
        [&b"A\nB\n!\n"[..], b""]
    );
    assert_eq!(alice.force(&["--local", "here"]), [2, 0, 0]);
    assert_eq!(alice.read("here"), alice.read("loud"));
    for (input, why) in [
        ("absent", "absent"),
        ("../app/policy.toml", "leaves the project"),
        ("/etc/passwd", "neither"),
    ] {
        assert_contains(
            alice
                .gg(&["thunk", "-i", input, "-o", "x", "--", "true"])
                .failure(),
            why,
        );
    }
}

#[test]
fn a_blob_that_is_larger_than_a_request_goes_up_and_comes_down_in_parts() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    let mut large = vec![0; 3 * 640 * 1024 + 1];
    aws_lc_rs::rand::fill(&mut large).unwrap();
    alice.write("large", &large);
    alice.script(&["-i", "large", "-o", "twice"], "cat large large >twice");
    assert_eq!(alice.force(&["twice"]), [1, 0, 1]);
    assert!(alice.read("twice") == large.repeat(2));
}

#[test]
fn an_output_that_is_a_thunk_is_forced_in_its_turn() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    let workspace = Workspace::create(&dev.home.path("alice")).unwrap();
    let program = workspace.add_bytes(b"#!/bin/sh\necho inner >out").unwrap();
    let inner = Thunk {
        executables: vec![Input {
            source: program.clone().into(),
            name: None,
        }],
        program: program.into(),
        arguments: vec!["inner".into()],
        outputs: vec!["out".into()],
        variables: vec![],
        values: vec![],
        thunks: vec![],
        links: vec![],
        timeout: 0,
    };
    alice.write("rest", &inner.to_bytes().unwrap()[1..]);
    alice.script(
        &["-i", "rest", "-o", "next"],
        "{ printf '#'; cat rest; } >next",
    );
    assert_eq!(alice.force(&["next"])[0], 2);
    assert_eq!(alice.read("next"), b"inner\n");
}

#[test]
fn a_thunk_that_outlasts_a_minute_is_waited_for() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    alice.script(
        &["-o", "late"],
        "sleep 61; echo 'it went wrong late'; exit 3",
    );
    assert_contains(alice.gg(&["force", "late"]).failure(), "it went wrong late");
}
