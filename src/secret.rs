//! `trapeze secret`: manages the secrets that the shim adds to requests, or gives to code.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use trapeze_monitor::State;
use trapeze_monitor::secrets::{SecretValue, Secrets};
use trapeze_policy::{Policy, SECRET_NAME_RULE, SecretUse, StoredLabel, is_secret_name};

use crate::policy::{Subject, in_this_folder, one_label};

#[derive(Subcommand)]
pub enum Command {
    /// Set or replace a secret. Its value is asked for, or read from standard input
    Set(Named),
    /// Print each secret's name and label, separated by a tab. Values are never shown
    List {
        /// Only the secrets of this name
        name: Option<String>,
        /// Only the secrets of this label
        #[arg(long)]
        label: Option<String>,
    },
    /// Remove a secret
    Remove(Named),
}

#[derive(Args)]
pub struct Named {
    name: String,
    /// The label whose secret it is [default: the whole deployment]
    #[arg(long)]
    label: Option<String>,
    /// The policy file or an application's folder [default: the current folder]
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// This takes a value that was given as an argument, so that the error does not quote it.
    #[arg(hide = true)]
    value: Vec<String>,
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    let state = State::from_environment()?;
    let secrets = Secrets(state.database.clone());
    let outcome = match command {
        Command::Set(named) => set(&secrets, &named, &state).await,
        Command::List { name, label } => list(&secrets, name, label).await,
        Command::Remove(named) => remove(&secrets, &named).await,
    };
    state.database.close().await;
    outcome.map(|()| ExitCode::SUCCESS)
}

async fn set(secrets: &Secrets, named: &Named, state: &State) -> Result<()> {
    let name = named.name()?;
    let has_policy = named.policy.is_some() || in_this_folder().is_some();
    let policy = (has_policy || named.label.is_some()).then(|| named.policy());
    let policy = policy.transpose()?;
    let label = match (&named.label, &policy) {
        (Some(text), Some(policy)) => (&one_label(policy, text)?).into(),
        _ => StoredLabel::default(),
    };
    let value = SecretValue(crate::prompt::read_lines("secret")?);
    let usage = policy.map(|policy| policy.secret_use(name));
    ensure!(
        usage != Some(Some(SecretUse::Header)) || value.fits_a_header(),
        "the policy puts {name:?} in a header, and {}",
        SecretValue::HEADER_RULE
    );
    let key = state.sealing_key()?;
    ensure!(
        secrets.may_be_sealed_with(&key).await?,
        "this key opens none of the store's secrets; set TRAPEZE_KEY or TRAPEZE_KEY_FILE to the proxies' key, \
         or remove those secrets if it is lost"
    );
    secrets.set(name, &label, &value, &key).await?;
    if let Some(file) = state.key_file().filter(|_| state.store_is_named) {
        eprintln!(
            "trapeze: the secret is encrypted with the key in {file:?}, so the proxies need that key too"
        );
    }
    if usage == Some(None) {
        crate::print(format_args!(
            "The secret is set, but the policy does not use it. Write {{secret:{name}}} in an origin's headers, or add [secrets.{name}]."
        ))?;
    }
    Ok(())
}

async fn list(secrets: &Secrets, name: Option<String>, label: Option<String>) -> Result<()> {
    let fits =
        |wanted: &Option<String>, found: &String| wanted.as_ref().is_none_or(|it| it == found);
    for (its_name, its_label) in secrets.list().await? {
        let its_label = its_label.to_string();
        if fits(&name, &its_name) && fits(&label, &its_label) {
            crate::print(crate::columns(&[&its_name, &its_label]))?;
        }
    }
    Ok(())
}

/// Removes a secret. It needs no policy, as the policy may no longer have the label.
async fn remove(secrets: &Secrets, named: &Named) -> Result<()> {
    let name = named.name()?;
    let label = StoredLabel::from(named.label.clone().unwrap_or_default());
    let owner = named.label.as_deref().unwrap_or("the deployment");
    ensure!(
        secrets.remove(name, &label).await?,
        "{owner} has no secret {name:?}; `trapeze secret list` shows those that there are"
    );
    Ok(())
}

impl Named {
    /// Checks the arguments, and returns the name. No error quotes it, as it could be `NAME=VALUE`.
    fn name(&self) -> Result<&str> {
        ensure!(
            self.value.is_empty(),
            "give only the secret's name; `set` reads the value from standard input, as other users can see arguments"
        );
        ensure!(is_secret_name(&self.name), SECRET_NAME_RULE);
        ensure!(
            self.label.as_deref() != Some(""),
            "--label is empty; leave it out for the deployment's secret"
        );
        Ok(&self.name)
    }

    fn policy(&self) -> Result<Policy> {
        Subject::named(self.policy.clone()).load()
    }
}
