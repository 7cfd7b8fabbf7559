use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::Output;

/// Builds a C file of this repository, once for each version of it.
pub fn compile(source: &str) -> PathBuf {
    build(source, &[])
}

pub fn compile_library(source: &str) -> PathBuf {
    build(source, &["-shared", "-fPIC"])
}

fn build(source: &str, flags: &[&str]) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(source);
    let mut version = DefaultHasher::new();
    (fs::read(&source).unwrap(), flags).hash(&mut version);
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("c-{:x}", version.finish()));
    let program = folder.join(source.file_stem().unwrap());
    fs::create_dir_all(&folder).unwrap();
    let lock = fs::File::open(&folder).unwrap();
    lock.lock().unwrap();
    if !program.exists() {
        let mut cc = Command::new("cc");
        cc.args(["-O1", "-s", "-Wall", "-Wextra", "-Werror", "-pthread", "-o"]);
        Output::of(cc.arg(&program).arg(source).args(flags), b"").success();
    }
    program
}
