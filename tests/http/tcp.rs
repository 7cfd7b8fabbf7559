//! `[tcp]` tables, and the flags that open servers and origins without a policy.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::{Value, json};

use crate::support::{
    Engine, Home, POLICY, TestDatabase, assert_contains, assert_lacks, eventually, free_port,
};
use crate::web::{Scene, bobs};

/// `talk` sends its text, closes its own half, and gives all that it hears. `greeted` gives a connection once
/// the server has spoken, or `null` if it is closed first.
const HELPERS: &str = r"
const dial = (host, port) => require('net').connect({ host, port, allowHalfOpen: true });
const talk = (host, port, text = 'secret') => new Promise((done) => {
    let heard = '';
    dial(host, port).end(text).on('data', (data) => { heard += data; })
        .on('error', (error) => { if (error.code === 'EACCES') heard = error.code; }).on('close', () => done(heard));
});
const greeted = (host, port) => new Promise((done) => {
    const socket = dial(host, port).on('data', () => done(socket)).on('end', () => done(null)).on('error', () => done(null));
});
";

/// A server that speaks first, and repeats what it has heard only once its client has finished.
struct Parrot {
    address: SocketAddr,
    port: u16,
    events: Arc<Mutex<Vec<String>>>,
}

impl Parrot {
    fn new() -> Self {
        Self::at("127.0.0.1", free_port())
    }

    fn at(host: &'static str, port: u16) -> Self {
        let listener = TcpListener::bind((host, port)).unwrap();
        let (address, events) = (
            listener.local_addr().unwrap(),
            Arc::<Mutex<Vec<_>>>::default(),
        );
        let log = events.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().map_while(Result::ok) {
                let log = log.clone();
                log.lock().unwrap().push("opened".into());
                thread::spawn(move || {
                    let mut heard = Vec::new();
                    let _ = write!(stream, "{host} says ");
                    let _ = stream.read_to_end(&mut heard);
                    let event = format!("closed after {:.20}", String::from_utf8_lossy(&heard));
                    log.lock().unwrap().push(event);
                    let _ = stream.write_all(&heard);
                });
            }
        });
        Self {
            address,
            port,
            events,
        }
    }

    fn count(&self, event: &str) -> usize {
        let events = self.events.lock().unwrap();
        events.iter().filter(|it| *it == event).count()
    }

    /// It takes connections in order, so any that came before the test's own are counted.
    fn connections(self) -> usize {
        let mut own = TcpStream::connect(self.address).unwrap();
        own.shutdown(Shutdown::Write).unwrap();
        own.read_to_end(&mut Vec::new()).unwrap();
        self.count("opened") - 1
    }
}

fn table(host: &str, port: u16, label: &str) -> String {
    format!("[tcp.'{host}:{port}']\nlabel = '{label}'\n")
}

fn with_helpers(script: &str) -> String {
    format!("{HELPERS}{script}")
}

#[test]
fn a_server_is_open_at_exactly_its_label() {
    let scene = Scene::new();
    let (own, web) = (Parrot::new(), scene.web("https"));
    let (port, down) = (own.port, free_port());
    let alices = Parrot::at("127.0.0.2", port);
    let mut scripts = scene.scripts(&[
        table("other.localhost", down, "user:bob"),
        table("api.localhost", port, "user:bob"),
        table("localhost", port, "user:bob"),
        table("127.0.0.2", port, "user:alice"),
        table("cards.invalid", port, "card:bob"),
        bobs(&web.origin),
    ]);
    let script = with_helpers("return Promise.all(it.hosts.map((host) => talk(host, it.port)))");
    let hosts = [
        "API.localhost.",
        "localhost",
        "::ffff:127.0.0.1",
        "127.0.0.2",
    ];
    let it = json!({ "hosts": hosts, "port": port });
    let heard = "127.0.0.1 says secret";
    assert_eq!(
        scripts.run(it.clone(), &script),
        json!([heard, heard, heard, ""])
    );

    // Other names on the port lead elsewhere, and the listed name keeps its HTTP origin.
    let others =
        json!({ "hosts": ["cards.invalid", "unlisted.localhost", "127.0.0.3"], "port": port });
    let binary = script.replace("it.port", "it.port, '\\0'");
    let outcome = scripts.run(others, &binary);
    assert_eq!((&outcome[0], &outcome[2]), (&json!(""), &json!("EACCES")));
    assert_contains(outcome[1].to_string(), "400 Bad Request");
    assert_eq!(scripts.get(&web.origin)["status"], 200);
    let unreachable = json!({ "hosts": ["other.localhost"], "port": down });
    assert_eq!(scripts.run(unreachable, &script), json!([""]));

    for (label, last) in [
        ("public", ""),
        ("admin", ""),
        ("user:alice", "127.0.0.2 says secret"),
    ] {
        scripts.login = scene.home.bearer(label);
        assert_eq!(
            scripts.run(it.clone(), &script),
            json!(["", "", "", last]),
            "{label}"
        );
    }
    assert_eq!((own.connections(), alices.connections()), (3, 1));

    let log = scripts.proxy.stderr();
    for line in [
        format!(
            "[tcp.\"cards.invalid:{port}\"] is open only at exactly card:bob, and the activation is at user:bob"
        ),
        format!("add [tcp.\"HOST:{port}\"] with a label"),
        format!("a connection to other.localhost:{down} was closed: Connection refused"),
    ] {
        assert_contains(&log, &line);
    }
    let audit = scene.home.trapeze(&["audit", "--json"]).success();
    let events = audit
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let refused: Vec<_> = events
        .filter(|it| it["channel"] == "tcp")
        .map(|it| json!([it["from"], it["to"]]))
        .collect();
    for pair in [
        ["admin", "user:bob"],
        ["public", "user:bob"],
        ["user:bob", "card:bob"],
        ["user:bob", ""],
    ] {
        assert!(refused.contains(&json!(pair)), "{pair:?} in {audit}");
    }
    let graph = scene.home.trapeze(&["policy", "graph", "policy.toml"]);
    assert_contains(graph.success(), &format!("tcp cards.invalid:{port}"));
}

