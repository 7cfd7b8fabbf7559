//! Realistic actions on Trapeze, with and without `warmup.json`, beside each language's stock runtime.

mod table;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::builds::Build;
use crate::contenders::{Call, Contender, PEER, Running, Server, TRAPEZE};
use crate::measure::{Pace, Row, interleave};
use crate::peer::Peer;
use crate::put_object::{ACCOUNT, Moto};
use crate::support::{Client, Engine, Home, Output, POLICY, TestDatabase};
use crate::workloads::here;
pub use table::{of_results, targets};

const WITHOUT_SAMPLES: &str = "Trapeze without `warmup.json`";
const GAP: Duration = Duration::from_millis(40);
/// The stock runtime serves this many requests first, so that its compilers have done their work.
const STOCK_WARM_UP: usize = 300;

/// The stock runtimes. Where there is none, a reused process takes its place.
pub struct Stock {
    pub node: Option<Peer>,
    pub python: Option<Peer>,
}

/// What `NAME.json` says of the action in the folder `NAME`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Description {
    title: String,
    samples: Vec<Value>,
    requests: Vec<Value>,
    /// It takes 100 ms or more.
    #[serde(default)]
    is_long: bool,
    /// Its result has times or random values, so only errors are looked for.
    #[serde(default)]
    varies: bool,
}

/// Rows are in the order of stock runtime, Trapeze, and Trapeze without samples.
pub struct Measured {
    title: String,
    spaced: Vec<Row>,
    /// A long action is not run back to back.
    back_to_back: Option<Vec<Row>>,
}

/// A server that is sent each of an action's requests in turn.
struct Cycling<'a> {
    server: Server<()>,
    calls: &'a [Call],
    made: usize,
}

impl Contender for Cycling<'_> {
    fn name(&self) -> &'static str {
        self.server.name
    }

    fn activate(&mut self) -> Duration {
        self.server.call = self.calls[self.made % self.calls.len()].clone();
        self.made += 1;
        self.server.activate()
    }

    fn cpu_time(&self) -> Option<Duration> {
        self.server.cpu_time()
    }

    fn settle(&self) {
        self.server.settle();
    }
}

struct Setting<'a> {
    build: &'a Build,
    stock: &'a Stock,
    python: &'a Path,
    home: Home,
    /// These tell an action on the stock runtime where the database and S3 are.
    variables: Value,
    rounds: usize,
}

/// Measures the actions in `folder`, or else this checkout's own.
pub fn run(
    build: &Build,
    stock: &Stock,
    python: &Path,
    folder: Option<PathBuf>,
    rounds: usize,
) -> Vec<Measured> {
    let (moto, database) = (Moto::start(), TestDatabase::start(Engine::Postgres));
    let table = "CREATE TABLE plain (key BYTEA PRIMARY KEY, value BYTEA NOT NULL)";
    let create = async {
        database
            .connect()
            .execute(trapeze_monitor::sql!(table))
            .await
    };
    crate::support::block_on(create).unwrap();
    let mut home = Home::new()
        .with_policy(&format!("{POLICY}\n{}", moto.bucket_table()))
        .with_variable("TRAPEZE_STORE", database.address());
    let mut variables =
        json!({ "PLAIN_SQL": database.address(), "AWS_ENDPOINT_URL": moto.endpoint });
    for (name, value) in ACCOUNT {
        (home, variables[name]) = (home.with_variable(name, value), value.into());
    }
    let folder = folder.unwrap_or_else(|| {
        let mut node = Command::new("node");
        node.arg(here("realistic/build.js")).arg(home.path("built"));
        Output::of(node.arg(python), b"").success();
        home.path("built")
    });
    let setting = Setting {
        build,
        stock,
        python,
        home,
        variables,
        rounds,
    };
    let entries = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let mut actions = Vec::from_iter(entries.filter(|path| path.is_dir()));
    actions.sort_by_key(|folder| (is_python(folder), folder.clone()));
    actions.iter().map(|it| setting.measure(it)).collect()
}

