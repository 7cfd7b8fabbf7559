//! Node actions, which the runner in `proxy/node` loads before their request comes.

mod binary;
mod files;

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use trapeze_sandbox::Command;

use super::output::OutputReader;
use super::runner::{self, RunnerOutput};
use super::{Delivery, Language, Launch, Program, Runner, Sample, StockRuntime, Variables};
use crate::error::ActivationError;
use crate::settings::Settings;

/// A folder with one of these at its root is a Node action.
const ENTRY_FILES: [&str; 4] = ["package.json", "index.js", "index.mjs", "index.cjs"];
const MODULES: &str = "node_modules";
/// Node has this many helper threads by default.
const MAX_HELPER_THREADS: usize = 4;

pub(super) struct Node;

impl Language for Node {
    fn name(&self) -> &'static str {
        "node"
    }

    fn recognises(&self, code: Sample<'_>) -> bool {
        match code {
            Sample::Folder(folder) => ENTRY_FILES.iter().any(|name| folder.join(name).is_file()),
            // Nothing marks source text as JavaScript. Node gets it as the default language.
            Sample::Source(_) | Sample::Script(_) | Sample::Executable => false,
        }
    }

    fn file_names(&self) -> &'static [&'static str] {
        // The runner finds out which of the two kinds of module a single source file is.
        &["action.cjs", "action.mjs"]
    }

    fn needs_utf8(&self, file: &Path) -> bool {
        let extension = file.extension().and_then(|extension| extension.to_str());
        matches!(extension, Some("js" | "cjs" | "mjs")) || file.ends_with("package.json")
    }

    fn link_library(&self, code_folder: &Path, runtime_folder: &Path) {
        // `NODE_PATH` serves `require`, but `import` looks only in `node_modules` folders.
        let modules = code_folder.join(MODULES);
        if fs::create_dir(&modules).is_ok() {
            let _ = fs::set_permissions(&modules, PermissionsExt::from_mode(0o755));
        }
        let library = runtime_folder.join(MODULES).join("trapeze");
        // This fails if the action brings its own copy or the folder is read-only, and neither matters.
        let _ = symlink(library, modules.join("trapeze"));
    }

    fn library_entry(&self) -> Option<&'static str> {
        Some(MODULES)
    }

    fn find_interpreter(&self, settings: &Settings) -> anyhow::Result<Option<PathBuf>> {
        binary::find(settings.node.as_deref())
    }

    fn image_packages(&self) -> Option<&'static Path> {
        Some(Path::new("/node_modules"))
    }

    fn runtime_files(&self) -> &'static [(&'static str, &'static [u8])] {
        files::RUNTIME_FILES
    }

    fn set_variables(&self, variables: &mut Variables, runtime_folder: &Path) {
        let mut modules = runtime_folder.join(MODULES).to_string_lossy().into_owned();
        modules.extend(variables.get("NODE_PATH").map(|more| format!(":{more}")));
        variables.insert("NODE_PATH".into(), modules);
        // Node then reads SSL_CERT_FILE when it first needs it. NODE_EXTRA_CA_CERTS slows every start.
        let mut options = String::from("--use-openssl-ca");
        options.extend(variables.get("NODE_OPTIONS").map(|more| format!(" {more}")));
        variables.insert("NODE_OPTIONS".into(), options);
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
        Box::new(RunnerOutput::new(Some(b"JavaScript heap out of memory")))
    }

    fn stock_runtime(&self) -> StockRuntime {
        StockRuntime {
            bad_argument_status: 403,
            bad_argument_ends_log: false,
            empty_code: None,
        }
    }
}

impl Runner for Node {
    fn command(&self, launch: &Launch<'_>, as_template: bool) -> Result<Command, ActivationError> {
        let missing = "Node is not on the PATH; install it, or name it with --node";
        let node = launch.interpreter;
        let node = node.ok_or_else(|| ActivationError::NotStarted(missing.into()))?;
        // V8 then collects garbage before the sandbox's limit is reached.
        let heap_megabytes = ((launch.limits.memory.0 >> 20) * 3 / 4).max(16);
        let runner = launch.runtime_folder.join("start.js");
        // Each activation starts the helpers again, so there are no more than could run beside it.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let helpers = (cores - 1).clamp(1, MAX_HELPER_THREADS);
        let mut arguments = vec![
            format!("--v8-pool-size={helpers}"),
            format!("--max-old-space-size={heap_megabytes}"),
            "--expose-gc".into(),
            runner.to_string_lossy().into(),
        ];
        let mut environment = launch.environment.clone();
        if as_template {
            // The addon works without being preloaded too, but forks then take longer.
            let addon = launch.runtime_folder.join("fork.node");
            if let Some(addon) = addon.to_str().filter(|it| !it.contains([' ', ':'])) {
                let others = environment.get("LD_PRELOAD").map(|it| format!(" {it}"));
                let all = format!("{addon}{}", others.unwrap_or_default());
                environment.insert("LD_PRELOAD".into(), all);
            }
            arguments.splice(
                ..0,
                [
                    // Every copy would compile again what V8 had discarded.
                    "--no-flush-bytecode".into(),
                    // Its timer runs out while the template waits, and each copy would begin a full collection.
                    "--no-memory-reducer".into(),
                ],
            );
            arguments.push("template".into());
        }
        Ok(Command {
            program: node.to_string_lossy().into(),
            arguments,
            environment,
            directory: launch.code_folder.to_string_lossy().into(),
            keep_channel: true,
        })
    }
}
