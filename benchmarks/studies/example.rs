//! An application of `examples/`, running on both sides, and the comparison of its activations.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use crate::platform::{Platform, Remote, Side};
use crate::support::{Home, Output, Running, block_on};
use crate::tables::{Pair, Tables};

pub const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples");
/// The driver pauses this long, as a user does between clicks. Both sides come to rest meanwhile.
pub const PAUSE: Duration = Duration::from_millis(100);
/// This action is the driver's own, and is left out of the figures.
const PEEK: &str = "peek";
const BY_ACTION: &[&str] = &[
    "Action",
    "Activations",
    "Unprotected, ms each",
    "Trapeze, ms each",
];

/// A `StandIn` replaces a server that an example's manifest and policy name.
pub struct StandIn<'a> {
    pub named: &'a str,
    pub local: &'a str,
    /// Another host's containers find the stand-in at this URL.
    pub remote: Option<&'a str>,
}

pub struct Example {
    pub platform: Platform,
    tokens: HashMap<String, String>,
    http: reqwest::Client,
}

/// `Times` gives, for each action, how many activations each side had, and their milliseconds.
pub type Times = BTreeMap<String, (usize, Pair)>;

/// Starts a stand-in, and returns it with the addresses that it prints after "listening on".
pub fn start_stand_in(script: &str, arguments: &[&str]) -> (Running, String) {
    let mut node = Command::new("node");
    node.arg(format!("{EXAMPLES}/{script}")).args(arguments);
    Running::start(&mut node, "listening on ")
}

impl StandIn<'_> {
    pub fn for_side(&self, side: Side<'_>) -> &str {
        match side {
            Side::Trapeze(Some(_)) => self.remote.expect("give each stand-in's URL; see --help"),
            _ => self.local,
        }
    }
}

impl Example {
    /// Starts the example on both sides, the unprotected one first. `variables` are for that alone.
    pub fn on_both_sides(
        folder: &str,
        remote: Option<&Remote>,
        stand_ins: &[StandIn<'_>],
        variables: &[(&str, &str)],
    ) -> [Self; 2] {
        [Side::Plain, Side::Trapeze(remote)].map(|side| {
            let packages = format!("{EXAMPLES}/node_modules");
            let mut home = Home::new()
                .with_variable("TRAPEZE_READ", &packages)
                .with_variable("NODE_PATH", &packages)
                .with_variable("NODE_NO_WARNINGS", "1")
                .with_variable("TRAPEZE_PASS_ENV", "NODE_PATH,NODE_NO_WARNINGS")
                .with_variable("AWS_ACCESS_KEY_ID", "local")
                .with_variable("AWS_SECRET_ACCESS_KEY", "local");
            for (name, value) in variables.iter().filter(|_| matches!(side, Side::Plain)) {
                home = home.with_variable(name, *value);
            }
            let mut copy = Command::new("cp");
            copy.args(["-r", &format!("{EXAMPLES}/{folder}")]);
            Output::of(copy.arg(home.path("app")), b"").success();
            for file in ["app/trapeze.toml", "app/policy.toml"] {
                let text = fs::read_to_string(home.path(file)).unwrap();
                let moved =
                    |text: String, it: &StandIn<'_>| text.replace(it.named, it.for_side(side));
                home.write(file, stand_ins.iter().fold(text, moved));
            }
            home.write("app/peek.js", include_str!("peek.js"));
            home.add_to_manifest(&format!("[actions.{PEEK}]\ncode = 'peek.js'\nweb = true"));
            Self {
                platform: Platform::start(side, home),
                tokens: HashMap::new(),
                http: reqwest::Client::builder()
                    .tls_danger_accept_invalid_certs(remote.is_some_and(|it| it.is_insecure))
                    // Each request has a runtime of its own.
                    .pool_max_idle_per_host(0)
                    .no_proxy()
                    .build()
                    .unwrap(),
            }
        })
    }

    /// Calls a web action, and returns its body.
    pub fn call(&mut self, label: &str, action: &str, parameters: &Value) -> Value {
        let Platform { at, namespace, .. } = &self.platform;
        let scheme = if at.host.contains("://") {
            ""
        } else {
            "https://"
        };
        let url = format!(
            "{scheme}{}/api/v1/web/{namespace}/default/{action}",
            at.host
        );
        let token = self.tokens.entry(label.into());
        let request = (self.http.post(url))
            .bearer_auth(token.or_insert_with(|| self.platform.token(label)))
            .header("content-type", "application/json")
            .body(parameters.to_string());
        let (status, body) = block_on(async {
            let response = request.send().await.unwrap();
            (response.status(), response.text().await.unwrap())
        });
        assert!(status.is_success(), "{action}: {status} {body}");
        std::thread::sleep(PAUSE);
        serde_json::from_str(&body).unwrap_or_default()
    }

    /// Waits until what `label` reads under `key` has `field`, and gives that value.
    pub fn wait_for(&mut self, label: &str, key: &str, field: &str) -> Value {
        for _ in 0..300 {
            std::thread::sleep(PAUSE);
            let value = self.call(label, PEEK, &serde_json::json!({ "key": key }));
            if value.get(field).is_some() {
                return value;
            }
        }
        panic!("{key} never had {field}");
    }
}

pub fn times_since(sides: &[Example; 2], began: u128) -> Times {
    let [plain, trapeze] = sides.each_ref().map(|side| {
        let mut all = BTreeMap::<String, Vec<f64>>::new();
        for activation in side.platform.activations_since(began) {
            let times = all.entry(activation.action).or_default();
            times.push(activation.milliseconds);
        }
        all.remove(PEEK);
        all
    });
    assert!(plain.keys().eq(trapeze.keys()));
    let pair = |((action, plain), trapeze): ((String, Vec<f64>), Vec<f64>)| {
        // A stream's records may come in other batches, but the work is the same.
        let count = trapeze.len();
        let [plain, trapeze] = [plain, trapeze].map(|times| times.iter().sum());
        (action, (count, Pair { plain, trapeze }))
    };
    plain
        .into_iter()
        .zip(trapeze.into_values())
        .map(pair)
        .collect()
}

pub fn total<'a>(times: impl IntoIterator<Item = &'a (usize, Pair)>) -> (usize, Pair) {
    let (mut count, mut plain, mut trapeze) = (0, 0.0, 0.0);
    for (more, time) in times {
        (count, plain, trapeze) = (count + more, plain + time.plain, trapeze + time.trapeze);
    }
    (count, Pair { plain, trapeze })
}

pub fn add_each_action(tables: &mut Tables, workload: &str, times: &Times) {
    for (action, (count, time)) in times {
        let mut row = vec![format!("{workload}: {action}"), count.to_string()];
        row.extend([time.plain, time.trapeze].map(|it| format!("{:.1}", it / *count as f64)));
        tables.add(BY_ACTION, row);
    }
}
