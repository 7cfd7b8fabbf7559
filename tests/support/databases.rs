//! A new, empty database of each kind, on a server that belongs to one test.

use std::fs;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;
use nix::unistd::{Pid, geteuid};
use tempfile::TempDir;
use trapeze_monitor::database::Database;

use super::{Certificates, Output, Server, eventually, free_port};

/// PostgreSQL will not run as root, nor as an id without an account.
const SERVER_USER: &str = "daemon";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
    /// Or MySQL, under `scripts/test-mysql`.
    MariaDb,
}

/// Declares one test for each engine, from a function that takes an [`Engine`].
#[macro_export]
macro_rules! on_every_engine {
    ($($check:ident),* $(,)?) => {$(
        mod $check {
            use $crate::support::Engine;
            #[test]
            fn sqlite() { super::$check(Engine::Sqlite) }
            #[test]
            fn postgres() { super::$check(Engine::Postgres) }
            #[test]
            fn mariadb() { super::$check(Engine::MariaDb) }
        }
    )*};
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.unwrap().block_on(future)
}

#[derive(Debug)]
pub struct TestDatabase {
    pooler: Option<(Server, u16)>,
    server: Option<Server>,
    engine: Engine,
    port: u16,
    options: Vec<String>,
    pub certificates: Certificates,
    folder: TempDir,
}

impl TestDatabase {
    pub const PASSWORD: &str = "database-password";

    /// A server offers TLS, and never waits for its disk.
    pub fn start(engine: Engine) -> Self {
        let no_sync = if engine == Engine::Postgres {
            "--fsync=off"
        } else {
            "--innodb-flush-log-at-trx-commit=2"
        };
        Self::start_with(engine, &[no_sync])
    }

    pub fn start_with(engine: Engine, options: &[&str]) -> Self {
        let folder = tempfile::Builder::new()
            .prefix("trapeze-database-")
            .tempdir_in("/var/tmp")
            .unwrap();
        let mut database = Self {
            pooler: None,
            server: None,
            engine,
            port: free_port(),
            options: options.iter().map(ToString::to_string).collect(),
            certificates: Certificates::new(folder.path()),
            folder,
        };
        if engine != Engine::Sqlite {
            database.install();
            database.resume();
        }
        database
    }

