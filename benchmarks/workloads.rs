//! What is measured, and who takes part.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::builds::Build;
use crate::contenders::{
    BARE, BUBBLEWRAP, Call, Cold, Contender, NEW_PROCESS, NO_FORK, PEER, REUSED, Running, Server,
    Spawned, TRAPEZE, WITH_GRANTS, WITH_POLICY,
};
use crate::database::Filled;
use crate::measure::{Pace, Row, interleave};
use crate::peer::Peer;
use crate::support::{Client, Home, Output, POLICY, Proxy, compile};

pub const EMPTY_ACTION: &str = include_str!("actions/empty.js");
const TENANTS: &str = r#"
    edition = 2
    [labels]
    "org:{org}"           = ["member:{org}/{user}"]
    "member:{org}/{user}" = []
    [actions.test.routes]
    "/orgs/{org}/*" = "org:{org}"
"#;
/// A file of AWS-LC, which `Cargo.lock` pins: 2,000 lines, and some hundreds of headers.
const C_SOURCE: &str = "aws-lc/crypto/x509/x509_vfy.c";

/// Cold starts and realistic actions come first, while the peer's port is free, and what fills its heap comes late.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Workload {
    Cold,
    Realistic,
    Spaced,
    BackToBack,
    Compute,
    Heavy,
    Native,
    Gcc,
    StoreGet,
    StorePut,
    PutObject,
    Storage,
    Organisations,
    Memory,
}

impl Workload {
    pub fn title(self) -> &'static str {
        match self {
            Self::Cold => "Cold start, to the first answer",
            Self::Realistic => "Realistic actions",
            Self::Spaced => "Empty Node action, 20 ms apart",
            Self::BackToBack => "Empty Node action, back to back",
            Self::Heavy => "AWS clients loaded, back to back",
            Self::Compute => "CPU-bound JavaScript",
            Self::Native => "Trivial native program, back to back",
            Self::Gcc => "gcc on a real source file",
            Self::StoreGet => "Store get on PostgreSQL",
            Self::StorePut => "Store put on PostgreSQL",
            Self::PutObject => "One SDK PutObject, 50 ms apart",
            Self::Storage => "Storage",
            Self::Organisations => "Large organisations",
            Self::Memory => "Memory",
        }
    }

    fn pace(self) -> Pace {
        let (warm_up, per_turn, gap) = match self {
            Self::Spaced => (500, 20, 20),
            Self::BackToBack | Self::Heavy | Self::Native => (500, 100, 0),
            Self::StoreGet | Self::StorePut => (10, 2, 0),
            Self::PutObject => (200, 10, 50),
            Self::Cold
            | Self::Realistic
            | Self::Compute
            | Self::Gcc
            | Self::Storage
            | Self::Organisations
            | Self::Memory => (1, 1, 0),
        };
        Pace {
            warm_up,
            per_turn,
            gap: Duration::from_millis(gap),
        }
    }
}

pub type Contenders<'a> = Vec<Box<dyn Contender + 'a>>;

pub struct Bench {
    pub builds: Vec<Build>,
    home: Home,
    /// A zip of `actions/`.
    package: Vec<u8>,
    peer: Option<Peer>,
    database: std::cell::OnceCell<Filled>,
    rounds: usize,
}

pub fn here(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("benchmarks")
        .join(name)
}

pub fn plain_node(action: &str) -> Command {
    let mut node = Command::new("node");
    node.env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap());
    node.arg(here("baseline.js"))
        .arg(here("actions").join(action));
    node
}

pub fn served<'a>(
    name: &'static str,
    proxy: Proxy,
    call: Call,
    home: Option<Home>,
) -> Box<dyn Contender + 'a> {
    Box::new(Server {
        name,
        client: *proxy,
        pid: Some(proxy.pid()),
        call,
        _owner: (proxy, home),
    })
}

impl Bench {
    pub fn new(builds: Vec<Build>, peer: Option<Peer>, rounds: usize) -> Self {
        let home = Home::new();
        let mut zip = Command::new("zip");
        zip.arg("-qr")
            .arg(home.path("actions.zip"))
            .args([".", "-x", "*.d.ts", "*.map"]);
        Output::of(zip.current_dir(here("actions")), b"").success();
        let package = fs::read(home.path("actions.zip")).unwrap();
        Self {
            builds,
            home,
            package,
            peer,
            database: std::cell::OnceCell::new(),
            rounds,
        }
    }

