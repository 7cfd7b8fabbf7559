//! Everything that depends on the language in which an action is written.
//!
//! To add a language, implement [`Language`] in a new file and list it in [`ALL`].

mod native;
mod node;
mod output;
mod python;
pub(crate) mod runner;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use trapeze_sandbox::Command;

use crate::error::ActivationError;
use crate::settings::{Limits, Settings};
pub(crate) use output::{Message, OutputReader, Source};

/// These are the supported languages. The first that recognises an action's code gets it.
pub(crate) const ALL: &[&dyn Language] = &[&native::Native, &node::Node, &python::Python];

/// This language gets the code that no other recognises, and is started while there is no action yet.
pub(crate) const DEFAULT: &dyn Language = &node::Node;

/// This language gets a script that no other recognises.
const FOR_SCRIPTS: &dyn Language = &native::Native;

/// `Variables` holds a process's environment variables, by name.
pub(crate) type Variables = BTreeMap<String, String>;

/// A `Language` says how one kind of action is recognised, installed, started and heard from.
///
/// The sandbox is laid out before the action is known, and an action may start a program in another
/// language. So every sandbox gets the interpreter, files and variables of all the languages.
pub(crate) trait Language: Sync {
    /// Gives the name that tells this language from the others.
    fn name(&self) -> &'static str;

    /// Says whether the code is in this language.
    fn recognises(&self, code: Sample<'_>) -> bool;

    /// Gives the names under which an action of a single file is installed.
    fn file_names(&self) -> &'static [&'static str];

    /// Says whether a file of this name must be converted if it was saved as UTF-16.
    fn needs_utf8(&self, _file: &Path) -> bool {
        false
    }

    /// Says whether a link that leads out of an action's folder is left out, instead of being refused.
    fn does_without_link(&self, _link: &Path, _target: &Path) -> bool {
        false
    }

    /// Adjusts the files that have been unpacked in `folder`, before they are moved into place.
    fn finish_unpacking(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }

    /// Lets the code in `code_folder` import the client library. `runtime_folder` is the path that
    /// the action sees.
    fn link_library(&self, _code_folder: &Path, _runtime_folder: &Path) {}

    /// Names the entry that [`link_library`](Self::link_library) may add to the code folder.
    fn library_entry(&self) -> Option<&'static str> {
        None
    }

    /// Finds the interpreter, if the language has one and it is installed.
    fn find_interpreter(&self, _settings: &Settings) -> anyhow::Result<Option<PathBuf>> {
        Ok(None)
    }

    /// Names the folder that the interpreter cannot start without, if that may lie outside the system's.
    fn libraries(&self, _interpreter: &Path) -> Option<PathBuf> {
        None
    }

    /// Names the folder in which the Trapeze image provides packages.
    fn image_packages(&self) -> Option<&'static Path> {
        None
    }

    /// Gives the path and content of each file that belongs in the sandbox's runtime folder.
    fn runtime_files(&self) -> &'static [(&'static str, &'static [u8])] {
        &[]
    }

    /// Sets the variables that the interpreter needs. `variables` holds the inherited ones.
    fn set_variables(&self, _variables: &mut Variables, _runtime_folder: &Path) {}

    /// Gives the runner, if the action can be loaded before its request comes.
    fn runner(&self) -> Option<&dyn Runner> {
        None
    }

    /// Says how a ready process is given its request. `variables` are those of this request alone.
    fn deliver(
        &self,
        launch: &Launch<'_>,
        program: &Program,
        parameters: String,
        variables: Variables,
    ) -> Delivery;

    /// Makes the reader that finds the result in one process's output.
    fn output_reader(&self) -> Box<dyn OutputReader>;

    /// Describes the platform's own runtime for this language, which Trapeze imitates.
    fn stock_runtime(&self) -> StockRuntime;
}

/// A `Runner` is a program that loads an action and then waits for its request. It speaks the
/// protocol of [`runner`].
pub(crate) trait Runner {
    /// Gives the command that starts the runner. With `as_template`, it prepares to be forked.
    fn command(&self, launch: &Launch<'_>, as_template: bool) -> Result<Command, ActivationError>;
}

/// A `Sample` is what a language is shown of an action's code, in order to recognise it.
#[derive(Clone, Copy)]
pub(crate) enum Sample<'a> {
    /// The code is an ELF file.
    Executable,
    /// The code is a script that begins with `#!`.
    Script(&'a str),
    /// The code is one file of source text.
    Source(&'a str),
    /// The code is the content of this folder.
    Folder(&'a Path),
}

/// A `CodeKind` says in which language an action is written, and how it was packaged.
#[derive(Clone, Copy)]
pub(crate) struct CodeKind {
    pub language: &'static dyn Language,
    /// This says whether the code came as one file, and not as an archive or a folder.
    pub is_single_file: bool,
}

/// A `Program` is installed code, with all that a process needs to know to load it.
pub(crate) struct Program {
    pub kind: CodeKind,
    /// This names the entry point.
    pub main: String,
    /// These variables came with the code, and the code may see them.
    pub variables: Variables,
    /// A template is warmed with these parameters. Each is a JSON object on one line.
    pub samples: Vec<String>,
}

/// A `Launch` describes the sandbox to a language. Its paths are those that the action sees.
pub(crate) struct Launch<'a> {
    pub code_folder: &'a Path,
    pub runtime_folder: &'a Path,
    /// This is what [`Language::find_interpreter`] found.
    pub interpreter: Option<&'a Path>,
    /// Every process starts with these variables.
    pub environment: &'a Variables,
    pub limits: &'a Limits,
}

/// A `Delivery` is the way in which a request reaches a ready process.
pub(crate) enum Delivery {
    /// The process's runner is sent this message.
    Message(Vec<u8>),
    /// The process executes this command, with this standard input.
    Execute { command: Command, stdin: Vec<u8> },
}

/// A `StockRuntime` lists the points on which the platform's own runtimes differ from each other.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StockRuntime {
    /// Parameters that are neither an object nor an array are refused with this HTTP status.
    pub bad_argument_status: u16,
    /// This says whether that refusal ends an activation in the log.
    pub bad_argument_ends_log: bool,
    /// This replaces a built-in action when empty code is given. Without it, empty code is refused.
    pub empty_code: Option<&'static str>,
}

impl CodeKind {
    /// Asks each language in turn whether it recognises the code.
    pub fn of(code: Sample<'_>) -> Self {
        let found = ALL.iter().find(|language| language.recognises(code));
        let (found, is_single_file) = match code {
            Sample::Script(_) => (found.or(Some(&FOR_SCRIPTS)), true),
            // A single file is packed with its samples under the names that it is installed with.
            Sample::Folder(folder) => {
                let is_there = |name: &&str| folder.join(name).is_file();
                let is_packed = found.is_none() && DEFAULT.file_names().iter().all(is_there);
                (found, is_packed)
            }
            _ => (found, true),
        };
        Self {
            language: found.copied().unwrap_or(DEFAULT),
            is_single_file,
        }
    }
}
