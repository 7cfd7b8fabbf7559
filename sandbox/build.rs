//! Compiles the Node addon, which the crate embeds.

use std::env;
use std::error::Error;
use std::path::PathBuf;

const SOURCES: [&str; 5] = [
    "addon/flags.c",
    "addon/fork.c",
    "addon/layout.c",
    "addon/loop.c",
    "addon/threads.c",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=addon");
    let addon = PathBuf::from(env::var("OUT_DIR")?).join("fork.node");
    let compiler = cc::Build::new()
        .opt_level(2)
        .debug(false)
        .pic(true)
        .try_get_compiler()?;
    // Binding at load saves every forked process from doing it.
    let flags = ["-shared", "-s", "-Wl,-Bsymbolic", "-Wl,-z,now", "-o"];
    let status = compiler
        .to_command()
        .args(flags)
        .arg(addon)
        .args(SOURCES)
        .status()?;
    if !status.success() {
        return Err(format!("cannot compile {SOURCES:?}: {status}").into());
    }
    Ok(())
}
