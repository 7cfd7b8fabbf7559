//! `infer` and `force` on ordinary builds.

use std::os::unix::fs::MetadataExt;

use crate::support::{Home, Host, assert_contains, assert_lacks};
use crate::{ALICE, Tenant, service, service_on};

#[test]
fn a_makefile_becomes_thunks_and_only_what_changes_is_run_again() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "my prójéct").with_copy_of("tests/gg/project");
    // Make itself cannot have a space in $(CURDIR).
    let make = || {
        alice.gg(&[
            "infer",
            "make",
            "-j2",
            "CFLAGS=-O1 -g -Wall -MMD -MP -I\"$(CURDIR)/include\"",
        ])
    };
    let said = make();
    assert_contains(&said.stderr, "10 commands became thunks, and 1 ran here");
    assert_eq!(alice.read("table.c"), b"int table = 42;\n");
    assert_contains(
        String::from_utf8(alice.read("app")).unwrap(),
        "gg-force-and-run\nT",
    );
    assert_contains(
        String::from_utf8(alice.read("odd.d")).unwrap(),
        "odd.o: src/é\\ d/a\\ b.c",
    );

    // The library has been built here, for the generator.
    assert_eq!(alice.force(&["-j", "4", "."])[..2], [6, 3]);
    assert_eq!(alice.run(&["./app"]).success(), "sum 54");
    let inode = |name| {
        dev.home
            .path(alice.folder)
            .join(name)
            .metadata()
            .unwrap()
            .ino()
    };
    assert_eq!(inode("app"), inode("app-too"));

    assert_contains(make().stderr, "0 commands became thunks");
    assert_eq!(alice.force(&["."]), [0, 0, 0]);
    alice.run(&["rm", "app", "odd.o", "src/main.o"]).success();
    make().success();
    assert_eq!(alice.force(&["app"])[0], 0);

    alice.write("shared.c", "int shared(void) { return 6; }");
    make().success();
    // The link gives the same bytes as before, so they need not be stripped again.
    assert_eq!(alice.force(&["."]), [2, 7, 1]);
    assert_eq!(alice.run(&["./app"]).success(), "sum 55");
}

#[test]
fn an_error_or_a_warning_is_shown_as_the_compiler_printed_it() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice");
    for (source, is_built) in [
        (
            "#define TWICE(x) (x + é)\nint f(void) { return TWICE(1); }\n",
            false,
        ),
        ("int f(void) { int unused; return 0; }\n", true),
    ] {
        alice.write("a.c", source);
        let compile = ["gcc", "-Wall", "-c", "a.c", "-o", "a.o"];
        let expected = alice
            .run(&[&["env", "LC_ALL=C"], &compile[..]].concat())
            .stderr;
        assert_contains(&expected, "a.c:1:");
        alice.gg(&[&["infer"], &compile[..]].concat()).success();
        let forced = alice.gg(&["force", "a.o"]);
        assert_contains(&forced.stderr, &expected);
        assert_eq!(forced.code, Some(i32::from(!is_built)));
    }
    alice.write("a.c", "#include \"absent.h\"");
    assert_contains(
        alice.gg(&["infer", "gcc", "-c", "a.c"]).failure(),
        "absent.h: No such file",
    );
}

#[test]
fn what_cannot_be_modelled_runs_here_on_real_files() {
    let dev = service();
    let alice = Tenant::new(&dev, ALICE, "alice").with_copy_of("examples/gg/project");
    alice.write("data.txt", "swordfish");
    alice.write(
        "data.c",
        r#"__asm__(".section .rodata\n.incbin \"data.txt\"");"#,
    );
    let script = "set -e; sh build.sh; nm libgreeting.a; gcc -E main.c >/dev/null; gcc -c data.c; strings data.o
                  gcc -o mapped main.o greeting.o -Wl,-Map=map.txt; ./mapped; ./hello; gcc --version";
    let said = alice.gg(&["infer", "sh", "-c", script]).success();
    for part in [
        "T greeting",
        "swordfish",
        "hello from a thunk\nhello from a thunk",
        "Free Software",
    ] {
        assert_contains(&said, part);
    }
    assert_contains(
        String::from_utf8(alice.read("map.txt")).unwrap(),
        "greeting.o",
    );
    let log = String::from_utf8(alice.read(".gg/infer.log")).unwrap();
    assert_contains(log, "here: -Wl,-Map=map.txt is not modelled");
    assert_lacks(dev.log(), ALICE);
}

#[test]
fn a_build_beside_its_sources_is_modelled_from_the_folder_that_has_both() {
    let dev = service();
    let top = Tenant::new(&dev, ALICE, "alice").with_copy_of("examples/gg/project");
    top.gg(&["init"]).success();
    let build = Tenant::new(&dev, ALICE, "alice/out/debug");
    let compile = [
        "infer",
        "gcc",
        "-I",
        "../..",
        "../../main.c",
        "../../greeting.c",
        "-o",
        "hello",
    ];
    assert_contains(build.gg(&compile).stderr, "1 commands became thunks");
    assert_eq!(build.force(&["hello"])[0], 1);
    assert_eq!(build.run(&["./hello"]).success(), "hello from a thunk");
}

#[test]
fn the_service_works_without_namespaces_or_root() {
    let dev = service_on(Home::on(Host::ALL[3]));
    let alice = Tenant::new(&dev, ALICE, "alice").with_copy_of("examples/gg/project");
    alice.run(&["chmod", "777", "."]).success();
    alice.gg(&["infer", "sh", "build.sh"]).success();
    assert_eq!(alice.force(&["hello"]), [4, 0, 3]);
    assert_eq!(alice.run(&["./hello"]).success(), "hello from a thunk");
}
