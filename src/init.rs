//! `trapeze init`: writes a starter application.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use trapeze_application::init::{self, EDITOR_SETTINGS, TYPES};

#[derive(Args)]
pub struct Arguments {
    /// The folder to write it in
    #[arg(default_value = ".")]
    app: PathBuf,
}

pub fn execute(arguments: &Arguments) -> Result<ExitCode> {
    let files = init::write(&arguments.app)?;
    for file in &files {
        crate::print(format_args!("wrote {}", file.display()))?;
    }
    if !files.iter().any(|file| file.ends_with(EDITOR_SETTINGS)) {
        crate::print(format_args!(
            "kept your {EDITOR_SETTINGS}; for the types, add \"paths\": {{ \"trapeze\": [\"./{TYPES}\"] }} \
             to its compilerOptions"
        ))?;
    }
    crate::print(
        "\nIn that folder, `node --test` runs the tests. To try it yourself, run `trapeze dev`, and then:\n\n  \
         token=$(trapeze token --label member:acme/alice)\n  \
         curl -H \"Authorization: Bearer $token\" -d text=hello \
         http://127.0.0.1:3233/api/v1/web/guest/default/notes/acme",
    )?;
    Ok(ExitCode::SUCCESS)
}
