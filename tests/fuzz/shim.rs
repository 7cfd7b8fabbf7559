//! The shim without a sandbox: Alice's activation, on a database and an outbox of its own.

use std::path::PathBuf;
use std::sync::Arc;

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::runtime::{Builder, Runtime};
use tokio::time::{Duration, Instant};
use trapeze_adapters::database::Database;
use trapeze_adapters::shim::{Services, Session, Surroundings, serve};
use trapeze_adapters::users::{User, Users};
use trapeze_policy::Policy;

pub const ALICE: &str = "alice@example.com";
const POLICY: &str = "[labels]\nalice = []\n[buckets.files]";

pub struct Shim {
    services: Arc<Services>,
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
            label: "alice".into(),
            email: Some(ALICE.into()),
            password_hash: String::new(),
        };
        runtime
            .block_on(Users(database.clone()).add(&alice))
            .unwrap();
        let services = Services::new(Surroundings {
            policy: Arc::new(Policy::parse("policy.toml", POLICY).unwrap()),
            database,
            state_directory: folder.path().into(),
            sealing_key: None,
            deployment: None,
        });
        Self {
            services: services.unwrap(),
            runtime,
            folder,
        }
    }

    pub fn outbox(&self) -> PathBuf {
        self.folder.path().join("outbox")
    }

    /// Sends `bytes` in writes of `piece` bytes, and gives all that comes back until the shim hangs up.
    pub fn exchange(&self, port: u16, bytes: &[u8], piece: usize) -> Vec<u8> {
        self.runtime.block_on(async {
            let session = Session::new(self.services.clone(), 0);
            let label = self.services.policy().label("alice").unwrap();
            session.begin(label, Instant::now() + Duration::from_secs(600));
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
            let serving = serve(session, ([127, 0, 0, 1], port).into(), theirs);
            // A reset comes after all that was sent before it.
            let _ = tokio::join!(serving, send, reader.read_to_end(&mut answer));
            answer
        })
    }
}
