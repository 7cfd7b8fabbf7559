//! Describes a build's call of a tool, from which a thunk is made.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::Workspace;

/// A `Call` describes one call that a build has made to a tool.
pub(super) struct Call {
    pub workspace: Workspace,
    /// The real tool is at this path.
    pub program: PathBuf,
    /// The tool was called by this name.
    pub name: String,
    pub folder: PathBuf,
    /// This is the value of `PATH` without the folder of stand-ins.
    pub search_path: OsString,
}

impl Call {
    /// Builds a command line from the tool's name and `arguments`.
    pub fn command(&self, arguments: impl IntoIterator<Item = String>) -> Vec<String> {
        [self.name.clone()].into_iter().chain(arguments).collect()
    }

    /// Turns an absolute path into the project into a relative one, which holds on any machine.
    pub fn portable(&self, path: &str) -> String {
        let root = &self.workspace.root;
        let (Ok(inside), Ok(here)) = (
            Path::new(path).strip_prefix(root),
            self.folder.strip_prefix(root),
        ) else {
            return path.into();
        };
        let shared = inside
            .iter()
            .zip(here)
            .take_while(|(one, other)| one == other)
            .count();
        let up = here.iter().skip(shared).map(|_| "..".as_ref());
        let relative: PathBuf = up.chain(inside.iter().skip(shared)).collect();
        match relative.to_string_lossy() {
            text if text.is_empty() || text.starts_with(['-', '@']) => format!("./{text}"),
            text => text.into(),
        }
    }
}
