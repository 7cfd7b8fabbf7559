//! `trapeze init`: writes a starter application.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;

#[derive(Args)]
pub struct Arguments {
    /// The folder to write it in
    #[arg(default_value = ".")]
    app: PathBuf,
}

pub fn execute(arguments: &Arguments) -> Result<ExitCode> {
    for file in trapeze_application::init::write(&arguments.app)? {
        crate::print(format_args!("wrote {}", file.display()))?;
    }
    crate::print(
        "\nIn that folder, run `trapeze dev`, and then:\n\n  \
         token=$(trapeze token --policy policy.toml --label user:alice)\n  \
         curl -H \"Authorization: Bearer $token\" -d text=hello \
         http://127.0.0.1:3233/api/v1/web/guest/default/notes",
    )?;
    Ok(ExitCode::SUCCESS)
}
