//! The paper's four packages, built by make and by gg.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use crate::platform::{Platform, Remote, Side, now};
use crate::support::{Home, Output, assert_contains};
use crate::tables::{Pair, Tables, Target, verdict};

const WALL_TIME: &[&str] = &[
    "Package",
    "Thunks",
    "Commands run here",
    "make -j2, s",
    "infer, s",
    "force -j2, s",
    "Ratio",
    "Target 1.25",
    "Thunks in a rebuild",
];
/// This variable fixes the build's date, so that both sides compile the same bytes.
const FIXED_TIME: (&str, &str) = ("SOURCE_DATE_EPOCH", "1000000000");

pub struct Package {
    name: &'static str,
    /// This command configures the source, and is not timed.
    configure: &'static str,
    make: &'static [&'static str],
    /// This gives a command that uses what was built, and a part of that command's output.
    trial: (&'static str, &'static str),
    papers_overhead: &'static str,
}

pub const MOSH: Package = Package {
    name: "mosh",
    configure: "./configure",
    make: &[],
    trial: ("src/frontend/mosh-server --version", "mosh-server (mosh"),
    papers_overhead: "-3.92%",
};
pub const GIT: Package = Package {
    name: "git",
    configure: "printf '%s = 1\\n' NO_CURL NO_EXPAT NO_GETTEXT NO_PERL NO_PYTHON NO_TCLTK >config.mak",
    make: &[],
    trial: (
        "echo hello | ./git hash-object --stdin",
        "ce013625030ba8dba906f756967f9e9ca394464a",
    ),
    papers_overhead: "+2.24%",
};
pub const VIM: Package = Package {
    name: "vim",
    configure: "./configure --disable-gui --without-x --disable-nls",
    make: &["-C", "src"],
    trial: ("src/vim -u NONE -es -c 'put =6 * 7' -c print -c 'q!'", "42"),
    papers_overhead: "+7.66%",
};
pub const OPENSSH: Package = Package {
    name: "openssh",
    configure: "./configure",
    make: &[],
    trial: (
        "./ssh-keygen -q -t ed25519 -N '' -f trial && ./ssh-keygen -l -f trial && ./ssh -V",
        "(ED25519)",
    ),
    papers_overhead: "+1.41%",
};

/// A `Tree` holds the package's source, configured, in a folder of its own.
struct Tree<'a> {
    package: &'a Package,
    home: Home,
}

impl<'a> Tree<'a> {
    fn new(package: &'a Package, sources: &Path) -> Self {
        let archive = sources
            .canonicalize()
            .unwrap()
            .join(format!("{}_*.orig.tar.?z", package.name));
        let tree = Self {
            package,
            home: Home::new(),
        };
        tree.shell(&format!(
            "tar -xf {} --strip-components=1 && {}",
            archive.display(),
            package.configure
        ));
        tree
    }

    fn shell(&self, script: &str) -> String {
        let mut shell = Command::new("sh");
        shell.args(["-c", script]).env(FIXED_TIME.0, FIXED_TIME.1);
        Output::of(shell.current_dir(self.home.path("")), b"").success()
    }

    fn try_out(&self) {
        assert_contains(self.shell(self.package.trial.0), self.package.trial.1);
    }

    /// Infers the build's thunks, and returns how many commands ran here.
    fn infer(&self) -> usize {
        let mut infer = self.home.command();
        infer
            .args(["gg", "infer", "make", "-j2"])
            .args(self.package.make);
        Output::of(infer.env(FIXED_TIME.0, FIXED_TIME.1), b"").success();
        let log = std::fs::read_to_string(self.home.path(".gg/infer.log")).unwrap();
        log.lines().filter(|line| line.starts_with("here")).count()
    }

    /// Forces the build, and returns how many thunks ran.
    fn force(&self, service: &Platform, token: &str, jobs: &str) -> u64 {
        let mut force = self.home.command();
        force.args([
            "gg",
            "force",
            "--json",
            "-j",
            jobs,
            ".",
            "--apihost",
            &service.at.host,
        ]);
        force
            .args(["--namespace", &service.namespace])
            .env("TRAPEZE_TOKEN", token);
        force.args(service.at.is_insecure.then_some("--insecure"));
        let tally: Value = serde_json::from_str(&Output::of(&mut force, b"").success()).unwrap();
        tally["run"].as_u64().unwrap()
    }

    fn copy(&self) -> Self {
        let home = Home::new();
        self.shell(&format!("cp -a . {}", home.path("").display()));
        Self {
            home,
            package: self.package,
        }
    }
}

/// Starts the build service, and returns it with the token of a tenant that has built nothing.
fn service(side: Side<'_>) -> (Platform, String) {
    let home = Home::new();
    home.trapeze(&["gg", "service", "app"]).success();
    let platform = Platform::start(side, home);
    let token = platform.token(&format!("tenant:{}", now()));
    (platform, token)
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let began = Instant::now();
    (work(), began.elapsed().as_secs_f64())
}

pub fn measure(package: &Package, sources: &Path, remote: Option<&Remote>, tables: &mut Tables) {
    let by_make = Tree::new(package, sources);
    let (_, make) = timed(|| by_make.shell(&format!("make -j2 {}", package.make.join(" "))));
    by_make.try_out();
    drop(by_make);

    let (tree, (platform, token)) = (Tree::new(package, sources), service(Side::Trapeze(remote)));
    let (local, infer) = timed(|| tree.infer());
    let copies = [tree.copy(), tree.copy()];
    let (thunks, force) = timed(|| tree.force(&platform, &token, "2"));
    tree.try_out();
    tree.infer();
    let again = tree.force(&platform, &token, "2");
    let ratio = (infer + force) / make;
    let mut row = vec![package.name.into(), thunks.to_string(), local.to_string()];
    row.extend([make, infer, force].map(|seconds| format!("{seconds:.1}")));
    row.extend([
        format!("{ratio:.2}×"),
        verdict(ratio <= 1.25),
        again.to_string(),
    ]);
    tables.add(WALL_TIME, row);
    drop((tree, platform));

    compare(&copies, remote, tables);
}

/// The two sides run the same thunks at the same time, one each, so the machine's moods fall on both.
fn compare(trees: &[Tree<'_>; 2], remote: Option<&Remote>, tables: &mut Tables) {
    let (sides, began) = ([Side::Plain, Side::Trapeze(remote)].map(service), now());
    std::thread::scope(|scope| {
        for (tree, (platform, token)) in trees.iter().zip(&sides) {
            scope.spawn(|| (tree.force(platform, token, "1"), tree.try_out()));
        }
    });
    let [plain, trapeze] = sides.each_ref().map(|(platform, _)| {
        let thunks = platform
            .activations_since(began)
            .into_iter()
            .filter(|it| it.action == "gg");
        thunks.map(|thunk| thunk.milliseconds).collect::<Vec<_>>()
    });
    assert_eq!(plain.len(), trapeze.len());
    let (package, count) = (trees[0].package, plain.len());
    let [plain, trapeze] = [plain, trapeze].map(|times| times.iter().sum());
    tables.function_time(
        package.name,
        count,
        Pair { plain, trapeze },
        package.papers_overhead,
        &Target::Percent(2.0),
    );
    if let [Some(plain), Some(trapeze)] = sides.map(|(platform, _)| platform.stored_bytes()) {
        let (plain, trapeze) = (plain.all, trapeze.all);
        tables.storage(
            package.name,
            Pair { plain, trapeze },
            "+0.43%",
            &Target::Percent(0.43),
        );
    }
}
