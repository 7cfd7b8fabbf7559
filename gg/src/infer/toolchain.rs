//! Finds the real tools, and the programs and libraries that a compiler would use.

use std::env;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::Call;
use crate::Hash;
use crate::storage::Storage;

pub(crate) fn find(name: &str, search_path: &OsStr) -> Result<PathBuf> {
    let is_program = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|it| it.is_file() && it.mode() & 0o111 != 0)
    };
    let found = env::split_paths(search_path)
        .map(|folder| folder.join(name))
        .find(is_program);
    found.with_context(|| format!("there is no {name} on PATH"))
}

impl Call {
    /// Makes a command that runs the real compiler.
    pub(super) fn real(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.env("PATH", &self.search_path).stdin(Stdio::null());
        command
    }

    /// Finds one of the programs that the compiler runs, such as `cc1`.
    pub(super) fn helper(&self, name: &str) -> Result<PathBuf> {
        let answer = self.ask(&format!("-print-prog-name={name}"))?;
        match Path::new(&answer).is_absolute() {
            true => Ok(answer.into()),
            false => find(&answer, &self.search_path),
        }
    }

    /// Finds the system's library or start file of this name, if it has one.
    pub(super) fn system_file(&self, name: &str) -> Result<Option<PathBuf>> {
        let answer = PathBuf::from(self.ask(&format!("-print-file-name={name}"))?);
        Ok(Some(answer).filter(|path| path.is_absolute() && path.is_file()))
    }

    /// Asks the compiler for a path with a `-print-…` option. The answer is remembered for as long
    /// as the compiler is the same file.
    fn ask(&self, question: &str) -> Result<String> {
        let compiler = self.program.metadata()?;
        let identity = (&self.program, compiler.ino(), compiler.ctime(), question);
        let key = format!("answers/{}", Hash::of(format!("{identity:?}").as_bytes())?);
        if let Some(known) = self.workspace.recall(&key)? {
            return Ok(String::from_utf8(known)?);
        }
        let output = self.real().arg(question).output()?;
        ensure!(
            output.status.success(),
            "the compiler does not answer {question}"
        );
        let answer = String::from_utf8(output.stdout)?.trim_end().to_owned();
        // A library that is not there may be installed later.
        if answer.starts_with('/') || question.starts_with("-print-prog-name") {
            self.workspace.remember(&key, answer.as_bytes())?;
        }
        Ok(answer)
    }
}
