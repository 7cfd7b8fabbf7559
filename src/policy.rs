//! `trapeze policy`, and the loading of a policy for the other subcommands.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use trapeze_application::deploy::stale_pins;
use trapeze_application::{App, MANIFEST};
use trapeze_monitor::State;
use trapeze_monitor::admin::orders::{LabelOrder, OrderError};
use trapeze_monitor::audit::Audit;
use trapeze_policy::{Edition, Label, Logins, Policy, Scope};
use trapeze_proxy::{Code, Settings};

#[derive(Subcommand)]
pub enum Command {
    /// Say whether a policy file, or a whole application, is valid
    Check(Subject),
    /// Let a policy take effect although it removes or reorders labels that stored data has
    Accept {
        #[command(flatten)]
        subject: Subject,

        /// Say what it does to the stored data, and exit with 1 if that needs accepting
        #[arg(long)]
        dry_run: bool,
    },
    /// Draw the labels, declassifiers and channels as SVG, on standard output
    Graph(Subject),
    /// Print the digest by which a policy pins a declassifier or granter
    Digest {
        /// The action's file, folder or archive
        code: PathBuf,

        /// A Node action's entry point
        #[arg(long, value_name = "NAME", default_value = "main")]
        main: String,
    },
    /// Say why data at one label does or does not flow to another. Exits with 1 if it does not, and with 2 on an error
    Explain {
        from: String,
        to: String,

        #[command(flatten)]
        subject: Subject,
    },
}

#[derive(Args)]
pub struct Subject {
    /// The policy file or an application's folder [default: --policy, else the current folder]
    #[arg(value_name = "FILE_OR_APP")]
    file: Option<PathBuf>,

    /// The same, as a flag
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

impl Subject {
    pub fn named(policy: Option<PathBuf>) -> Self {
        Self { file: None, policy }
    }

    fn path(&self) -> Result<PathBuf> {
        let named = self.file.clone().or_else(|| self.policy.clone());
        named.or_else(in_this_folder).context(
            "there is no application or policy.toml in this folder; name one with --policy",
        )
    }

    pub fn load(&self) -> Result<Policy> {
        load(&self.path()?)
    }

    /// Loads the policy, or gives the one that applies where there is none.
    pub fn load_if_any(&self) -> Result<Arc<Policy>> {
        match self.path() {
            Ok(path) => load_subject(&path),
            Err(_) => Ok(Arc::new(Policy::single_label())),
        }
    }
}

/// Reads a `--label`. An id may have any characters, so one that looks like a pattern only gets a warning.
pub fn one_label(policy: &Policy, text: &str) -> Result<Label> {
    let label = policy.label(text).context("--label")?;
    if text.contains(['*', '{']) {
        eprintln!("trapeze: --label is not a pattern, so {text:?} names one label only");
    }
    Ok(label)
}

/// Finds the manifest in the current folder, or else a `policy.toml` there.
pub fn in_this_folder() -> Option<PathBuf> {
    let names = [MANIFEST, "policy.toml"].map(PathBuf::from);
    names.into_iter().find(|name| name.exists())
}

/// Returns the policy file of the application at `path`, or `path` itself if it is not an application.
pub fn file_of(path: &Path) -> Result<PathBuf> {
    if !is_application(path) {
        return Ok(path.into());
    }
    let file = trapeze_application::load(path)?.policy_file;
    file.with_context(|| format!("the application {path:?} has no policy, and so no labels"))
}

/// Loads the policy from a policy file or an application's folder.
pub fn load(path: &Path) -> Result<Policy> {
    let file = file_of(path)?;
    let text = trapeze_common::text::read(&file)?;
    Ok(Policy::parse(&file.to_string_lossy(), &text)?)
}

/// Loads the policy from a policy file, or from an application once all of that has been checked.
fn load_subject(path: &Path) -> Result<Arc<Policy>> {
    match is_application(path) {
        true => Ok(trapeze_application::load(path)?.policy),
        false => load(path).map(Arc::new),
    }
}

fn is_application(path: &Path) -> bool {
    let is_toml = path.extension().is_some_and(|end| end == "toml");
    path.is_dir() && !is_toml || path.ends_with(MANIFEST)
}

/// Prepares the check of a policy file against the labels of stored data. A policy with no name is
/// known by its path. Links are not followed, as a mounted file's target may change.
pub fn label_order<'a>(
    file: &Path,
    policy: &'a Policy,
    state: &'a State,
) -> Result<LabelOrder<'a>> {
    Ok(LabelOrder {
        database: &state.database,
        owner: match policy.name() {
            Some(name) => format!("name {name}"),
            None => format!("file {}", std::path::absolute(file)?.display()),
        },
        policy,
    })
}

/// Checks a policy file that is about to take effect against the stored data, and records its label order.
pub async fn adopt(settings: &Settings) -> Result<()> {
    if let Some(file) = &settings.policy_file {
        label_order(file, &settings.policy, &settings.state)?
            .adopt()
            .await?;
    }
    Ok(())
}

