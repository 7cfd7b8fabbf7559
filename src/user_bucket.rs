//! `trapeze user bucket`: manages the S3 buckets that belong to users.

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use trapeze_monitor::State;
use trapeze_monitor::users::{Access, UserBuckets};
use trapeze_policy::{BUCKET_NAME_RULE, is_bucket_name, is_region_name, is_trustworthy_url};

#[derive(Subcommand)]
pub enum Command {
    /// Register a real S3 bucket, at a user's label. The secret key is asked for, or read from standard input
    Add(NewBucket),
    /// Print each bucket's name and its user's, separated by a tab
    List,
    /// Forget a bucket and its credentials. Its objects are left alone
    Remove { name: String },
}

#[derive(Args)]
pub struct NewBucket {
    user: String,

    /// The name that actions use. A bucket in the policy with this name comes first
    name: String,

    #[arg(long, value_name = "ID")]
    access_key_id: String,

    /// Its real name [default: NAME]
    #[arg(long)]
    bucket: Option<String>,

    #[arg(long)]
    region: Option<String>,

    /// For a server other than AWS
    #[arg(long, value_name = "URL")]
    endpoint: Option<String>,
}

pub async fn execute(command: Command, state: &State) -> Result<()> {
    let buckets = UserBuckets(state.database.clone());
    match command {
        Command::Add(new) => add(&buckets, new, state).await,
        Command::List => {
            let listed = buckets.list().await?;
            listed
                .iter()
                .try_for_each(|(name, user)| crate::print(format_args!("{name}\t{user}")))
        }
        Command::Remove { name } => {
            ensure!(buckets.remove(&name).await?, "there is no bucket {name:?}");
            Ok(())
        }
    }
}

async fn add(buckets: &UserBuckets, new: NewBucket, state: &State) -> Result<()> {
    let bucket = new.bucket.unwrap_or_else(|| new.name.clone());
    for name in [&new.name, &bucket] {
        ensure!(is_bucket_name(name), "{name:?}: {BUCKET_NAME_RULE}");
    }
    ensure!(
        new.region.as_deref().is_none_or(is_region_name),
        "--region: write one such as eu-west-1"
    );
    let is_safe = new.endpoint.as_deref().is_none_or(is_trustworthy_url);
    ensure!(
        is_safe,
        "--endpoint: it must be an https URL, or http on loopback"
    );
    let access = Access {
        bucket,
        region: new.region,
        endpoint: new.endpoint,
        access_key_id: new.access_key_id,
        secret_access_key: crate::prompt::read("secret key")?,
    };
    let added = buckets
        .add(&new.name, &new.user, &access, &state.sealing_key()?)
        .await;
    added.with_context(|| format!("cannot add {:?} for {:?}", new.name, new.user))
}
