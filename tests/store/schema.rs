//! Databases that another release has written.

use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, SqlStr};
use trapeze_monitor::audit::{Audit, Filter};
use trapeze_monitor::store::Store;
use trapeze_monitor::users::Users;
use trapeze_policy::Label;

use crate::support::{Engine, TestDatabase, assert_contains, block_on};
use crate::{bytes, entries, on_every_engine, policy};

#[test]
fn the_first_sqlite_schema_opens_whole() {
    const SCHEMA: &str =
        include_str!("../../monitor/src/database/migrations/sqlite/0001_facets_and_users.sql");
    const DATA: &str = "INSERT INTO facets (key, label_stem, label_id, kind, value) VALUES
        (x'6b', 'client:', 'bo', 2, x'31'), (x'6b', 'client:', 'al', 2, x'32'), (x'7a', 'public', '', 2, x'33');
        INSERT INTO users VALUES ('bo', 'client:bo', 'Bo@Example.com', 'hash')";
    let (database, policy) = (TestDatabase::start(Engine::Sqlite), policy());
    block_on(async {
        let options: SqliteConnectOptions = database.address().parse().unwrap();
        let mut old = options.create_if_missing(true).connect().await.unwrap();
        let first = Migration::new(
            1,
            "facets and users".into(),
            MigrationType::Simple,
            SqlStr::from_static(SCHEMA),
            false,
        );
        Migrator::with_migrations(vec![first])
            .run(&mut old)
            .await
            .unwrap();
        sqlx::raw_sql(DATA).execute(&mut old).await.unwrap();
        old.close().await.unwrap();

        let store = Store(database.connect());
        for (reader, value) in [("client:bo", "1"), ("owner", "2")] {
            let found = entries(&store, &policy, &policy.label(reader).unwrap(), "").await;
            assert_eq!(
                found,
                [("k".into(), bytes(value)), ("z".into(), bytes("3"))]
            );
        }
        let user = Users(store.0)
            .find_by_email("bo@EXAMPLE.com")
            .await
            .unwrap();
        assert_eq!(user.unwrap().name, "bo");
    });
}

fn a_newer_schema_is_refused_and_kept(engine: Engine) {
    const FUTURE: &str =
        "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        SELECT 999, 'future', success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    let (database, policy) = (TestDatabase::start(engine), policy());
    block_on(async {
        let (store, public) = (Store(database.connect()), Label::public());
        store
            .write(&policy.write_store(&public), "k", Some(&bytes("1")))
            .await
            .unwrap();
        store
            .0
            .execute(trapeze_monitor::sql!(FUTURE))
            .await
            .unwrap();
        let error = database.connect().lease().await.unwrap_err();
        assert_contains(
            error.to_string(),
            "version 999, which a newer Trapeze wrote",
        );
        assert_eq!(
            entries(&store, &policy, &public, "").await,
            [("k".into(), bytes("1"))]
        );
    });
}

/// With `rows`, in the schema that came `before` migrations ahead of the one with quotas.
fn earlier_database(engine: Engine, before: i64, rows: &str) -> TestDatabase {
    use sqlx::AssertSqlSafe;
    let (folder, count) = match engine {
        Engine::Sqlite => ("sqlite", 6),
        Engine::Postgres => ("postgres", 5),
        Engine::MariaDb => ("mysql", 5),
    };
    let folder = format!(
        "{}/monitor/src/database/migrations/{folder}",
        env!("CARGO_MANIFEST_DIR")
    );
    let mut files: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|it| it.unwrap().path())
        .collect();
    files.sort();
    let migration = |(version, file)| {
        let text =
            sqlx::SqlSafeStr::into_sql_str(AssertSqlSafe(std::fs::read_to_string(file).unwrap()));
        Migration::new(version, "".into(), MigrationType::Simple, text, false)
    };
    let earlier =
        Migrator::with_migrations((1..=count - before).zip(files).map(migration).collect());
    let database = TestDatabase::start(engine);
    macro_rules! fill {
        ($options:expr) => {{
            let mut old = $options.connect().await.unwrap();
            earlier.run(&mut old).await.unwrap();
            sqlx::raw_sql(AssertSqlSafe(rows))
                .execute(&mut old)
                .await
                .unwrap();
            old.close().await.unwrap();
        }};
    }
    block_on(async {
        let address = database.address();
        match engine {
            Engine::Sqlite => fill!(
                address
                    .parse::<SqliteConnectOptions>()
                    .unwrap()
                    .create_if_missing(true)
            ),
            Engine::Postgres => fill!(address.parse::<sqlx::postgres::PgConnectOptions>().unwrap()),
            Engine::MariaDb => fill!(address.parse::<sqlx::mysql::MySqlConnectOptions>().unwrap()),
        }
    });
    database
}