#[test]
fn connections_are_bounded_and_end_with_their_activation() {
    let (scene, server) = (Scene::new(), Parrot::new());
    let scripts = scene.scripts(&[table("127.0.0.1", server.port, "user:bob")]);
    let run = |script: &str| scripts.run(json!(server.port), &with_helpers(script));
    let many =
        "const all = await Promise.all(Array.from({ length: 40 }, () => greeted('127.0.0.1', it)));
        await store.put('still', 'works');
        return all.filter(Boolean).length";
    assert_eq!(run(many), 32);
    assert_contains(
        scripts.proxy.stderr(),
        "may have 32 TCP connections at once",
    );
    eventually("all are closed", || server.count("closed after ") == 32);

    let large = "const text = 'x'.repeat(3e6); return await talk('127.0.0.1', it, text) === `127.0.0.1 says ${text}`";
    assert_eq!(run(large), true);
    // What is written just before the end still leaves.
    for _ in 0..20 {
        run("await new Promise((done) => dial('127.0.0.1', it).write('last words', done))");
    }
    eventually("it arrives", || {
        server.count("closed after last words") == 20
    });
}

#[test]
fn a_raise_closes_a_connection_that_the_code_never_touches_again() {
    const SCRIPT: &str = "const [idle, busy] = [await greeted('localhost', it.low), await greeted('localhost', it.low)];
        await raiseLabel('card:bob');
        busy.write('card');
        await talk('localhost', it.low);
        await greeted('localhost', it.high);
        await ask(`${it.gate}/hang`);";
    let scene = Scene::new();
    let (low, high, gate) = (Parrot::new(), Parrot::new(), scene.web("http"));
    let scripts = scene.scripts(&[
        table("localhost", low.port, "user:bob"),
        table("localhost", high.port, "card:bob"),
        crate::web::table(&gate.origin, "card:bob", "card:bob"),
        "[actions.test]\nraise_wait = '3s'\n".into(),
    ]);
    let it = json!({ "low": low.port, "high": high.port, "gate": gate.origin });
    thread::scope(|scope| {
        scope.spawn(|| scripts.answer(it, &with_helpers(SCRIPT)));
        gate.wait_for("request");
        eventually("both are closed", || low.count("closed after ") == 2);
        // So it was not the end of the activation that closed them.
        assert_eq!((high.count("opened"), high.count("closed after ")), (1, 0));
    });
    assert_eq!(low.connections(), 2);
    assert_contains(
        scripts.proxy.stderr(),
        "the activation has raised its label",
    );
}

#[test]
fn a_connection_made_while_loading_gets_the_label_of_its_activation() {
    let (scene, server) = (Scene::new(), Parrot::new());
    let port = server.port;
    let tables = [table("db.localhost", port, "user:bob")];
    let code = format!(
        "const early = talk('db.localhost', {port}); exports.main = async () => ({{ heard: await early }})"
    );
    let proxy = scene.action(&tables, with_helpers(&code));
    let heard = "127.0.0.1 says secret";
    for (label, expected) in [("user:bob", heard), ("user:alice", ""), ("user:bob", heard)] {
        let result = proxy.run_as(&scene.home.bearer(label), json!({})).result();
        assert_eq!(result["heard"], expected, "{label}");
    }
    assert_eq!(proxy.stderr().matches("connect in main instead").count(), 1);
    assert_eq!(server.connections(), 2);
}

