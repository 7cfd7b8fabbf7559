//! G15: secrets that the shim adds to requests, and secrets that named actions may read.

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{
    Engine, Home, Output, TestDatabase, assert_contains, assert_lacks, eventually, python,
};
use crate::web::{ACTION, Scene, Scripts, assert_error};

const LABELS: &str = r#"edition = 2
[labels]
"doc:{org}/{doc}" = ["org:{org}"]
"org:{org}" = ["admin:{org}"]
"admin:{org}" = []
[actions.test]
up_to = ["admin:{org}"]
"#;

fn set(home: &Home, arguments: &str, value: &str) -> Output {
    let mut command = home.command();
    command.args(["secret", "set"]).args(arguments.split(' '));
    Output::of(&mut command, value.as_bytes())
}

fn start(home: &Home, tables: &str, code: &str) -> Scripts {
    home.write("policy.toml", format!("{LABELS}{tables}"));
    Scripts {
        proxy: home.action(code, &[]),
        login: home.bearer("org:acme"),
        time: Duration::from_secs(60),
    }
}

fn paying(origin: &str) -> String {
    format!(
        "[http.'{origin}']\naccepts = 'org:{{org}}'\nactions = ['test']\n\
         allow = ['POST /pay', 'GET /reflect/*', 'GET /packed', 'GET /redirect/*', 'GET /hang']\n\
         headers = {{ authorization = 'Bearer {{secret:pay}}', pay-account = '{{org}}' }}\n"
    )
}

#[test]
fn the_server_gets_the_secret_and_the_code_does_not() {
    let scene = Scene::new();
    let (home, web, other) = (&scene.home, scene.web("https"), scene.web("http"));
    let plain = format!(
        "[http.'{}']\naccepts = 'org:*'\nreplies = 'sender'\n",
        other.origin
    );
    let mut scripts = start(home, &(paying(&web.origin) + &plain), ACTION);
    let reflect = format!("{}/reflect", web.origin);
    assert_error(&scripts.get(&reflect), 503, "trapeze secret set pay");
    assert_eq!(web.count("connected"), 0);

    set(home, "pay", "\u{feff}sk_everyone\r\n").success();
    let reply = scripts.get(&reflect);
    assert_eq!(reply["body"], "bad Bearer ***********");
    assert_eq!(reply["headers"]["x-key"], "Bearer ***********");
    assert_eq!(web.count("saw Bearer sk_everyone for acme"), 1);
    set(home, "pay --label org:acme", "sk_acme").success();
    let status = scripts.run(json!(reflect), "return (await fetch(it)).statusText");
    assert_eq!(status, "Unauthorized");
    assert_eq!(web.count("saw Bearer sk_acme for acme"), 1);

    let own = "const headers = { AUTHORIZATION: 'mine', Pay_Account: 'globex', Range: 'bytes=0-3',
            Connection: 'authorization, pay-account', 'Accept-Encoding': 'gzip' };
        const [reply] = await once(begin(`${it}/pay`, { method: 'POST', headers }).end(), 'response');
        const seen = (await require('stream/consumers').json(reply)).headers;
        return Object.entries(seen).map((pair) => pair.join(' ').toLowerCase()).filter((line) => !/^(host|content|transfer)/.test(line)).sort()";
    assert_eq!(
        scripts.run(json!(web.origin), own),
        json!([
            "accept-encoding identity",
            "authorization bearer *******",
            "pay-account acme"
        ])
    );
    assert_error(
        &scripts.get(&format!("{}/packed", web.origin)),
        502,
        "no usable reply",
    );
    let target = other.origin.replace("//", "");
    let followed = scripts.get(&format!("{}/redirect/{target}/landed", web.origin));
    assert_eq!(followed["body"]["path"], "/landed");
    assert_lacks(followed.to_string().to_lowercase(), "authorization");

    let tricks = r#"const post = (path, headers, body) => ask(it + path, { method: 'POST', headers, body });
        const form = new FormData();
        form.set('_method', 'DELETE');
        const type = (name) => ({ 'content-type': `application/${name}` });
        return [await post('/refund'), await ask(`${it}/reflect/..%2fpay`), await post('/pay?a=1&%5Fmethod=PUT'),
            await post('/pay', { X_HTTP_Method_Override: 'PUT' }), await post('/pay', {}, form),
            await post('/pay', type('x-www-form-urlencoded'), `a=${'x'.repeat(1e5)}&_m%65thod=PUT`),
            await post('/pay', type('json'), '{"\\u005fmethod": "PUT"}'),
            await post('/pay', {}, new URLSearchParams({ payment_method: 'a&_method=b' }))]"#;
    let replies = scripts.run(json!(web.origin), tricks);
    assert_error(&replies[0], 403, "allows only");
    assert_error(&replies[1], 403, "could read this path as another");
    (2..7).for_each(|at| assert_error(&replies[at], 403, "may not name another method"));
    assert_eq!(replies[7]["status"], 200);

    scripts.login = home.bearer("org:globex");
    scripts.get(&reflect);
    assert_eq!(web.count("saw Bearer sk_everyone for globex"), 1);
    // A document's label may not read the organisation's secret, even for a one-way request.
    scripts.login = home.bearer("doc:acme/plan");
    assert_eq!(scripts.get(&reflect)["status"], 202);
    eventually("it is sent", || {
        web.count("saw Bearer sk_everyone for acme") == 2
    });
    let replies = scripts.run(json!(web.origin), tricks);
    (0..7).for_each(|at| assert_eq!(replies[at]["status"], 403, "{at}"));
    home.trapeze(&["secret", "remove", "pay"]).success();
    assert_eq!(scripts.get(&reflect)["status"], 202);
    assert_eq!(web.count("saw "), 4);
    assert_lacks(
        scripts.proxy.log() + &home.trapeze(&["audit"]).success(),
        "sk_",
    );
}

