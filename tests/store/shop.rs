//! A proxy under a policy with small quotas, and short ways to write to its store and bucket.

use serde_json::{Value, json};

use crate::assert_counted;
use crate::support::{Engine, Home, POLICY, TestDatabase, block_on};

pub const ALICE: &str = "user:alice";
pub const BOB: &str = "user:bob";
pub const QUOTAS: &str =
    "[buckets.files]\n[quotas.labels]\n'user:{id}' = '1MB'\n'user:bob' = '2MB'\n";
/// Each gives `ok`, or the code of its refusal.
const HELPERS: &str = "const kB = (n) => Buffer.alloc(n << 10);
    const outcome = (promise) => promise.then(() => 'ok', ({ code }) => code);
    const put = (key, n) => outcome(t.store.put(key, kB(n)));
    const del = (key) => outcome(t.store.del(key));
    const s3 = async (method, path, body) => {
        const text = await (await fetch(`${process.env.AWS_ENDPOINT_URL}/files/${path}`, { method, body })).text();
        return text.match(/<(?:Code|UploadId)>(\\w+)/)?.[1] ?? 'ok';
    };
    const aws = async (target, input) => {
        const request = { method: 'POST', headers: { 'x-amz-target': target }, body: JSON.stringify(input) };
        return (await (await fetch(process.env.AWS_ENDPOINT_URL, request)).json()).__type ?? 'ok';
    };";

pub struct Shop {
    pub proxy: crate::support::Proxy,
    pub home: Home,
    pub database: TestDatabase,
}

impl Shop {
    pub fn new(engine: Engine, tables: &str) -> Self {
        let database = TestDatabase::start(engine);
        let home = Home::new().with_policy(&format!("{POLICY}{QUOTAS}{tables}"));
        let home = home.with_variable("TRAPEZE_STORE", database.address());
        let proxy = home.action(crate::support::EVAL, &[]);
        // The commands want a store that exists.
        database.query("SELECT count(*) FROM facets");
        Self {
            proxy,
            home,
            database,
        }
    }

    /// `steps` are expressions, each of which is awaited in turn.
    #[track_caller]
    pub fn run(&self, label: &str, steps: &[&str]) -> Value {
        let request = json!({ "value": {
            "code": program(steps),
            "__ow_headers": { "authorization": self.home.bearer(label) },
        }, "activation_id": label });
        self.proxy.post("/run", &request).result()
    }

    pub fn assert_counted(&self) {
        block_on(assert_counted(&self.database.connect()));
    }
}

pub fn program(steps: &[&str]) -> String {
    format!("{HELPERS} return [await {}]", steps.join(", await "))
}

pub fn usage(home: &Home, label: &str) -> Value {
    let lines = home.trapeze(&["store", "usage", "--json"]).success();
    let mut all = lines
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    all.find(|it| it["label"] == label).unwrap_or_default()
}
