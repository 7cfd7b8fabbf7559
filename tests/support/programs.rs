use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Output, zip};

const C_FLAGS: [&str; 6] = ["-O1", "-s", "-Wall", "-Wextra", "-Werror", "-pthread"];

/// Builds a C file of this repository, once for each version of it.
pub fn compile(source: &str) -> PathBuf {
    build_c(source, &[])
}

pub fn compile_library(source: &str) -> PathBuf {
    build_c(source, &["-shared", "-fPIC"])
}

/// Without cgo, so that it has Go's own resolver.
pub fn compile_go(source: &str) -> PathBuf {
    build(source, &[], |source, program| {
        let mut go = Command::new("go");
        go.env("CGO_ENABLED", "0")
            .args(["build", "-ldflags=-s", "-o"]);
        Output::of(go.arg(program).arg(source), b"").success();
    })
}

/// Gives the archive of a native action that runs the file's one class, with the system's Java.
pub fn compile_java(source: &str) -> PathBuf {
    build(source, &[], |source, archive| {
        let folder = archive.parent().unwrap();
        let mut javac = Command::new("/usr/bin/javac");
        Output::of(javac.arg("-d").arg(folder).arg(source), b"").success();
        let name = source.file_stem().unwrap().to_str().unwrap();
        let exec = format!("#!/bin/sh\nexec /usr/bin/java -XX:TieredStopAtLevel=1 {name} \"$@\"");
        let class = format!("{name}.class");
        let code = fs::read(folder.join(&class)).unwrap();
        fs::write(archive, zip(&[("exec", exec.into()), (&class, code)])).unwrap();
    })
}

fn build_c(source: &str, flags: &[&str]) -> PathBuf {
    build(source, flags, |source, program| {
        let mut cc = Command::new("cc");
        cc.args(C_FLAGS).arg("-o").arg(program).arg(source);
        Output::of(cc.args(flags), b"").success();
    })
}

/// `make` is given the source and the file to make.
fn build(source: &str, flags: &[&str], make: impl FnOnce(&Path, &Path)) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(source);
    let mut version = DefaultHasher::new();
    (fs::read(&source).unwrap(), flags).hash(&mut version);
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("c-{:x}", version.finish()));
    let program = folder.join(source.file_stem().unwrap());
    fs::create_dir_all(&folder).unwrap();
    let lock = fs::File::open(&folder).unwrap();
    lock.lock().unwrap();
    if !program.exists() {
        make(&source, &program);
    }
    program
}
