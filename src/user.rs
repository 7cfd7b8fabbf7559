//! `trapeze user`: manages users and their grants.

use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use trapeze_monitor::State;
use trapeze_monitor::audit::Audit;
use trapeze_monitor::login::password;
use trapeze_monitor::users::{GrantChange, Holder, User, Users};
use trapeze_policy::{Edition, Label, Policy, StoredLabel};

#[derive(Subcommand)]
pub enum Command {
    /// Add a user. The password is asked for, or read from standard input
    Add(NewUser),
    /// Print each user's name, label and email address, separated by tabs
    List,
    /// Remove a user, with their grants and tokens. What they stored stays in the store
    Remove {
        /// A name, ISSUER#ID, or mailto:ADDRESS for every user who is known to have that address
        #[arg(value_name = "USER")]
        name: String,
    },
    /// Give a user labels, in edition 2
    Grant(Grants),
    /// Take labels from a user, even if their tokens name them
    Revoke(Grants),
    /// Print grants: holder, label, whether given, revoked or in a token, and by whom
    Grants {
        /// A name, ISSUER#ID or mailto:ADDRESS [default: everybody]
        user: Option<String>,
    },
    /// Manage the S3 buckets that belong to users
    #[command(subcommand)]
    Bucket(crate::user_bucket::Command),
}

#[derive(Args)]
pub struct NewUser {
    name: String,

    /// A label that the user is granted. Edition 1 needs exactly one
    #[arg(long)]
    label: Vec<String>,

    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,

    #[command(flatten)]
    policy: crate::policy::Subject,
}

#[derive(Args)]
pub struct Grants {
    /// A name, ISSUER#ID, or mailto:ADDRESS for whoever logs in with that verified address
    user: String,
    #[arg(required = true, value_name = "LABEL")]
    labels: Vec<String>,
    /// The policy file or an application's folder [default: the current folder]
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    policy: Option<std::path::PathBuf>,
}

/// Reads the labels of one login.
pub fn read_labels(policy: &Policy, names: &[String]) -> Result<Vec<Label>> {
    ensure!(
        names.len() == 1 || policy.edition() > Edition::First,
        "a login has exactly one label, unless the policy begins with edition = 2"
    );
    names.iter().map(|name| Ok(policy.label(name)?)).collect()
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    let state = State::from_environment()?;
    let users = Users(state.database.clone());
    match command {
        Command::Add(new) => add(&users, new).await?,
        Command::Bucket(command) => crate::user_bucket::execute(command, &state).await?,
        Command::List => {
            for User {
                name, label, email, ..
            } in users.list().await?
            {
                crate::print(format_args!(
                    "{name}\t{label}\t{}",
                    email.unwrap_or_default()
                ))?;
            }
        }
        Command::Remove { name } => remove(&users, &name).await?,
        Command::Grant(grants) => change(&users, grants, GrantChange::Give).await?,
        Command::Revoke(grants) => change(&users, grants, GrantChange::Revoke).await?,
        Command::Grants { user } => {
            let holder = user.as_deref().map(Holder::parse).transpose()?;
            for it in users.stored_grants(holder.as_ref()).await? {
                let fields = [
                    &it.holder,
                    &it.label.to_string(),
                    &it.state.into(),
                    &it.giver,
                ];
                crate::print(crate::columns(&fields))?;
            }
        }
    }
    users.0.close().await;
    Ok(ExitCode::SUCCESS)
}

async fn add(users: &Users, new: NewUser) -> Result<()> {
    password::check_user_name(&new.name)?;
    let policy = new.policy.load()?;
    let labels = read_labels(&policy, &new.label).context("--label")?;
    if let Some(email) = &new.email {
        ensure!(
            is_email_address(email),
            "--email: {email:?} is not an address"
        );
    }
    let user = User {
        label: labels.first().map(StoredLabel::from).unwrap_or_default(),
        password_hash: password::hash(&crate::prompt::read("password")?)?,
        name: new.name,
        email: new.email,
    };
    let added = users.add(&user).await;
    added.with_context(|| format!("cannot add {:?}", user.name))?;
    // The first label is given too, in case it was once revoked from this name.
    for label in labels.iter().filter(|_| policy.edition() > Edition::First) {
        users
            .change_grant(
                &Holder::parse(&user.name)?,
                &label.into(),
                GrantChange::Give,
            )
            .await?;
    }
    Ok(())
}

async fn remove(users: &Users, name: &str) -> Result<()> {
    let holder = Holder::parse(name).with_context(|| format!("there is no user {name:?}"))?;
    if !users.remove(&holder).await? {
        ensure!(holder.has_issuer(), "there is no user {name:?}");
        eprintln!(
            "trapeze: {holder} is now refused, but was not known; check that the issuer is spelt as in its tokens"
        );
    }
    let command = format!("remove {holder}");
    Ok(Audit(users.0.clone())
        .record_change(&command, "", "")
        .await?)
}

async fn change(users: &Users, grants: Grants, change: GrantChange) -> Result<()> {
    let policy = crate::policy::Subject::named(grants.policy).load()?;
    ensure!(
        policy.edition() > Edition::First,
        "grants need a policy that begins with edition = 2"
    );
    let (holder, labels) = (
        Holder::parse(&grants.user)?,
        read_labels(&policy, &grants.labels)?,
    );
    let known = users.stored_grants(Some(&holder)).await?;
    let command = match change {
        GrantChange::Give => format!("grant to {holder}"),
        GrantChange::Revoke => format!("revoke from {holder}"),
    };
    for label in labels.iter().map(StoredLabel::from) {
        Audit(users.0.clone())
            .record_change(&command, "", label.as_str())
            .await?;
        users.change_grant(&holder, &label, change).await?;
        if change == GrantChange::Revoke && !known.iter().any(|it| it.label == label) {
            eprintln!(
                "trapeze: {holder} was not known to hold {label} itself; `trapeze user grants` lists who holds what"
            );
        }
    }
    Ok(())
}

fn is_email_address(text: &str) -> bool {
    let is_odd = |c: char| c.is_control() || c.is_whitespace() || "<>,;".contains(c);
    let parts = text.split_once('@').filter(|_| !text.contains(is_odd));
    parts.is_some_and(|(user, host)| !user.is_empty() && !host.is_empty() && !host.contains('@'))
}