#[test]
fn a_stored_request_has_no_secret_and_is_sent_with_the_one_of_the_day() {
    let scene = Scene::new();
    let (home, web) = (&scene.home, scene.web("http"));
    let table = paying(&web.origin).replace("actions =", "replies = 'top'\nactions =");
    let mut scripts = start(home, &table, ACTION);
    set(home, "pay", "sk_first").success();
    scripts.login = home.bearer("doc:acme/plan");
    // The first eight take all the turns.
    let script = "for (let n = 0; n < 8; n++) await ask(`${it}/hang`);
        await ask(`${it}/reflect/stored`);
        await raiseLabel('org:acme');";
    assert_eq!(
        scripts.answer(json!(web.origin), script),
        json!({ "raised": true })
    );
    scripts.proxy.kill();
    let files = fs::read_dir(home.path("state")).unwrap().flatten();
    let bytes = Vec::from_iter(files.flat_map(|it| fs::read(it.path()).unwrap_or_default()));
    let stored = String::from_utf8_lossy(&bytes);
    assert!(stored.contains("/reflect/stored") && !stored.contains("\"authorization\""));
    assert_eq!(web.count("saw "), 0);

    // This spares the wait for the lost activation's deadline.
    let due = "import sqlite3, sys; sqlite3.connect(sys.argv[1], isolation_level=None).execute('UPDATE jobs SET due = 1')";
    let store = home.path("state/store.db");
    Output::of(python().args(["-c", due]).arg(store), b"").success();
    set(home, "pay", "sk_second").success();
    let scripts = start(home, &table.replace(", 'GET /hang'", ""), ACTION);
    eventually("another proxy sends it", || {
        scripts.run(Value::Null, "");
        web.count("saw Bearer sk_second for acme") == 1
    });
}

crate::on_every_engine!(code_gets_the_nearest_secret_that_its_label_may_read);

fn code_gets_the_nearest_secret_that_its_label_may_read(engine: Engine) {
    const TABLES: &str =
        "[secrets.sign]\nactions = ['test']\n[secrets.others]\nactions = ['other']\n";
    const PEM: &str = "-----BEGIN KEY-----\nä\n-----END KEY-----";
    let database = TestDatabase::start(engine);
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let mut scripts = start(&home, &(paying("https://pay.example") + TABLES), ACTION);
    let mut read = |label: &str, name: &str| {
        scripts.login = home.bearer(label);
        let script = "return require('trapeze').secret(it).catch((e) => `${e.code}: ${e.message}`)";
        scripts
            .run(json!(name), script)
            .as_str()
            .unwrap()
            .to_owned()
    };
    let unset = read("doc:acme/a", "sign");
    assert_contains(&unset, "invalid: the secret \"sign\" is not set");
    set(&home, "sign --label doc:acme/b", "of b").success();
    set(&home, "sign --label doc:acme0/b", "of another").success();
    assert_eq!(read("doc:acme/a", "sign"), unset);
    set(&home, "sign", "replaced").success();
    set(&home, "sign", &format!("{PEM}\n")).success();
    assert_eq!(read("doc:acme/a", "sign"), PEM);
    assert_eq!(read("admin:acme", "sign"), "of b");
    set(&home, "sign --label doc:acme/c", "of c").success();
    assert_contains(read("admin:acme", "sign"), "neither is nearer");
    set(&home, "sign --label org:acme", "of acme").success();
    assert_eq!(read("admin:acme", "sign"), "of acme");
    assert_contains(read("top", "sign"), "neither is nearer");
    for name in ["others", "pay"] {
        set(&home, name, "value").success();
        assert_contains(
            read("org:acme", name),
            "denied: the action \"test\" may not read",
        );
    }
}