fn is_python(folder: &Path) -> bool {
    folder.join("__main__.py").exists()
}

impl Setting<'_> {
    fn measure(&self, folder: &Path) -> Measured {
        let mut file = folder.as_os_str().to_owned();
        file.push(".json");
        let action: Description = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
        eprintln!("  {}", action.title);
        let [plain, warm] = self.packages(folder, &action.samples);
        let (running, stock) = self.start_stock(folder, &plain);

        // The stock runtime's answers are the right ones.
        let login = self.home.bearer("user:bob");
        let call = |mut parameters: Value| {
            parameters["__ow_headers"] = json!({ "authorization": login });
            let result = stock.run(parameters.clone()).result();
            let result = if action.varies { Value::Null } else { result };
            Call { parameters, result }
        };
        let calls = Vec::from_iter(action.requests.into_iter().map(call));
        let options = ["--python", self.python.to_str().unwrap(), "--memory", "1GB"];
        let proxies = [warm, plain].map(|package| {
            let proxy = self.build.proxy(&self.home, &options);
            proxy.init_binary(&package).result();
            proxy
        });
        let servers = [
            (PEER, stock, running.pid()),
            (TRAPEZE, *proxies[0], proxies[0].pid()),
            (WITHOUT_SAMPLES, *proxies[1], proxies[1].pid()),
        ];
        let contenders = || {
            let cycling = servers.map(|(name, client, pid)| Cycling {
                server: Server {
                    name,
                    client,
                    pid: Some(pid),
                    call: calls[0].clone(),
                    _owner: (),
                },
                calls: &calls,
                made: 0,
            });
            Vec::from(cycling.map(|it| Box::new(it) as Box<dyn Contender>))
        };
        let mut first = contenders().remove(0);
        for _ in 0..if action.is_long { 10 } else { STOCK_WARM_UP } {
            first.activate();
        }
        let time = |per_turn, gap| {
            let warm_up = 2;
            let pace = Pace {
                warm_up,
                per_turn,
                gap,
            };
            interleave(contenders(), pace, self.rounds)
        };
        let measured = Measured {
            title: action.title,
            spaced: time(if action.is_long { 2 } else { 5 }, GAP),
            back_to_back: (!action.is_long).then(|| time(20, Duration::ZERO)),
        };
        // These lines say if the action is not forked, or not warmed.
        let log = proxies[0].stderr();
        for line in log.lines().filter(|line| line.starts_with("trapeze:")) {
            eprintln!("    {line}");
        }
        measured
    }

    /// Gives a zip of the action, and one that has `warmup.json` too.
    fn packages(&self, folder: &Path, samples: &[Value]) -> [Vec<u8>; 2] {
        let archive = self.home.path("action.zip");
        let samples = self.home.write("warmup.json", json!(samples).to_string());
        let add = |flags: &str, path: &Path| {
            let mut zip = Command::new("zip");
            zip.arg(flags).arg(&archive).arg(path).current_dir(folder);
            Output::of(&mut zip, b"").success();
            fs::read(&archive).unwrap()
        };
        let both = [add("-qr", Path::new(".")), add("-qj", &samples)];
        fs::remove_file(archive).unwrap();
        both
    }

    fn start_stock(&self, folder: &Path, package: &[u8]) -> (Running, Client) {
        let (peer, program, server) = match is_python(folder) {
            true => (&self.stock.python, self.python, "baseline.py"),
            false => (&self.stock.node, Path::new("node"), "baseline.js"),
        };
        let Some(peer) = peer else {
            let mut reused = Command::new(program);
            let variables = self.variables.as_object().unwrap().iter();
            reused.envs(variables.map(|(name, value)| (name, value.as_str().unwrap())));
            return Running::announcing(reused.arg(here(server)).arg(folder));
        };
        let (running, client) = peer.start();
        let code = BASE64_STANDARD.encode(package);
        let init = json!({ "main": "main", "code": code, "binary": true, "env": self.variables });
        client.init_with(init).result();
        (running.unwrap(), client)
    }
}
