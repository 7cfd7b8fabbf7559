//! `trapeze store erase`, and the export of one tenant.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use crate::support::{
    Dev, Engine, Home, Output, TestDatabase, assert_contains, assert_lacks, eventually,
};
use crate::{ALICE, Action, BOB, events, home, json_lines, s3};

const POLICY: &str = r#"edition = 2
[labels]
"org:{org}" = ["member:{org}/{user}"]
"member:{org}/{user}" = ["admin:{org}"]
"admin:{org}" = []
[buckets.files]
[actions.eval]
up_to = ["org:*"]
[workflows.lower]
writers = ["public"]
"#;
const MANIFEST: &str = "[streams.failing]\nconsumers = ['poisoned']\nattempts = 1\n\
    [streams.waiting]\nconsumers = ['poisoned']\nretry_wait = '1h'\n\
    [workflows.own]\ndefinition = 'own.json'\n[workflows.lower]\ndefinition = 'lower.json'";
const KEY: &str = "a-key-that-all-homes-share-0123456789";

/// Each tenant has an id, and a word that is in all of its data. As a pattern, the first id matches the second.
const GONE: (&str, &str) = ("ac_%", "vanishing");
const KEPT: (&str, &str) = ("acme", "remaining");

fn application(store: &TestDatabase) -> Home {
    let poisoned = "exports.main = () => { throw new Error('no') }";
    let home = Home::new().with_app(POLICY, MANIFEST, &[("poisoned", poisoned)]);
    let activity =
        json!({ "Type": "Task", "Resource": "arn:aws:states:us-east-1:0:activity:a", "End": true });
    let alone = |name: &str, state: &Value| json!({ "StartAt": name, "States": { name: state } });
    let pass = json!({ "Type": "Pass", "End": true });
    let fork = json!({ "Type": "Parallel", "Branches": [alone("A", &activity), alone("B", &pass)], "End": true });
    home.write("app/own.json", alone("Fork", &fork).to_string());
    // Both branches rise to the tenant and read its value. One then ends, and the other waits.
    let rise = json!({ "code": "await t.raiseLabel(p.to.join('')); return { got: await t.store.get('k') }", "to.$": "$.to" });
    let ends = json!({ "Type": "Task", "Resource": "eval", "Parameters": rise, "End": true });
    let goes_on = json!({ "Type": "Task", "Resource": "eval", "Parameters": rise, "Next": "A" });
    let waits = json!({ "StartAt": "C", "States": { "C": goes_on, "A": activity } });
    let fork = json!({ "Type": "Parallel", "Branches": [alone("B", &ends), waits], "End": true });
    home.write("app/lower.json", alone("Fork", &fork).to_string());
    let policy = home.path("app").display().to_string();
    home.with_variable("TRAPEZE_STORE", store.address())
        .with_variable("TRAPEZE_KEY", KEY)
        .with_variable("TRAPEZE_POLICY", policy)
}

fn member(id: &str) -> String {
    format!("member:{}/bob", id.replace('%', "%25"))
}

fn fill(dev: &Dev, store: &TestDatabase, (id, word): (&str, &str)) {
    let (org, large) = (format!("org:{id}"), format!("'{word}'.repeat(70_000)"));
    let put = s3("PUT", "files/large", &large);
    let begin = s3("POST", "files/part?uploads", "''");
    let part = s3("PUT", "files/part?partNumber=1&uploadId=${id}", &large);
    let code = format!(
        "for (const n of [1, 2]) {{ await t.store.put('k', '{word}' + n); {put}; }}
         const id = {begin}.match(/<UploadId>(\\w+)/)[1]; {part};
         for (const name of ['failing', 'waiting']) await t.publish(name, '{word}', {{ key: '{word}' }});
         await states('StartExecution', {{ stateMachineArn: 'own', name: 'run', input: '\"{word}\"' }})"
    );
    dev.eval(&org, &code);
    // One transaction erases fewer keys than this.
    let count = if word == GONE.1 { 70 } else { 1 };
    let many = format!("for (let n = 0; n < {count}; n++) await t.store.put('{word}' + n, n)");
    dev.eval(&member(id), &many);
    // This input is public and stays, so it must not spell the label.
    let letters = Vec::from_iter(org.chars());
    let input = json!({ "stateMachineArn": "lower", "name": &word[..1], "input": json!({ "to": letters }).to_string() });
    let started = dev.eval(
        "public",
        &format!("return states('StartExecution', {input})"),
    );
    assert!(started["executionArn"].is_string(), "{started}");
    let secretly =
        |arguments: &[&str]| Output::of(dev.home.command().args(arguments), b"password").success();
    let name = &word[..3];
    secretly(&["user", "add", name, "--label", &member(id)]);
    secretly(&["user", "bucket", "add", name, word, "--access-key-id", "id"]);
    secretly(&["user", "grant", &format!("mailto:{word}@example.com"), &org]);
    secretly(&["token", "--user", name, "--label", &org]);
    let secret = trapeze_monitor::sql!(
        "INSERT INTO secrets (name, label, sealed) VALUES ('s', ?, ?)",
        &*org,
        word.as_bytes()
    );
    crate::support::block_on(store.connect().execute(secret)).unwrap();
}