#[test]
fn the_command_quotes_no_value_and_secrets_outlive_a_key() {
    let tables = paying("https://pay.example") + "[secrets.sign]\nactions = ['test']\n";
    let home = Home::new().with_policy(&format!("{LABELS}{tables}"));
    for (arguments, value, message) in [
        ("pay", "sk_one\nsk_two\n", "one line of printable ASCII"),
        ("pay", "\n", "is empty"),
        ("pay sk_one", "", "from standard input"),
        ("pay=sk_one", "", "a secret's name"),
        ("pay --label og:acme", "sk_one", "did you mean \"org:acme\""),
    ] {
        let error = set(&home, arguments, value).failure();
        assert_contains(&error, message);
        assert_lacks(&error, "sk_");
    }
    assert_contains(
        set(&home, "sing", "sk_one").success(),
        "the policy does not use it",
    );
    set(&home, "sign --label org:acme", "sk_one").success();
    assert_eq!(
        home.trapeze(&["secret", "list"]).success(),
        "sign\torg:acme\nsing"
    );
    home.trapeze(&["secret", "remove", "sing"]).success();
    assert_contains(
        home.trapeze(&["secret", "remove", "sing"]).failure(),
        "has no secret",
    );
    let audit = home.trapeze(&["audit"]).success();
    assert_eq!(
        [
            audit.matches("secret-set").count(),
            audit.matches("secret-remove").count()
        ],
        [2, 1]
    );

    assert_contains(
        home.trapeze(&["key", "rotate"]).success(),
        "Secrets resealed: 1.",
    );
    fs::remove_file(home.path("state/old-keys")).unwrap();
    let code = "const { secret } = require('trapeze');
        const early = require('child_process').execSync('curl -s $TRAPEZE_API/v1/secrets/sign');
        exports.main = async () => ({ outcome: [JSON.parse(early).code, await secret('sign')] });";
    let home = home.with_clients();
    assert_eq!(
        start(&home, &tables, code).run(Value::Null, ""),
        json!(["not_running", "sk_one"])
    );
}

#[test]
fn a_secret_is_not_sealed_with_a_key_that_the_others_do_not_have() {
    let home = Home::new().with_policy(&format!("{LABELS}{}", paying("https://pay.example")));
    let store = format!("sqlite://{}", home.path("store.db").display());
    let home = home.with_variable("TRAPEZE_STORE", store);
    assert_contains(set(&home, "pay", "one").stderr, "the proxies need that key");
    assert_contains(
        set(&home, "pay --label org:*", "one").stderr,
        "not a pattern",
    );

    let home = home.with_variable("TRAPEZE_KEY", "another key, of more than thirty-two bytes");
    assert_contains(set(&home, "pay", "two").failure(), "opens none");
    for label in [&[][..], &["--label", "org:*"]] {
        home.trapeze(&[&["secret", "remove", "pay"], label].concat())
            .success();
    }
    let output = set(&home, "pay", "two");
    assert_eq!((output.code, &*output.stderr), (Some(0), ""));
}

#[test]
fn an_application_must_have_the_actions_that_are_given_a_secret() {
    let home = Home::new();
    home.trapeze(&["init", "app"]).success();
    let labels = fs::read_to_string(home.path("app/policy.toml")).unwrap();
    let edition = if labels.contains("edition") {
        ""
    } else {
        "edition = 2\n"
    };
    for table in [
        "[secrets.sign]",
        "[http.'https://a.example']\naccepts = 'top'",
    ] {
        home.write(
            "app/policy.toml",
            format!("{edition}{labels}\n{table}\nactions = ['nots']"),
        );
        let error = home.trapeze(&["policy", "check", "app"]).failure();
        assert_contains(error, "has no action \"nots\"");
    }
}
