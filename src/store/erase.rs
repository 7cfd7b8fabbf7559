//! `trapeze store erase`: removes a tenant from the store.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use trapeze_monitor::admin::erasure::Erasure;
use trapeze_monitor::store::Store;
use trapeze_policy::{Policy, Tenant};

use crate::policy::Subject;

#[derive(Args)]
pub struct Erase {
    /// The tenant's label. The members of other families that share its parameters go with it
    #[arg(long)]
    label: String,

    /// Say what would be erased, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// The policy file or an application's folder [default: the current folder]
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

pub fn tenant_named<'a>(policy: &'a Policy, label: &str) -> Result<Tenant<'a>> {
    let label = crate::policy::one_label(policy, label)?;
    policy.tenant(&label).context("--label")
}

pub fn labels_of(tenant: &Tenant<'_>) -> String {
    Vec::from_iter(tenant.scopes().iter().map(ToString::to_string)).join(", ")
}

pub async fn erase(store: &Store, arguments: Erase) -> Result<()> {
    let policy = Subject::named(arguments.policy).load()?;
    let tenant = &tenant_named(&policy, &arguments.label)?;
    crate::print(format_args!("Labels: {}.", labels_of(tenant)))?;
    let erasure = Erasure { store, tenant };
    let counts = erasure.count().await?;
    for (kind, count) in &counts {
        crate::print(format_args!("{kind}: {count}."))?;
    }
    if arguments.dry_run {
        return crate::print("This was a dry run: nothing has changed.");
    }
    let outcome = erasure.erase().await;
    outcome.context("the erasure is not complete; run the command again to finish it")?;
    crate::print(match counts.iter().all(|(_, count)| *count == 0) {
        true => "The store had nothing at these labels.",
        false => {
            "These are erased. Run the command again once the activations under way have ended."
        }
    })
}