async fn accept(path: &Path, is_dry_run: bool) -> Result<ExitCode> {
    let (state, app, policy);
    state = State::from_environment()?;
    let order = if is_application(path) {
        app = trapeze_application::load(path)?;
        app.label_order(&state)
    } else {
        policy = load(path)?;
        label_order(path, &policy, &state)?
    };
    let effects = match order.check().await {
        Ok(_) => None,
        Err(OrderError::Unaccepted { effects, .. }) => Some(effects),
        Err(OrderError::Damaged) if !is_dry_run => {
            Some("  - unknown: the earlier record is damaged\n".into())
        }
        Err(error) => return Err(error.into()),
    };
    if !is_dry_run {
        Audit(state.database.clone())
            .record_command("accept", "", "")
            .await?;
        order.accept().await?;
    }
    state.database.close().await;
    let verdict = if is_dry_run {
        "This was a dry run: it is not accepted."
    } else {
        "It is accepted."
    };
    crate::print(match &effects {
        Some(effects) => {
            format!("The policy changes labels that stored data has:\n{effects}{verdict}")
        }
        None => format!(
            "The policy of the {} changes nothing for the data in {}.",
            order.owner, state.database
        ),
    })?;
    Ok(crate::exit_code(!is_dry_run || effects.is_none()))
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Accept { subject, dry_run } => accept(&subject.path()?, dry_run).await,
        Command::Check(subject) => check(&subject.path()?),
        Command::Graph(subject) => {
            let policy = load_subject(&subject.path()?)?;
            crate::print(crate::policy_graph::svg(&policy)).map(|()| ExitCode::SUCCESS)
        }
        Command::Digest { code, main } => {
            crate::print(Code::Path(code).digest(&main)?).map(|()| ExitCode::SUCCESS)
        }
        Command::Explain { from, to, subject } => {
            let answer = subject
                .load()
                .and_then(|policy| explain(&policy, &policy.label(&from)?, &policy.label(&to)?));
            // A script must not take a misspelt label for a flow that is refused.
            Ok(answer.unwrap_or_else(|error| {
                crate::report(&error);
                ExitCode::from(2)
            }))
        }
    }
}

/// Returns the application beside a policy file, if the file is that application's policy.
fn application_of(file: &Path) -> Option<App> {
    let app = trapeze_application::load(&file.with_file_name(MANIFEST)).ok()?;
    let is_its_own = app.policy_file.as_ref()?.canonicalize().ok()? == file.canonicalize().ok()?;
    is_its_own.then_some(app)
}

fn check(file: &Path) -> Result<ExitCode> {
    let (policy, app) = match is_application(file) {
        true => trapeze_application::load(file).map(|app| (app.policy.clone(), Some(app)))?,
        false => (load(file)?.into(), application_of(file)),
    };
    let warnings = match app {
        _ if policy.pinned_actions().next().is_none() => Vec::new(),
        Some(app) => stale_pins(app, &State::from_environment()?).unwrap_or_else(|error| {
            vec![format!("a declassifier's digest is not checked: {error:#}")]
        }),
        None => vec![
            "the declassifiers' digests are not checked; name the application's folder for that"
                .into(),
        ],
    };
    for warning in warnings.into_iter().chain(policy.doubtful_flows()) {
        eprintln!("trapeze: {warning}");
    }
    let labels: Vec<String> = policy.declared().collect();
    let anonymous = match policy.logins() {
        Logins::Required if policy.edition() > Edition::First => {
            "are refused, unless an action or route has anonymous = true"
        }
        Logins::Required => "are refused",
        Logins::Optional | Logins::None => "run as public",
    };
    crate::print(format_args!("{} is valid.", file.display()))?;
    crate::print(format_args!("Labels: {}", labels.join(", ")))?;
    crate::print(format_args!("Anonymous callers {anonymous}."))?;
    let open = policy.left_open();
    if !open.is_empty() {
        eprintln!(
            "trapeze: this policy is in edition 1. With edition = 2 at its top, these would be closed:"
        );
        open.iter().for_each(|line| eprintln!("  - {line}"));
    }
    Ok(ExitCode::SUCCESS)
}

fn explain(policy: &Policy, from: &Label, to: &Label) -> Result<ExitCode> {
    let list = |scopes: &[Scope], separator| {
        let names: Vec<String> = scopes.iter().map(Scope::to_string).collect();
        names.join(separator)
    };
    let chain = policy.chain(from, to);
    crate::print(match &chain {
        Some(_) if from == to => format!("{from} flows to {to}: they are the same label."),
        Some(chain) => format!("{from} flows to {to}: {}", list(chain, " -> ")),
        None => {
            let why = match policy.chain(to, from) {
                Some(down) => format!("it is above it ({})", list(&down, " -> ")),
                None => "neither is above the other".into(),
            };
            let reach = list(&policy.above(from), ", ");
            format!("{from} does not flow to {to}: {why}.\n{from} flows only to: {reach}")
        }
    })?;
    Ok(crate::exit_code(chain.is_some()))
}
