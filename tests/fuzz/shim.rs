//! The shim without a sandbox: Alice's activation, on a database and an outbox of its own.

use std::path::PathBuf;
use std::sync::Arc;

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::runtime::{Builder, Runtime};
use tokio::time::{Duration, Instant};
use trapeze_adapters::serve;
use trapeze_monitor::activation::{Action, Activation, ContextHandle, Process, Request};
use trapeze_monitor::database::Database;
use trapeze_monitor::keys::Key;
use trapeze_monitor::login::Authenticator;
use trapeze_monitor::users::{User, Users};
use trapeze_monitor::{Context, Monitor, Resources};
use trapeze_policy::Policy;

pub const ALICE: &str = "alice@example.com";
const POLICY: &str = "[labels]\nalice = []\n[buckets.files]";

pub struct Shim {
    monitor: Arc<Monitor>,
    authenticator: Authenticator,
    runtime: Runtime,
    folder: TempDir,
}

impl Shim {
    pub fn new() -> Self {
        let relay = std::env::var_os("TRAPEZE_SMTP");
        assert!(
            relay.is_none(),
            "unset TRAPEZE_SMTP, or the test's mail would go there"
        );
        // In memory, so that no input waits for a disk.
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let database = Database::sqlite(folder.path().join("store.db"));
        let alice = User {
            name: "alice".into(),
            label: "alice".to_owned().into(),
            email: Some(ALICE.into()),
            password_hash: String::new(),
        };
        runtime
            .block_on(Users(database.clone()).add(&alice))
            .unwrap();
        let policy = Arc::new(Policy::parse("policy.toml", POLICY).unwrap());
        let key = Key::new(&"k".repeat(32)).unwrap();
        let authenticator = Authenticator::new(policy.clone(), &key, Users(database.clone()));
        let monitor = Monitor::new(Resources {
            policy,
            database,
            state_directory: folder.path().into(),
            sealing_key: None,
            deployment: None,
        });
        Self {
            monitor: monitor.unwrap(),
            authenticator,
            runtime,
            folder,
        }
    }

    pub fn outbox(&self) -> PathBuf {
        self.folder.path().join("outbox")
    }

    async fn alices_context(&self) -> Arc<Context> {
        let request = Request {
            label: self.monitor.policy().label("alice").ok(),
            ..Request::default()
        };
        let (action, time) = (Action::default(), Duration::from_secs(600));
        let admitted = Activation::admit(&action, Some(&self.authenticator), request, time);
        let (activation, input) = admitted.await.unwrap();
        let context = &ContextHandle::new(self.monitor.clone(), 0);
        let process = Process {
            context,
            ready_at: Instant::now(),
            unguarded: None,
        };
        activation.begin(process, input, |_| {}).await.unwrap();
        context.context()
    }

    /// Sends `bytes` in writes of `piece` bytes, and gives all that comes back until the shim hangs up.
    pub fn exchange(&self, port: u16, bytes: &[u8], piece: usize) -> Vec<u8> {
        self.runtime.block_on(async {
            let context = self.alices_context().await;
            let (ours, theirs) = UnixStream::pair().unwrap();
            let (mut reader, mut writer) = ours.into_split();
            let send = async {
                // However long the input, the writes are few.
                for piece in bytes.chunks(piece.max(bytes.len() / 200)) {
                    // The shim may have heard enough.
                    let _ = writer.write_all(piece).await;
                    tokio::task::yield_now().await;
                }
                // An HTTP server takes the end of the stream for a client that has left.
                if port != crate::s3::PORT {
                    let _ = writer.shutdown().await;
                }
            };
            let mut answer = Vec::new();
            let serving = serve(
                context,
                Default::default(),
                ([127, 0, 0, 1], port).into(),
                theirs,
            );
            // A reset comes after all that was sent before it.
            let _ = tokio::join!(serving, send, reader.read_to_end(&mut answer));
            answer
        })
    }
}
