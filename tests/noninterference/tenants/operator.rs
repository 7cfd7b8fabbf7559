//! What the operator does to a deployment of edition 2.

use serde_json::Value;
use trapeze_monitor::sql;

use super::case::Operation;
use super::policy::Policy;
use crate::deployment::Deployment;
use crate::support::{Output, eventually};

/// Each secret for a header begins so, and no code may ever see this text.
pub const FOR_A_HEADER: &str = "for-a-header-";

/// Each value ends in the number of its owner. One that is hidden also holds the twin's secret.
pub fn set_secrets(deployment: &Deployment, policy: &Policy, secret: u16) {
    for (owner, label) in policy.owners().iter().enumerate() {
        let hidden = if policy.is_hidden(label) { secret } else { 0 };
        for (name, value) in [
            ("pay", format!("{FOR_A_HEADER}{hidden}-{owner}")),
            ("signing", format!("{hidden}-for-code-{owner}")),
        ] {
            let mut command = deployment.dev.home.command();
            command.args(["secret", "set", name, "--policy", "app/policy.toml"]);
            if owner > 0 {
                command.args(["--label", label]);
            }
            Output::of(&mut command, value.as_bytes()).success();
        }
    }
}

pub fn perform(deployment: &Deployment, operation: &Operation) {
    match operation {
        Operation::Erase(label) => {
            let arguments = [
                "store",
                "erase",
                "--policy",
                "app/policy.toml",
                "--label",
                label,
            ];
            deployment.dev.home.trapeze(&arguments).success();
        }
        Operation::Tick => tick(deployment),
    }
}

/// Makes the yearly schedule's clock forget its last tick, and waits until it has queued that tick's runs.
fn tick(
    Deployment {
        database, runtime, ..
    }: &Deployment,
) {
    let idle_clock = || {
        let select = sql!("SELECT memo FROM jobs WHERE label = '' AND claim = ''");
        let row = runtime.block_on(database.fetch(select)).unwrap().pop()?;
        Some(serde_json::from_slice::<Value>(row.bytes(0).unwrap()).unwrap())
    };
    eventually("the clock is put back", || {
        idle_clock().is_some_and(|mut clock| {
            clock["after"] = 0.into();
            let memo = clock.to_string().into_bytes();
            let update = sql!(
                "UPDATE jobs SET memo = ?, due = 0 WHERE label = '' AND claim = ''",
                &memo[..]
            );
            runtime.block_on(database.execute(update)).unwrap() == 1
        })
    });
    eventually("the clock has ticked", || {
        idle_clock().is_some_and(|clock| clock["after"] != 0)
    });
}