    /// Puts PgBouncer before PostgreSQL, in transaction mode and with these lines of settings.
    pub fn behind_a_pooler(mut self, settings: &str) -> Self {
        let port = free_port();
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n\
             pool_mode = transaction\nserver_round_robin = 1\n{settings}\n",
            self.port
        );
        fs::write(self.path("pooler.ini"), settings).unwrap();
        let users = format!("\"trapeze\" \"{}\"\n", Self::PASSWORD);
        fs::write(self.path("users"), users).unwrap();
        let mut command = self.command("pgbouncer");
        let pooler = Server::start(command.arg("pooler.ini"), port, Signal::SIGKILL);
        self.pooler = Some((pooler, port));
        self
    }

    /// For `TRAPEZE_STORE`.
    pub fn address(&self) -> String {
        let port = self.pooler.as_ref().map_or(self.port, |(_, port)| *port);
        let login = format!("trapeze:{}@localhost:{port}", Self::PASSWORD);
        match self.engine {
            Engine::Sqlite => format!("sqlite://{}", self.path("store.db").display()),
            Engine::Postgres => format!("postgres://{login}/postgres?sslmode=disable"),
            Engine::MariaDb => format!("mysql://{login}/trapeze?sslmode=disabled"),
        }
    }

    pub fn connect(&self) -> Database {
        Database::from_address(&self.address()).unwrap()
    }

    /// Runs a statement, and returns the first column of its first row as a number, if it has one.
    pub fn query(&self, text: &'static str) -> Option<i64> {
        let rows = block_on(self.connect().fetch(trapeze_monitor::sql!(text))).unwrap();
        rows.first().map(|row| row.integer(0).unwrap())
    }

    pub fn pid(&self) -> Pid {
        self.server.as_ref().unwrap().pid()
    }

    pub fn stop(&mut self) {
        self.server = None;
    }

    pub fn resume(&mut self) {
        let Certificates {
            certificate, key, ..
        } = &self.certificates;
        let [certificate, key, folder] =
            [certificate, key, &self.path("")].map(|path| path.display().to_string());
        let (mut command, stop_with, ready);
        if self.engine == Engine::Postgres {
            (command, stop_with, ready) = (
                self.command("postgres"),
                Signal::SIGINT,
                "ready to accept connections",
            );
            command.args(["-D", "data", "-h", "127.0.0.1", "-k", "", "--ssl=on"]);
            command.args([
                format!("--ssl_cert_file={certificate}"),
                format!("--ssl_key_file={key}"),
            ]);
        } else {
            (command, stop_with, ready) = (
                self.command(if mysql().is_some() {
                    "mysqld"
                } else {
                    "mariadbd"
                }),
                Signal::SIGTERM,
                "ready for connections",
            );
            command
                .args(self.mariadb_options())
                .arg("--bind-address=127.0.0.1");
            command.args([
                format!("--ssl-cert={certificate}"),
                format!("--ssl-key={key}"),
            ]);
            command.args([
                format!("--socket={folder}/socket"),
                format!("--init-file={folder}/init.sql"),
            ]);
        }
        command
            .arg(format!("--port={}", self.port))
            .args(&self.options);
        let server = self
            .server
            .insert(Server::start(&mut command, self.port, stop_with));
        eventually("the database is ready", || server.log().contains(ready));
    }

    fn install(&self) {
        let init = format!(
            "CREATE DATABASE IF NOT EXISTS trapeze;\n\
             CREATE USER IF NOT EXISTS trapeze@localhost IDENTIFIED BY '{}';\n\
             GRANT ALL ON trapeze.* TO trapeze@localhost;\n",
            Self::PASSWORD
        );
        fs::write(self.path("init.sql"), init).unwrap();
        fs::write(self.path("password"), Self::PASSWORD).unwrap();
        for path in [&self.path(""), &self.certificates.key] {
            chown(path, server_user(), None).unwrap();
        }
        let mut command;
        if self.engine == Engine::Postgres {
            command = self.command("initdb");
            command.args([
                "-D",
                "data",
                "-U",
                "trapeze",
                "--pwfile=password",
                "--auth=scram-sha-256",
                "--no-sync",
            ]);
        } else if let Some(mysql) = mysql() {
            command = self.command("cp");
            command.args(["-r", &format!("{mysql}/empty"), "data"]);
        } else {
            command = self.command("mariadb-install-db");
            command.args(self.mariadb_options()).arg("--skip-test-db");
        }
        Output::of(&mut command, b"").success();
    }

    fn mariadb_options(&self) -> Vec<String> {
        let [data, temporary] =
            [self.path("data"), self.path("")].map(|path| path.display().to_string());
        let own: &[&str] = match mysql() {
            Some(_) => &[
                "--innodb-redo-log-capacity=16M",
                "--mysqlx=OFF",
                "--skip-log-bin",
            ],
            None => &["--innodb-log-file-size=16M"],
        };
        let mut options = vec![
            "--no-defaults".into(),
            format!("--datadir={data}"),
            format!("--tmpdir={temporary}"),
        ];
        options.extend(own.iter().map(ToString::to_string));
        options
    }

    fn command(&self, program: &str) -> Command {
        let versions = fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten()
            .flatten();
        let postgres: String = versions
            .map(|version| format!("{}/bin:", version.path().display()))
            .collect();
        let mysql = mysql().map_or_else(String::new, |folder| format!("{folder}/bin:"));
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", format!("{postgres}{mysql}/usr/sbin:/usr/bin:/bin"))
            .current_dir(self.path(""));
        if let Some(user) = server_user() {
            command.uid(user).gid(user);
        }
        command
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

/// Where `scripts/test-mysql` has put the MySQL that takes MariaDB's place.
fn mysql() -> Option<String> {
    std::env::var("TRAPEZE_TEST_MYSQL").ok()
}

fn server_user() -> Option<u32> {
    let user = || {
        nix::unistd::User::from_name(SERVER_USER)
            .unwrap()
            .unwrap()
            .uid
            .as_raw()
    };
    geteuid().is_root().then(user)
}
