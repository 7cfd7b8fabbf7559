//! Python actions, which the runner in `proxy/python` loads before their request comes.

mod bytecode;
mod files;
mod source;

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use trapeze_sandbox::Command;

use super::output::OutputReader;
use super::runner::{self, RunnerOutput};
use super::{Delivery, Language, Launch, Program, Runner, Sample, StockRuntime, Variables};
use crate::error::ActivationError;
use crate::settings::Settings;

const ENTRY_FILE: &str = "__main__.py";
/// The first of these that exists is the interpreter, unless the operator names one. A version manager's
/// Python on the path lies where actions cannot read.
const USUAL_PLACES: [&str; 2] = ["/usr/local/bin/python3", "/usr/bin/python3"];
/// This folder in the runtime folder holds the runner and the `trapeze` package.
const PACKAGES: &str = "python";

pub(super) struct Python;

impl Language for Python {
    fn name(&self) -> &'static str {
        "python"
    }

    fn recognises(&self, code: Sample<'_>) -> bool {
        match code {
            Sample::Source(text) => source::is_python(text),
            Sample::Script(text) => source::only_defines_main(text),
            Sample::Folder(folder) => folder.join(ENTRY_FILE).is_file(),
            Sample::Executable => false,
        }
    }

    fn file_names(&self) -> &'static [&'static str] {
        &[ENTRY_FILE]
    }

    fn needs_utf8(&self, file: &Path) -> bool {
        file.extension().is_some_and(|extension| extension == "py")
    }

    fn does_without_link(&self, link: &Path, target: &Path) -> bool {
        // These lead to the interpreter of the machine on which the environment was made.
        let is_in_environment = ["virtualenv/bin", ".venv/bin", "venv/bin"]
            .iter()
            .any(|folder| link.starts_with(folder));
        is_in_environment && target.is_absolute()
    }

    fn finish_unpacking(&self, folder: &Path) -> io::Result<()> {
        bytecode::restore_odd_seconds(folder)
    }

    fn find_interpreter(&self, settings: &Settings) -> anyhow::Result<Option<PathBuf>> {
        let Some(named) = &settings.python else {
            let found = USUAL_PLACES.iter().map(Path::new).find(|it| it.is_file());
            return Ok(found.map(Path::canonicalize).transpose()?);
        };
        let real = named.canonicalize();
        let real = real.with_context(|| format!("--python: cannot find {named:?}"))?;
        ensure!(
            self.libraries(&real).is_some(),
            "--python: {named:?} has no lib folder beside its own; name the interpreter, and not a launcher"
        );
        Ok(Some(real))
    }

    fn libraries(&self, interpreter: &Path) -> Option<PathBuf> {
        Some(interpreter.parent()?.with_file_name("lib")).filter(|it| it.is_dir())
    }

    fn runtime_files(&self) -> &'static [(&'static str, &'static [u8])] {
        files::RUNTIME_FILES
    }

    fn set_variables(&self, variables: &mut Variables, runtime_folder: &Path) {
        let mut path = runtime_folder.join(PACKAGES).to_string_lossy().into_owned();
        path.extend(variables.get("PYTHONPATH").map(|more| format!(":{more}")));
        variables.insert("PYTHONPATH".into(), path);
    }

    fn runner(&self) -> Option<&dyn Runner> {
        Some(self)
    }

    fn deliver(
        &self,
        _: &Launch<'_>,
        _: &Program,
        parameters: String,
        variables: Variables,
    ) -> Delivery {
        Delivery::Message(runner::run_message(&variables, &parameters))
    }

    fn output_reader(&self) -> Box<dyn OutputReader> {
        Box::new(RunnerOutput::new(None))
    }

    fn stock_runtime(&self) -> StockRuntime {
        // The stock runtime passes any value on. It is refused here as it is for Node.
        StockRuntime {
            bad_argument_status: 403,
            bad_argument_ends_log: false,
            empty_code: None,
        }
    }
}

impl Runner for Python {
    fn command(&self, launch: &Launch<'_>, as_template: bool) -> Result<Command, ActivationError> {
        let missing = "Python is not installed; install python3, or name it with --python";
        let python = launch.interpreter;
        let python = python.ok_or_else(|| ActivationError::NotStarted(missing.into()))?;
        let runner = launch.runtime_folder.join(PACKAGES).join("_start.py");
        // It writes no bytecode, holds back no output, and takes all text for UTF-8.
        let mut arguments = Vec::from(["-B", "-u", "-Xutf8"].map(String::from));
        arguments.push(runner.to_string_lossy().into());
        arguments.extend(as_template.then(|| "template".into()));
        let mut environment = launch.environment.clone();
        if as_template {
            // The C library then keeps the memory that samples have freed, so copies can get those pages ahead.
            let kept = (launch.limits.memory.0 / 16).min(32 << 20);
            environment.insert("MALLOC_MMAP_THRESHOLD_".into(), kept.to_string());
            environment.insert("MALLOC_TRIM_THRESHOLD_".into(), (2 * kept).to_string());
        }
        Ok(Command {
            program: python.to_string_lossy().into(),
            arguments,
            environment,
            directory: launch.code_folder.to_string_lossy().into(),
            keep_channel: true,
        })
    }
}
