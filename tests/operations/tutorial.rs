//! Runs the tutorial's commands in one shell. In a `console` block, what follows each must be its output.

use std::path::Path;
use std::process::Command;

use crate::support::{Home, Output, clients_folder, free_port};

const TUTORIAL: &str = include_str!("../../docs/tutorial.md");
const NEXT: &str = "<next>";

/// `…` stands for any text.
fn matches(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else {
        return pattern == text;
    };
    let any_ending = |text: &str| {
        text.char_indices()
            .any(|(at, _)| matches(rest, &text[at..]))
    };
    text.strip_prefix(start).is_some_and(any_ending)
}

#[test]
fn the_tutorial_does_what_it_says() {
    // The tests send nothing to a registry, so the package comes from their own clients.
    let clients = clients_folder();
    let npm = format!(
        "npm() {{ export TRAPEZE_READ={clients} NODE_PATH={clients}/node_modules TRAPEZE_PASS_ENV=NODE_PATH; }}"
    );
    let mut script =
        format!("set -e; trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT; {npm}\n");
    let (text, mut steps) = (
        TUTORIAL.replace("3233", &free_port().to_string()),
        Vec::new(),
    );
    for block in text.split("```").skip(1).step_by(2) {
        match block.strip_prefix("sh\n") {
            Some(commands) => script += &format!("{{ {commands} }} >&2\n"),
            None => {
                for step in block.strip_prefix("console").unwrap().split("\n$ ").skip(1) {
                    let (command, output) = step.split_once('\n').unwrap_or((step, ""));
                    script += &format!("{command}\necho '{NEXT}'\n");
                    steps.push((command, output.trim()));
                }
            }
        }
    }
    let home = Home::new();
    let binaries = Path::new(env!("CARGO_BIN_EXE_trapeze")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("timeout");
    shell
        .args(["120", "bash", "-c", &script])
        .env_clear()
        .env("PATH", path);
    let printed = Output::of(shell.current_dir(home.path("")), b"").success();
    let outputs: Vec<_> = printed.split_terminator(NEXT).map(str::trim).collect();
    assert!(steps.len() > 10 && outputs.len() == steps.len());
    for ((command, expected), output) in steps.into_iter().zip(outputs) {
        assert!(
            matches(expected, output),
            "{command}\n  gives {output}\n  and not {expected}"
        );
    }
}
