use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::Workspace;

/// A tool that a build has called.
pub(super) struct Call {
    pub workspace: Workspace,
    /// The real one.
    pub program: PathBuf,
    /// As it was called.
    pub name: String,
    pub folder: PathBuf,
    /// Without the stand-ins.
    pub search_path: OsString,
}

impl Call {
    /// With the name first.
    pub fn command(&self, arguments: impl IntoIterator<Item = String>) -> Vec<String> {
        [self.name.clone()].into_iter().chain(arguments).collect()
    }

    /// An absolute path into the project becomes a relative one, which holds anywhere.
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