    pub fn run(&self, workload: Workload) -> Vec<Row> {
        let contenders = match workload {
            Workload::Cold => self.cold(),
            Workload::Spaced | Workload::BackToBack => {
                let mut contenders = self.node("empty", json!({}));
                let (next, builds) = (self.builds.len(), self.builds.iter());
                contenders.splice(
                    next..next,
                    builds
                        .map(|build| self.with_policy(build))
                        .chain([self.with_grants()]),
                );
                contenders
            }
            Workload::Heavy => self.node("heavy", json!({})),
            Workload::Compute => self.node("compute", json!({ "rounds": rounds_in_a_second() })),
            Workload::Native => self.native(&self.home.install(&compile("benchmarks/trivial.c"))),
            Workload::Gcc => self.native(&self.compile_script()),
            Workload::StoreGet | Workload::StorePut => {
                let database = self.database.get_or_init(Filled::new);
                database.contenders(&self.builds, &self.package, workload == Workload::StorePut)
            }
            Workload::PutObject => crate::put_object::contenders(&self.builds, &self.package),
            Workload::Realistic
            | Workload::Storage
            | Workload::Organisations
            | Workload::Memory => Vec::new(),
        };
        // A difference of one or two in a hundred takes more samples to see.
        let rounds = match workload {
            Workload::Compute => 2 * self.rounds,
            Workload::Gcc => 5 * self.rounds,
            _ => self.rounds,
        };
        interleave(contenders, workload.pace(), rounds)
    }

    fn node(&self, action: &str, mut parameters: Value) -> Contenders<'_> {
        parameters["action"] = action.into();
        let mut command = plain_node(action);
        let printed = Output::of(command.arg(parameters.to_string()), b"").success();
        let result: Value = serde_json::from_str(&printed).unwrap();
        let call = Call {
            parameters,
            result: result.clone(),
        };

