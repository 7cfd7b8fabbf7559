use crate::support::{Home, POLICY, assert_contains};

const MACHINE: &str = r#"{
  "StartAt": "Run",
  "States": { "Run": { "Type": "Task", "Resource": "eval", "End": true } }
}"#;
const WORKFLOW: &str = "[workflows.w]\ndefinition = \"w.json\"";

fn check(home: &Home) -> crate::support::Output {
    home.trapeze(&["policy", "check", "app"])
}

#[test]
fn a_bad_manifest_is_refused_with_its_place() {
    for (lines, place, why) in [
        ("memroy = \"1GB\"", "4:1", "did you mean \"memory\"?"),
        ("timeout = 30", "4:11", "such as \"2s\""),
        ("memory = \"64MB\"", "4:10", "from 128MB"),
        ("web = \"yes\"", "4:7", "true, false or \"raw\""),
        (
            "parameters = { __ow_headers = 1 }",
            "4:16",
            "the runtime's own",
        ),
        (
            "[actions.b]\ncode = \"evil.js\"",
            "5:8",
            "did you mean \"eval.js\"?",
        ),
        (
            "[actions.\"a/b\"]\ncode = \"eval.js\"",
            "4:10",
            "does not accept the name",
        ),
        ("[actions.eval]", "4:10", "duplicate"),
        (
            "[sequences.s]\nsteps = [\"eval\", \"s\"]",
            "5:18",
            "holds itself",
        ),
        ("[sequences.s]\nsteps = []", "5:9", "needs a step"),
        (
            "[streams.s]\nconsumers = [\"evil\"]",
            "5:14",
            "did you mean \"eval\"?",
        ),
        ("[streams.s]\nbatch_size = 0", "5:14", "from 1 to 10000"),
        (
            "[streams.s]\nregion = \"eu-west-1\"",
            "5:1",
            "for a stream on Kinesis",
        ),
        (WORKFLOW, "5:14", "cannot find"),
    ] {
        let said = check(&Home::new().with_app(POLICY, lines, &[])).failure();
        assert_contains(&said, &format!("app/trapeze.toml:{place}"));
        assert_contains(&said, why);
    }
}

#[test]
fn a_bad_state_machine_is_refused_with_its_place() {
    let home = Home::new().with_app(POLICY, WORKFLOW, &[]);
    for (from, to, place, why) in [
        ("\"Run\",", "\"Ran\",", "2:14", "did you mean \"Run\"?"),
        ("\"eval\"", "\"evil\"", "3:52", "no action \"evil\""),
        ("\"Task\"", "\"Job\"", "3:32", "not a type of state"),
        (", \"End\": true", "", "3:22", "Next"),
        ("\"End\"", "\"InputPath\": \"a.b\", \"End\"", "3:73", "$"),
        (
            "\"End\"",
            "\"Parameters\": { \"a.$\": \"States.Sum(1)\" }, \"End\"",
            "3:83",
            "States.Sum",
        ),
        ("true", "true,", "3:", "comma"),
    ] {
        home.write("app/w.json", MACHINE.replace(from, to));
        let said = check(&home).failure();
        assert_contains(&said, &format!("app/w.json:{place}"));
        assert_contains(&said, why);
        assert_contains(home.trapeze(&["dev", "app"]).failure(), why);
    }
}

#[test]
fn a_declassifier_must_be_an_action() {
    let table = "[declassifiers.evil]\nhigh = \"admin\"\nlow = \"public\"";
    let policy = format!("{POLICY}{table}\ndigest = \"sha256:{}\"", "0".repeat(64));
    let said = check(&Home::new().with_app(&policy, "", &[])).failure();
    assert_contains(&said, "app/policy.toml:6:16");
    assert_contains(&said, "did you mean \"eval\"?");
}

#[test]
fn files_as_windows_saves_them_load() {
    let home = Home::new().with_app(POLICY, WORKFLOW, &[]);
    let manifest = std::fs::read_to_string(home.path("app/trapeze.toml")).unwrap();
    let with_mark = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let save = |text: &str, is_utf16| match is_utf16 {
        true => with_mark(text)
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        false => with_mark(text).into_bytes(),
    };
    for is_utf16 in [false, true] {
        home.write("app/trapeze.toml", save(&manifest, is_utf16));
        home.write("app/w.json", save(MACHINE, is_utf16));
        assert_contains(check(&home).success(), "is valid");
    }
}

#[test]
fn a_folder_without_a_manifest_points_to_init() {
    assert_contains(Home::new().trapeze(&["dev"]).failure(), "trapeze init");
}