fn export(home: &Home, options: &[&str]) -> String {
    let text = home
        .trapeze(&[&["store", "export", "-"], options].concat())
        .success();
    let mut lines = Vec::from_iter(text.lines());
    let last = lines.len() - 1;
    lines[1..last].sort_unstable();
    lines.join("\n")
}

/// Returns an archive's rows but for the audit's, with their bytes as text too.
fn readable(archive: &str) -> String {
    let mut text = String::new();
    for row in json_lines(archive)
        .iter()
        .filter(|row| row[0] != "audit_events")
    {
        for cell in row
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
        {
            let bytes = BASE64_STANDARD.decode(cell).unwrap_or_default();
            text += &format!("{cell:.2000} {:.2000}\n", String::from_utf8_lossy(&bytes));
        }
    }
    text
}

fn one_tenant_is_exported_and_erased_and_its_neighbour_is_untouched(engine: Engine) {
    let store = TestDatabase::start(engine);
    let dev = application(&store).dev(&["--no-worker"]);
    let (home, gone, kept) = (&dev.home, ["--label", "org:ac_%"], ["--label", "org:acme"]);
    for tenant in [KEPT, GONE] {
        fill(&dev, &store, tenant);
    }
    let add = [
        "user",
        "add",
        "accountant",
        "--label",
        "org:ac_%",
        "--label",
        "org:acme",
    ];
    Output::of(home.command().args(add), b"password").success();
    let worker = dev.worker(&[]);
    for (query, count) in [
        ("SELECT count(*) FROM dead_letters", 2),
        ("SELECT count(*) FROM workflow_tokens", 4),
        (
            "SELECT count(*) FROM workflow_branches WHERE label <> ''",
            4,
        ),
    ] {
        eventually(query, || store.query(query) == Some(count));
    }
    drop(worker);

    let (whole, own, neighbour) = (export(home, &[]), export(home, &gone), export(home, &kept));
    for (archive, (id, word)) in [(&own, KEPT), (&neighbour, GONE)] {
        assert_lacks(readable(archive), word);
        assert_lacks(readable(archive), &format!("org:{id}"));
        assert_lacks(archive, "[\"users\",\"accountant\"");
    }
    let plan = home
        .trapeze(&["store", "erase", "--dry-run", gone[0], gone[1]])
        .success();
    assert_contains(&plan, "Labels: org:ac_%, ");
    assert_contains(&plan, "every member:ac_%25/{user}");
    assert_contains(&plan, "Values: 71.\nObjects: 1.\nRecords of runs: 1.");
    assert_lacks(&plan, ": 0.");
    assert!(export(home, &[]) == whole);

    let erase = || {
        home.trapeze(&["store", "erase", gone[0], gone[1]])
            .success()
    };
    erase();
    let left = export(home, &[]);
    for trace in [GONE.1, "ac_%"] {
        assert_lacks(readable(&left), trace);
    }
    // The accountant is now the neighbour's alone, and so in its export.
    let after = export(home, &kept);
    let rows = |text: &str| {
        let is_compared =
            |it: &&str| it.starts_with('[') && !it.starts_with("[\"users\",\"accountant\",\"\",");
        Vec::from_iter(text.lines().filter(is_compared).map(String::from))
    };
    assert!(rows(&after) == rows(&neighbour));
    assert_eq!(after.lines().count(), neighbour.lines().count() + 1);
    assert_eq!(erase().matches(": 0.").count(), plan.lines().count() - 2);
    // The first is the operator's grant.
    assert_eq!(
        events(home, &["--kind", "operated", gone[0], gone[1]], 3)[1]["channel"],
        "erase"
    );
    let usage = home.trapeze(&["store", "usage", "--json"]).success();
    assert_lacks(&usage, "ac_%");
    assert_eq!(
        home.trapeze(&["store", "usage", "--json", "--recount"])
            .success(),
        usage
    );
    // The neighbour has an object, a replaced one and an upload, each of three chunks.
    assert_eq!(store.query("SELECT count(*) FROM blob_chunks"), Some(9));
    assert_eq!(store.query("SELECT count(*) FROM dropped_facets"), Some(2));
    assert_eq!(store.query("SELECT count(*) FROM task_raises"), Some(4));
    let grants = home.trapeze(&["user", "grants", "accountant"]).success();
    assert_eq!(grants, "accountant\torg:acme\tgiven");
    assert_eq!(dev.eval("org:ac_%", "return t.label()"), "public");
    assert_eq!(dev.get("org:acme", "k"), "remaining2");

    // The run that began at `public` ends, and only `top` can tell.
    let _worker = dev.worker(&[]);
    let arn = json!({ "executionArn": "arn:aws:states:us-east-1:000000000000:execution:lower:v" });
    let error = format!(
        "const it = await states('DescribeExecution', {arn}); return it.error ?? it.status"
    );
    dev.until("top", &error, &json!("Trapeze.Erased"));
    assert_eq!(dev.eval("public", &error), "RUNNING");
    assert_eq!(store.query("SELECT count(*) FROM workflow_runs"), Some(2));

    let empty = TestDatabase::start(Engine::Sqlite);
    let new = application(&empty);
    Output::of(new.command().args(["store", "import", "-"]), own.as_bytes()).success();
    assert!(export(&new, &gone) == own);
    let read = |arguments: &[&str]| new.trapeze(&[&["store"], arguments].concat()).success();
    assert_eq!(read(&["get", "k"]), "\"vanishing2\"");
    assert!(read(&["get", "large", "--bucket", "files"]) == GONE.1.repeat(70_000));
    assert_eq!(read(&["keys"]).lines().count(), 71);
    for table in [
        "users",
        "user_buckets",
        "secrets",
        "logins",
        "stream_records",
        "dead_letters",
        "workflow_tokens",
    ] {
        assert_contains(&own, &format!("[\"{table}\""));
    }
}