#[test]
fn the_flags_open_servers_and_origins_without_a_policy() {
    let scene = Scene::new();
    let (open, closed, web) = (Parrot::new(), Parrot::new(), scene.web("https"));
    let wildcard = scene.web("http");
    let code = format!(
        "import {{ createRequire }} from 'node:module';
        const require = createRequire(import.meta.url);
        {HELPERS}
        const early = await talk('localhost', {});
        const status = (url) => fetch(url).then((reply) => reply.status);
        export const main = async () => ({{ all: [early, await talk('localhost', {}), await status('{}'), await status('{}')] }});",
        open.port, closed.port, web.origin, wildcard.origin
    );
    scene.home.write("action.mjs", code);
    let tcp = format!("--allow-tcp=db.invalid:1, localhost:{}", open.port);
    let any = format!("--allow-http=http://*.localhost:{}", wildcard.port);
    let run = ["run", "action.mjs", &tcp, &any, "--allow-http", &web.origin];
    let result: Value = serde_json::from_str(&scene.home.trapeze(&run).success()).unwrap();
    assert_eq!(
        result["all"],
        json!(["127.0.0.1 says secret", "EACCES", 200, 403])
    );
    assert_eq!(closed.connections(), 0);
    wildcard.assert_untouched();

    for (flag, text) in [
        (
            "--allow-tcp=postgres://me:hunter2@db/shop",
            "--allow-tcp: a server has no scheme",
        ),
        ("--allow-tcp=localhost:7411", "where actions find the shim"),
        (
            "--allow-http=example.com",
            "--allow-http: an origin begins with",
        ),
    ] {
        let refusal = scene.home.trapeze(&["run", "action.mjs", flag]).failure();
        assert_contains(&refusal, text);
        assert_lacks(&refusal, "hunter2");
    }

    scene.home.write("policy.toml", POLICY);
    let with_policy = [&run[..], &["--policy", "policy.toml"]].concat();
    let refusal = scene.home.trapeze(&with_policy).failure();
    assert_contains(&refusal, "write [tcp.\"db.invalid:1\"] with a label");
    assert_contains(&refusal, &format!("[http.\"{}\"]", web.origin));
}

#[test]
fn the_flags_open_an_application_only_if_it_has_no_policy() {
    let server = Parrot::new();
    let flag = format!("--allow-tcp=localhost:{}", server.port);
    let home = Home::new().with_app(POLICY, "", &[]);
    let refusal = home.trapeze(&["dev", "app", "--listen", "127.0.0.1:0", &flag]);
    assert_contains(refusal.failure(), "apply only without a policy");

    // A container that has the flag is given an action whose charter has a policy.
    let code = with_helpers(&format!(
        "return {{ heard: await talk('localhost', {}) }}",
        server.port
    ));
    let mut dev = home.dev(&[]);
    let mut action = dev.rest("GET", "actions/eval", &Value::Null).body;
    let proxy = dev.home.proxy(&[&flag]);
    let mut init = action["exec"].take();
    init["name"] = json!("eval");
    proxy.init_with(init).result();
    let result = proxy.run_as(&dev.bearer("public"), json!({ "code": code }));
    assert_eq!(result.result()["heard"], "EACCES");
    assert_contains(proxy.stderr(), "nothing more is opened");
    dev.running.stop();

    let home = Home::new().with_app("", "", &[]);
    fs::remove_file(home.path("app/policy.toml")).unwrap();
    let dev = home.dev(&[&flag]);
    let reply = dev.rest(
        "POST",
        "actions/eval?blocking=true&result=true",
        &json!({ "code": code }),
    );
    assert_eq!(reply.body["heard"], "127.0.0.1 says secret");
    assert_eq!(server.connections(), 1);
}

#[test]
fn a_stock_action_uses_postgres_with_a_pool_and_its_own_tls() {
    const CODE: &str = "const pool = new (require('pg').Pool)({ connectionString: 'URL', ssl: true });
        exports.main = ({ text }) => pool.query('SELECT $1::text AS text, ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()', [text])
            .then(({ rows }) => rows[0], (error) => ({ failed: error.message }));";
    let database = TestDatabase::start(Engine::Postgres);
    let url = database.address().replace("?sslmode=disable", "");
    let (_, rest) = url.split_once('@').unwrap();
    let (server, _) = rest.split_once('/').unwrap();
    let authority = database.certificates.authority.to_str().unwrap();
    let home = || {
        Home::new()
            .with_clients()
            .with_variable("SSL_CERT_FILE", authority)
    };
    let code = CODE.replace("URL", &url);

    let plain = home().with_variable("TRAPEZE_ALLOW_TCP", server);
    let proxy = plain.action(&code, &[]);
    for text in ["one", "two"] {
        let result = proxy.run(json!({ "text": text })).result();
        assert_eq!(result, json!({ "text": text, "ssl": true }));
    }
    assert_lacks(proxy.stderr(), "slower than a fork");

    let labelled = home().with_policy(&format!("{POLICY}[tcp.'{server}']\nlabel = 'user:bob'\n"));
    let proxy = labelled.action(&code, &[]);
    let ask = |label| {
        proxy
            .run_as(&labelled.bearer(label), json!({ "text": "mine" }))
            .result()
    };
    assert_eq!(ask("user:bob"), json!({ "text": "mine", "ssl": true }));
    assert!(ask("user:alice")["failed"].is_string());
    assert_contains(proxy.stderr(), "is open only at exactly user:bob");
}
