//! An action that never stops of itself. `activation/limits.rs` has more ways to pass each limit.

use std::time::Duration;

use serde_json::json;

use crate::support::{Home, assert_contains, deadline_in, eventually, is_alive};
use crate::{WRITER, acknowledged, assert_kept, run};

/// Each has a cap far past its limit, in case that fails.
#[test]
fn forking_logging_allocating_or_filling_files_ends_at_the_limit_and_loses_no_write() {
    const LIMITS: &str = "--processes 40 --log-size 64kB --memory 128MB --scratch-size 4MB";
    let home = Home::new();
    let proxy = home.action(WRITER, &Vec::from_iter(LIMITS.split(' ')));
    for (js, error) in [
        (
            "shell('f() { [ $1 = 8 ] || { f $(($1 + 1)) & f $(($1 + 1)) & }; exec sleep 60; }; f 0')",
            "limit of 40 processes",
        ),
        ("shell('yes | head -c 100M')", "log limit of 64 kB"),
        (
            "Array.from({ length: 1024 }, () => Buffer.alloc(1 << 20, 1)); await sleep(60000)",
            "memory limit of 128 MB",
        ),
        (
            "shell('for n in $(seq 200); do head -c 1M /dev/zero > $n; done; sleep 60')",
            "scratch directory's limit of 4 MB",
        ),
    ] {
        let before = acknowledged(&proxy).len();
        // The second write is under way when the trouble starts.
        let reply = run(*proxy, &format!("await write(); write(); {js}"));
        assert_contains(reply.error(200), error);
        assert!(acknowledged(&proxy).len() > before);
        assert_kept(&proxy, &acknowledged(&proxy));
        let is_sleep = |pid| {
            let name = std::fs::read_to_string(format!("/proc/{pid}/comm"));
            name.is_ok_and(|name| name == "sleep\n") && is_alive(&pid)
        };
        assert!(!proxy.descendants().into_iter().any(is_sleep));
    }
}

#[test]
fn writing_to_the_store_ends_at_the_deadline_and_loses_no_write() {
    // A write waits for three quarters of the time that is left, so in the last half second a slow one may
    // time out. Any other failure ends the flood with another error.
    const FLOOD: &str = "const unlessLate = (error) => { \
                           if (error.code !== 'unavailable' || process.env.__OW_DEADLINE - Date.now() > 500) throw error; }; \
                         await Promise.all(Array.from({ length: 8 }, async () => { \
                           for (;;) await write().catch(unlessLate); }))";
    let home = Home::new();
    let proxy = home.action(WRITER, &[]);
    // On a busy machine the first deadline can come before any write.
    eventually("it has written", || {
        let deadline = deadline_in(Duration::from_secs(1));
        let request = json!({ "value": { "js": FLOOD }, "deadline": deadline });
        assert_contains(proxy.post("/run", &request).error(200), "time limit");
        !acknowledged(&proxy).is_empty()
    });
    assert_kept(&proxy, &acknowledged(&proxy));
}
