//! Trapeze's memory when idle, and over a long run.

use serde_json::json;

use crate::processes::{is_idle, megabytes, private_megabytes};
use crate::support::{Home, Proxy, eventually};
use crate::table::Target;
use crate::workloads::EMPTY_ACTION;

const WARM_UP: usize = 1000;
const LONG_RUN: usize = 20_000;

pub fn targets() -> [Target; 2] {
    let home = Home::new();
    let proxy = home.action(EMPTY_ACTION, &[]);
    let [early, late] = [WARM_UP, LONG_RUN].map(|count| {
        for _ in 0..count {
            proxy.run(json!({})).result();
        }
        std::thread::sleep(std::time::Duration::from_millis(200));
        eventually("the proxy is idle", || is_idle(proxy.pid()));
        private_megabytes(proxy.pid())
    });
    let idle = own_megabytes(&proxy);
    [
        Target {
            subject: "Idle proxy and supervisor, resident".into(),
            goal: "under 20 MB".into(),
            measured: format!("{idle:.1} MB"),
            is_met: idle < 20.0,
        },
        Target {
            subject: format!(
                "Memory of the proxy and its Node processes, over {LONG_RUN} activations"
            ),
            goal: "grows under 1 MB".into(),
            measured: format!("{early:.1} MB, then {late:.1} MB"),
            is_met: late - early < 1.0,
        },
    ]
}

/// The processes of Trapeze's own binary, with the pages of that file counted once.
fn own_megabytes(proxy: &Proxy) -> f64 {
    let is_node = |pid: &_| {
        std::fs::read_link(format!("/proc/{pid}/exe")).is_ok_and(|path| path.ends_with("node"))
    };
    let supervisors = proxy.descendants().into_iter().filter(|pid| !is_node(pid));
    megabytes([proxy.pid()], "Rss") + megabytes(supervisors, "Pss")
}
