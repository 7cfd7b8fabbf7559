//! A database server that has TLS, goes away, or stops answering.

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::actions::{CODE, home_with};
use crate::support::{
    Certificates, Engine, Home, Output, TestDatabase, assert_contains, assert_lacks, descendants_of,
};

const SERVERS: [Engine; 2] = [Engine::Postgres, Engine::MariaDb];

#[test]
fn tls_is_used_and_the_certificate_is_checked() {
    for (engine, options) in SERVERS.into_iter().zip([
        "sslmode=verify-full&sslrootcert",
        "sslmode=verify_identity&sslca",
    ]) {
        let (database, home) = (TestDatabase::start(engine), Home::new());
        let list_users = |address: String| {
            Output::of(
                home.command()
                    .env("TRAPEZE_STORE", address)
                    .args(["user", "list"]),
                b"",
            )
        };
        let address = database.address();
        let trusting = |authority: &std::path::Path| {
            format!(
                "{}?{options}={}",
                address.split('?').next().unwrap(),
                authority.display()
            )
        };
        list_users(trusting(&database.certificates.authority)).success();

        let stranger = Certificates::new(&home.path("stranger")).authority;
        let wrong_password = address.replace(TestDatabase::PASSWORD, "hunter2");
        for (address, cause) in [
            (trusting(&stranger), "certificate"),
            (wrong_password, "password"),
        ] {
            let error = list_users(address).failure();
            assert_contains(&error, cause);
            assert_lacks(&error, TestDatabase::PASSWORD);
            assert_lacks(&error, "hunter2");
        }
    }
}

#[test]
fn a_server_that_is_down_or_silent_gives_an_error_in_time_and_loses_nothing() {
    const TRY: &str =
        "return store.update('count', (n = 0) => n + 1).catch((error) => error.code);";
    for engine in SERVERS {
        let mut database = TestDatabase::start(engine);
        let home = home_with(&database);
        let (proxy, bob) = (
            home.action(CODE, &["--timeout", "6s"]),
            home.bearer("user:bob"),
        );
        let increment = || proxy.run_as(&bob, json!({ "js": TRY })).result()["value"].clone();
        assert_eq!(increment(), 1);

        database.stop();
        assert_eq!(increment(), "unavailable");
        database.resume();
        assert_eq!(increment(), 2);

        // A connection that broke while nobody used it costs no error.
        database.stop();
        std::thread::sleep(std::time::Duration::from_secs(1));
        database.resume();
        assert_eq!(increment(), 3);

        let processes = [vec![database.pid()], descendants_of(database.pid())].concat();
        // One of them may have exited.
        let signal_all = |signal| {
            processes
                .iter()
                .filter(|&&pid| kill(pid, signal).is_ok())
                .count()
        };
        signal_all(Signal::SIGSTOP);
        let while_silent = proxy.run_as(&bob, json!({ "js": TRY }));
        signal_all(Signal::SIGCONT);
        assert_eq!(while_silent.result()["value"], "unavailable");
        assert_eq!(increment(), 4);
        assert_contains(proxy.stderr(), "did not answer within");
        assert_lacks(proxy.log(), TestDatabase::PASSWORD);
    }
}
