//! `trapeze user`: manages the users who log in with a password.

use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use trapeze_monitor::State;
use trapeze_monitor::login::password;
use trapeze_monitor::users::{User, Users};

#[derive(Subcommand)]
pub enum Command {
    /// Add a user. The password is asked for, or read from standard input
    Add(NewUser),
    /// Print each user's name, label and email address, separated by tabs
    List,
    /// Remove a user. What they stored stays in the store
    Remove { name: String },
    /// Manage the S3 buckets that belong to users
    #[command(subcommand)]
    Bucket(crate::user_bucket::Command),
}

#[derive(Args)]
pub struct NewUser {
    name: String,

    /// The label at which this user's requests run
    #[arg(long)]
    label: String,

    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,

    #[command(flatten)]
    policy: crate::policy::Subject,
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
        Command::Remove { name } => {
            ensure!(users.remove(&name).await?, "there is no user {name:?}");
        }
    }
    users.0.close().await;
    Ok(ExitCode::SUCCESS)
}

async fn add(users: &Users, new: NewUser) -> Result<()> {
    password::check_user_name(&new.name)?;
    let policy = new.policy.load()?;
    let label = policy.label(&new.label).context("--label")?;
    if let Some(email) = &new.email {
        ensure!(
            is_email_address(email),
            "--email: {email:?} is not an address"
        );
    }
    let user = User {
        label: (&label).into(),
        password_hash: password::hash(&crate::secret::read("password")?)?,
        name: new.name,
        email: new.email,
    };
    let added = users.add(&user).await;
    added.with_context(|| format!("cannot add {:?}", user.name))
}

fn is_email_address(text: &str) -> bool {
    let is_odd = |c: char| c.is_control() || c.is_whitespace() || "<>,;".contains(c);
    let parts = text.split_once('@').filter(|_| !text.contains(is_odd));
    parts.is_some_and(|(user, host)| !user.is_empty() && !host.is_empty() && !host.contains('@'))
}
