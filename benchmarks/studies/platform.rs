//! Where an application runs: on `trapeze dev`, on any OpenWhisk, or unprotected.

use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;
use trapeze_monitor::clients::openwhisk::{Host, Method};
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

use crate::plain;
use crate::support::{Home, NAMESPACE_KEY, Output, Running, block_on};

const PAGE: usize = 200;

#[derive(Clone)]
pub struct Remote {
    pub host: String,
    pub key: String,
    pub docker: Option<String>,
    pub is_insecure: bool,
}

#[derive(Clone, Copy)]
pub enum Side<'a> {
    Trapeze(Option<&'a Remote>),
    /// The unprotected side always runs on this machine.
    Plain,
}

/// A `Platform` runs the application in `app` of its home.
pub struct Platform {
    /// This process is `dev`, or the worker of another host.
    running: Running,
    pub at: Remote,
    pub namespace: String,
    pub is_plain: bool,
    is_local: bool,
    pub home: Home,
}

pub struct Activation {
    pub action: String,
    /// The activation took this long, not counting a cold start.
    pub milliseconds: f64,
}

/// `Stored` gives the size of the store, in bytes.
pub struct Stored {
    pub all: f64,
    /// This size leaves out the objects of buckets.
    pub keys: f64,
}

pub fn now() -> u128 {
    UNIX_EPOCH.elapsed().unwrap().as_millis()
}

impl Remote {
    fn get(&self, path: &str, query: &[(&str, &str)]) -> Value {
        let openwhisk = Host::new(&self.host, self.is_insecure)
            .unwrap()
            .with_key(&self.key);
        let (status, body) =
            block_on(openwhisk.request(Method::GET, &[path], query, None)).unwrap();
        assert_eq!(status, 200, "{}", String::from_utf8_lossy(&body));
        serde_json::from_slice(&body).unwrap()
    }

    fn command(&self, home: &Home, subcommand: &str) -> Command {
        let mut command = home.command();
        command.args([subcommand, "app", "--apihost", &self.host]);
        command
            .args(self.is_insecure.then_some("--insecure"))
            .env("TRAPEZE_AUTH", &self.key);
        command
    }
}

impl Platform {
    pub fn start(side: Side<'_>, mut home: Home) -> Self {
        let (running, at) = match side {
            Side::Trapeze(Some(remote)) => {
                for name in ["TRAPEZE_KEY", "TRAPEZE_STORE"] {
                    let value = std::env::var(name);
                    home =
                        home.with_variable(name, value.expect("set TRAPEZE_KEY and TRAPEZE_STORE"));
                }
                let mut deploy = remote.command(&home, "deploy");
                deploy.args(remote.docker.iter().flat_map(|image| ["--docker", image]));
                Output::of(&mut deploy, b"").success();
                let worker = Running::start(&mut remote.command(&home, "worker"), "working for ");
                (worker.0, remote.clone())
            }
            Side::Trapeze(None) => {
                Self::locally(
                    home.command()
                        .args(["dev", "app", "--listen", "127.0.0.1:0"]),
                )
            }
            Side::Plain => Self::locally(&mut plain::command(&home)),
        };
        let listed = at.get("actions", &[("limit", "1")]);
        Self {
            namespace: listed[0]["namespace"]
                .as_str()
                .unwrap()
                .split('/')
                .next()
                .unwrap()
                .into(),
            is_plain: matches!(side, Side::Plain),
            is_local: !matches!(side, Side::Trapeze(Some(_))),
            running,
            at,
            home,
        }
    }

    fn locally(dev: &mut Command) -> (Running, Remote) {
        let (running, address) = Running::start(
            dev.env("TRAPEZE_AUTH", NAMESPACE_KEY),
            "trapeze: listening on ",
        );
        let at = Remote {
            host: format!("http://{address}"),
            key: NAMESPACE_KEY.into(),
            docker: None,
            is_insecure: false,
        };
        (running, at)
    }

    /// The unprotected side takes a user's word.
    pub fn token(&self, label: &str) -> String {
        let arguments = [
            "token",
            "--policy",
            "app/policy.toml",
            "--label",
            label,
            "--expires-in",
            "1d",
        ];
        match self.is_plain {
            true => label.into(),
            false => self.home.trapeze(&arguments).success(),
        }
    }

    /// Lists activations from OpenWhisk's own records, which it stores a little after an activation has
    /// ended.
    pub fn activations_since(&self, time: u128) -> Vec<Activation> {
        std::thread::sleep(Duration::from_secs(if self.is_local { 1 } else { 10 }));
        let mut all = Vec::new();
        loop {
            let [since, limit, skip] =
                [time, PAGE as u128, all.len() as u128].map(|it| it.to_string());
            let page = self.at.get(
                "activations",
                &[("since", &since), ("limit", &limit), ("skip", &skip)],
            );
            let page = page.as_array().unwrap();
            all.extend(page.iter().map(|record| {
                assert_eq!(record["statusCode"], 0, "{record}");
                let annotations = record["annotations"].as_array().unwrap();
                let start = annotations.iter().find(|pair| pair["key"] == "initTime");
                Activation {
                    action: record["name"].as_str().unwrap().into(),
                    milliseconds: record["duration"].as_f64().unwrap()
                        - start.map_or(0.0, |it| it["value"].as_f64().unwrap()),
                }
            }));
            if page.len() < PAGE {
                return all;
            }
        }
    }

    /// Stops it, and measures its tables and their indexes. `None` on another host.
    pub fn stored_bytes(mut self) -> Option<Stored> {
        self.running.stop();
        let (file, tables, drop_objects) = match self.is_plain {
            true => (
                plain::STORE_FILE,
                "'plain'",
                "DELETE FROM plain WHERE key LIKE '/%'",
            ),
            false => (
                "store.db",
                "'facets', 'blob_chunks', 'loose_blobs'",
                "DELETE FROM facets WHERE store_key >= x'ff'",
            ),
        };
        let database = Database::sqlite(self.home.path("state").join(file));
        let execute = async |statement| database.execute(sql!(statement)).await.unwrap();
        let measure = async || {
            // Packed, so that the order of the writes makes no difference.
            execute("VACUUM").await;
            let select = sql!(
                "SELECT sum(pgsize - unused) FROM dbstat WHERE name IN (SELECT name FROM sqlite_schema WHERE tbl_name IN ("
            );
            let rows = database.fetch(select.then(sql!(tables)).then(sql!("))")));
            rows.await.unwrap()[0].integer(0).unwrap() as f64
        };
        let both = async {
            if !self.is_plain {
                // The other side's workflows keep the same records, outside its table.
                execute("DELETE FROM facets WHERE store_key >= x'fe' AND store_key < x'ff'").await;
            }
            let all = measure().await;
            execute(drop_objects).await;
            if !self.is_plain {
                execute("DELETE FROM blob_chunks").await;
            }
            let keys = measure().await;
            Stored { all, keys }
        };
        self.is_local.then(|| block_on(both))
    }
}