fn the_data_of_the_schema_before_quotas_is_counted(engine: Engine) {
    let blob = |hex: &str| match engine {
        Engine::Postgres => format!("'\\x{hex}'"),
        _ => format!("x'{hex}'"),
    };
    let [k, gone, undone, object, none, size] =
        ["6b", "67", "75", "6f", "", "0000000100000001"].map(blob);
    let rows = format!(
        "INSERT INTO facets (position, store_key, label_stem, label_id, kind, value, blob_id) VALUES
            (1, {k}, 'public', '', 2, {k}, NULL), (2, {k}, 'client:', 'al', 0, {none}, NULL),
            (3, {gone}, 'client:', 'al', 0, {none}, NULL), (4, {object}, 'client:', 'al', 2, {size}, 'blob'),
            (6, {undone}, 'owner', '', 0, {none}, NULL);
        INSERT INTO dropped_facets (expires, happened, position, store_key, label_stem, label_id, kind, value)
            VALUES (9, 1, 5, {undone}, 'owner', '', 2, {k});
        INSERT INTO jobs VALUES ('lane', 'queue', 'visa', 0, '', '', 0, {none});
        INSERT INTO stream_records (lane, user_label, size, record) VALUES ('lane', 'visa', 1, {k})"
    );
    let (database, policy) = (earlier_database(engine, 1, &rows), policy());
    block_on(async {
        let store = Store(database.connect());
        let usage = store.usage().await.unwrap();
        let found: Vec<_> = usage
            .iter()
            .map(|(label, it)| (&**label, it.data, it.history))
            .collect();
        let object = 256 + 1 + 8 + (1 << 32) + 1;
        assert_eq!(
            found,
            [
                ("client:al", object, 0),
                ("public", 258, 0),
                ("visa", 257, 0),
                ("owner", 0, 258 + 257)
            ]
        );
        assert_eq!(
            entries(&store, &policy, &policy.label("client:al").unwrap(), "k").await,
            []
        );
    });
    assert_eq!(database.query("SELECT count(*) FROM facets"), Some(3));
    // MySQL runs a migration again if it was cut short.
    if engine == Engine::MariaDb {
        database.query("DELETE FROM _sqlx_migrations WHERE version >= 5");
        block_on(crate::assert_counted(&database.connect()));
    }
}

fn the_audit_of_an_earlier_schema_is_kept(engine: Engine) {
    const EVENT: &str = "INSERT INTO audit (happened, kind, action, activation, from_label, to_label) \
        VALUES (7, 'declassified', 'tell', 'id', 'visa', 'public')";
    let database = earlier_database(engine, 2, EVENT);
    block_on(async {
        let audit = Audit(database.connect());
        audit.record_command("disable", "tell", "").await.unwrap();
        let all = audit.after(0, &Filter::default()).await.unwrap();
        let found: Vec<_> = all
            .iter()
            .map(|it| (&*it.event.kind, &*it.event.from, it.event.repeats))
            .collect();
        assert_eq!(found, [("declassified", "visa", 0), ("operated", "", 0)]);
    });
}

on_every_engine!(
    the_data_of_the_schema_before_quotas_is_counted,
    the_audit_of_an_earlier_schema_is_kept,
    a_newer_schema_is_refused_and_kept
);
