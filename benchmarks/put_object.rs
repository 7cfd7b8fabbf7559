//! One PutObject by the AWS SDK, to a real S3 server (moto).

use nix::sys::signal::Signal;
use serde_json::json;

use crate::builds::Build;
use crate::contenders::{Call, EMBEDDED, REUSED, Running, Server, TRAPEZE};
use crate::support::{self, Home, Output, POLICY, free_port, python};
use crate::workloads::{Contenders, plain_node, served};

pub const ACCOUNT: [(&str, &str); 4] = [
    ("AWS_ACCESS_KEY_ID", "test"),
    ("AWS_SECRET_ACCESS_KEY", "test"),
    ("AWS_REGION", "us-east-1"),
    ("AWS_DEFAULT_REGION", "us-east-1"),
];
/// Of 1,024 times `x`.
const TAG: &str = "\"7265f4d211b56873a381d321f586e4a9\"";

/// A server of S3, with the bucket `real`.
pub struct Moto {
    pub endpoint: String,
    _server: support::Server,
}

impl Moto {
    pub fn start() -> Self {
        let port = free_port();
        let mut command = python();
        command.args([
            "-m",
            "moto.server",
            "-H",
            "127.0.0.1",
            "-p",
            &port.to_string(),
        ]);
        let _server = support::Server::start(&mut command, port, Signal::SIGKILL);
        let endpoint = format!("http://127.0.0.1:{port}");
        let mut create = std::process::Command::new("curl");
        create.args(["-sSf", "--noproxy", "*", "-X", "PUT"]);
        Output::of(create.arg(format!("{endpoint}/real")), b"").success();
        Self { endpoint, _server }
    }

    /// Gives the policy's table that opens the bucket to Bob.
    pub fn bucket_table(&self) -> String {
        format!(
            "[buckets.real]\nlabel = \"user:bob\"\nendpoint = \"{}\"\n",
            self.endpoint
        )
    }
}

pub fn contenders(builds: &[Build], package: &[u8]) -> Contenders<'static> {
    let moto = Moto::start();
    let policy = format!("{POLICY}\n[buckets.embedded]\n{}", moto.bucket_table());
    let mut contenders = Vec::new();
    for (name, bucket) in [(TRAPEZE, "real"), (EMBEDDED, "embedded")] {
        for build in builds {
            let home = ACCOUNT
                .iter()
                .fold(Home::new().with_policy(&policy), |home, (name, value)| {
                    home.with_variable(name, *value)
                });
            let proxy = build.proxy(&home, &[]);
            proxy.init_binary_at("put-object.main", package).result();
            let parameters = json!({ "bucket": bucket, "__ow_headers": { "authorization": home.bearer("user:bob") } });
            contenders.push(served(
                build.name(name),
                proxy,
                Call {
                    parameters,
                    result: json!({ "ETag": TAG }),
                },
                Some(home),
            ));
        }
    }
    let mut node = plain_node("put-object");
    let (node, client) = Running::announcing(
        node.envs(ACCOUNT)
            .env("AWS_ENDPOINT_URL", &moto.endpoint)
            .env("AWS_EC2_METADATA_DISABLED", "true"),
    );
    let call = Call {
        parameters: json!({ "bucket": "real" }),
        result: json!({ "ETag": TAG }),
    };
    contenders.push(Box::new(Server {
        name: REUSED,
        client,
        pid: Some(node.pid()),
        call,
        _owner: (node, moto),
    }));
    contenders
}
