//! `trapeze token`: prints a bearer token for some labels, or for a user.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use trapeze_monitor::State;
use trapeze_monitor::login::{password, token};
use trapeze_monitor::users::Users;
use trapeze_policy::Edition;

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    #[command(flatten)]
    policy: crate::policy::Subject,
    /// A label that the token grants. In edition 2 there may be several
    #[arg(long, required_unless_present = "user")]
    label: Vec<String>,
    /// The token's user, in edition 2. It then has their grants too, and can be revoked
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// How long the token works
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = crate::options::parse_time)]
    expires_in: Duration,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let policy = arguments.policy.load()?;
    let labels = crate::user::read_labels(&policy, &arguments.label).context("--label")?;
    if let Some(name) = &arguments.user {
        let has_users = policy.edition() > Edition::First;
        ensure!(
            has_users,
            "--user needs a policy that begins with edition = 2"
        );
        password::check_user_name(name).context("--user")?;
    }
    let (state, login) = (
        State::from_environment()?,
        token::login_for(arguments.user, &labels),
    );
    let token = token::issue(&state.key()?, &login, arguments.expires_in)?;
    if login.id.is_some() {
        let users = Users(state.database);
        let noted = users.remember_token(&login, arguments.expires_in).await;
        noted.context("a token with a user is noted in the store, so that it can be revoked")?;
        users.0.close().await;
    }
    crate::print(token)?;
    Ok(ExitCode::SUCCESS)
}