        let mut contenders = Vec::new();
        for (name, options) in [(TRAPEZE, &[][..]), (NO_FORK, &["--no-fork"])] {
            for build in &self.builds {
                let proxy = build.proxy(&self.home, options);
                proxy
                    .init_binary_at(&format!("{action}.main"), &self.package)
                    .result();
                contenders.push(served(build.name(name), proxy, call.clone(), None));
            }
        }
        if let Some(peer) = &self.peer {
            contenders.push(Box::new(peer.serving(&self.package, call.clone())));
        }
        let (_owner, client) = Running::announcing(&mut plain_node(action));
        contenders.push(Box::new(Server {
            name: REUSED,
            client,
            pid: Some(_owner.pid()),
            call,
            _owner,
        }));
        contenders.push(Box::new(Spawned {
            name: NEW_PROCESS,
            command,
            result,
        }));
        contenders
    }

    fn with_policy(&self, build: &Build) -> Box<dyn Contender> {
        let home = Home::new().with_policy(POLICY);
        let parameters = json!({ "__ow_headers": { "authorization": home.bearer("user:bob") } });
        self.reading_the_store(build, WITH_POLICY, home, parameters)
    }

    /// A baseline may be from before edition 2, so only this checkout's build takes part.
    fn with_grants(&self) -> Box<dyn Contender> {
        let home = Home::new().with_policy(TENANTS);
        let token = ["token", "--user", "bob", "--label", "member:acme/bob"];
        let headers =
            json!({ "authorization": format!("Bearer {}", home.trapeze(&token).success()) });
        let parameters = json!({ "__ow_headers": headers, "__ow_path": "/orgs/acme/invoices" });
        self.reading_the_store(&self.builds[0], WITH_GRANTS, home, parameters)
    }

    fn reading_the_store(
        &self,
        build: &Build,
        name: &'static str,
        home: Home,
        parameters: Value,
    ) -> Box<dyn Contender> {
        let loaded = |main| {
            let proxy = build.proxy(&home, &[]);
            proxy.init_binary_at(main, &self.package).result();
            proxy
        };
        loaded("store.fill").run(parameters.clone()).result();
        let call = Call {
            parameters,
            result: json!({ "found": true }),
        };
        served(build.name(name), loaded("store.main"), call, Some(home))
    }

    fn cold(&self) -> Contenders<'_> {
        fn first_answer<Owner>(start: impl FnOnce() -> (Owner, Client)) -> Duration {
            let began = Instant::now();
            let (_owner, client) = start();
            client.init(EMPTY_ACTION).result();
            assert_eq!(client.run(json!({})).result(), json!({}));
            began.elapsed()
        }
        let mut contenders: Contenders<'_> = Vec::new();
        for build in &self.builds {
            let trapeze = || {
                let listen = ["proxy", "--listen", "127.0.0.1:0"];
                first_answer(|| Running::announcing(build.command(&self.home).args(listen)))
            };
            contenders.push(Box::new(Cold(build.name(TRAPEZE), Box::new(trapeze))));
        }
        if let Some(peer) = self.peer.as_ref().filter(|peer| peer.can_be_started()) {
            contenders.push(Box::new(Cold(
                PEER,
                Box::new(|| first_answer(|| peer.start())),
            )));
        }
        let mut command = plain_node("empty");
        command.arg("{}");
        contenders.push(Box::new(Spawned {
            name: NEW_PROCESS,
            command,
            result: json!({}),
        }));
        contenders
    }

    /// `program` prints `{}`. It lies in `bin`, with whatever it reads.
    fn native(&self, program: &Path) -> Contenders<'_> {
        let (folder, result) = (self.home.path("bin"), json!({}));

        let mut bubblewrap = Command::new("bwrap");
        bubblewrap.args([
            "--unshare-all",
            "--as-pid-1",
            "--die-with-parent",
            "--new-session",
            "--tmpfs",
            "/tmp",
            "--dev",
            "/dev",
        ]);
        for path in [
            "/usr",
            "/bin",
            "/lib",
            "/lib64",
            "/etc/ld.so.cache",
            folder.to_str().unwrap(),
        ] {
            bubblewrap.args(["--ro-bind", path, path]);
        }
        bubblewrap.arg(program);
        let call = Call {
            parameters: json!({}),
            result: result.clone(),
        };
        let mut contenders = Vec::new();
        for build in &self.builds {
            let proxy = build.proxy(&self.home, &["--read", "bin"]);
            proxy.init_binary(&fs::read(program).unwrap()).result();
            contenders.push(served(build.name(TRAPEZE), proxy, call.clone(), None));
        }
        for (name, mut command) in [(BUBBLEWRAP, bubblewrap), (BARE, Command::new(program))] {
            command.env_clear().env("PATH", "/usr/bin:/bin");
            contenders.push(Box::new(Spawned {
                name,
                command,
                result: result.clone(),
            }));
        }
        contenders
    }

    fn compile_script(&self) -> PathBuf {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([
            "metadata",
            "--format-version=1",
            "--filter-platform=host-tuple",
        ]);
        let metadata: Value = serde_json::from_str(&Output::of(&mut cargo, b"").success()).unwrap();
        let mut packages = metadata["packages"].as_array().unwrap().iter();
        let package = packages
            .find(|package| package["name"] == "aws-lc-sys")
            .unwrap();
        let source = Path::new(package["manifest_path"].as_str().unwrap()).with_file_name("");

        let script = format!(
            "#!/bin/sh\ncd {:?} && gcc -O2 -c -Iaws-lc/include {C_SOURCE} -o /dev/null && echo {{}}\n",
            self.home.path("bin/source")
        );
        let script = self.home.write("bin/compile", script);
        fs::set_permissions(&script, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
        let mut copy = Command::new("cp");
        Output::of(
            copy.arg("-r").arg(source).arg(self.home.path("bin/source")),
            b"",
        )
        .success();
        script
    }
}

/// How many of `compute.js`'s rounds a warm process does in a second.
fn rounds_in_a_second() -> u64 {
    const TRIAL: u64 = 300;
    let (_owner, client) = Running::announcing(&mut plain_node("compute"));
    let time = || {
        let began = Instant::now();
        client.run(json!({ "rounds": TRIAL })).result();
        began.elapsed()
    };
    let fastest = time().min(time()).min(time());
    (TRIAL as f64 / fastest.as_secs_f64()) as u64
}