crate::on_every_engine!(one_tenant_is_exported_and_erased_and_its_neighbour_is_untouched);

#[test]
fn in_edition_1_an_erasure_reveals_older_values_and_leaves_none_in_the_file() {
    let home = home("");
    let shop = Action::new(&home, "shop", &[]);
    for (label, value) in [
        (BOB, "older"),
        (ALICE, "vanishing"),
        ("card:alice", "vanishing"),
        ("user:Alice", "other"),
    ] {
        let key = if value == "other" { "own" } else { "k" };
        shop.run(label, "", &format!("await t.store.put('{key}', '{value}')"));
    }
    for label in ["public", "top"] {
        let refusal = home
            .trapeze(&["store", "erase", "--label", label])
            .failure();
        assert_contains(refusal, "is built in and belongs to no tenant");
    }
    let report = home
        .trapeze(&["store", "erase", "--label", ALICE])
        .success();
    assert_contains(report, "Labels: user:alice, card:alice.");
    let read = "return [await t.store.get('k'), await t.store.get('own')]";
    assert_eq!(shop.run("top", "", read), json!(["older", "other"]));
    for file in ["state/store.db", "state/store.db-wal"] {
        let bytes = std::fs::read(home.path(file)).unwrap();
        assert!(
            !String::from_utf8_lossy(&bytes).contains("vanishing"),
            "{file}"
        );
    }
}

#[test]
fn a_stored_one_way_request_goes_with_its_own_label() {
    let store = TestDatabase::start(Engine::Sqlite);
    let home = home("").with_variable("TRAPEZE_STORE", store.address());
    let mut rows = vec![json!({ "format": "trapeze-store", "version": 3 })];
    for (job, labels) in [("own", [ALICE, "card:alice"]), ("lower", ["public", ALICE])] {
        rows.push(json!([
            "jobs",
            job,
            "app/sends",
            labels[0],
            0,
            "",
            "",
            0,
            ""
        ]));
        rows.push(json!(["loose_blobs", job, i64::MAX, null, "", 0, null]));
        for (piece, label) in ["0", "1"].iter().zip(labels) {
            let head = BASE64_STANDARD.encode(json!({ "label": label }).to_string());
            rows.extend([0, 1].map(|number| json!(["blob_chunks", job, piece, number, head])));
        }
    }
    rows.push(json!({ "rows": rows.len() - 1 }));
    let text = Vec::from_iter(rows.iter().map(Value::to_string)).join("\n");
    Output::of(
        home.command().args(["store", "import", "-"]),
        text.as_bytes(),
    )
    .success();
    home.trapeze(&["store", "erase", "--label", ALICE])
        .success();
    let left = export(&home, &[]);
    assert_lacks(readable(&left), "alice");
    assert_lacks(&left, "\"own\"");
    assert_eq!(left.matches("[\"blob_chunks\",\"lower\",\"0\"").count(), 2);
}

#[test]
fn a_label_that_is_the_tenants_in_two_ways_is_counted_once() {
    let labels = "'user:{id}' = ['chat:{id}/{b}', 'chat:{a}/{id}']\n'chat:{a}/{b}' = []";
    let home = Home::new().with_policy(&format!("edition = 2\n[labels]\n{labels}"));
    for chat in [
        "chat:ann/ann",
        "chat:ann/bob",
        "chat:bob/ann",
        "chat:bob/cy",
    ] {
        let set = ["secret", "set", "key", "--label", chat];
        Output::of(home.command().args(set), b"a value").success();
    }
    let erase = || {
        home.trapeze(&["store", "erase", "--label", "user:ann"])
            .success()
    };
    assert_contains(erase(), "Secrets: 3.");
    assert_contains(erase(), "The store had nothing at these labels.");
    assert_eq!(
        home.trapeze(&["secret", "list"]).success(),
        "key\tchat:bob/cy"
    );
}
