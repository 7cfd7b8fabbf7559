//! How much of each case study is there because of Trapeze, and how much is trusted.

use std::fs;
use std::process::Command;

use crate::support::Output;
use crate::tables::Tables;

const HEADS: &[&str] = &[
    "Case study",
    "Application",
    "Changed for labels",
    "Trusted",
    "Policy",
    "The paper's three",
];

/// A `Study` names the files whose lines are counted. Each list holds Git's path patterns.
struct Study {
    name: &'static str,
    application: &'static [&'static str],
    trusted: &'static [&'static str],
    policy: &'static str,
    paper: &'static str,
}

const STUDIES: [Study; 3] = [
    Study {
        name: "Retail",
        application: &[
            "examples/hello-retail/functions",
            "examples/hello-retail/workflows",
        ],
        trusted: &["examples/hello-retail/declassifiers"],
        policy: "examples/hello-retail/policy.toml",
        paper: "1,300, 3, 104",
    },
    Study {
        name: "gg",
        application: &["gg/src"],
        // All that `open_source` runs, though it shares most with the other actions.
        trusted: &["gg/src/service", "gg/src/wire.rs", "gg/src/hash.rs"],
        policy: "gg/service/policy.toml",
        paper: "8,800, 2, 94",
    },
    Study {
        name: "Images",
        application: &["examples/image-features/app/*.js"],
        trusted: &[],
        policy: "examples/image-features/app/policy.toml",
        paper: "95, 0, 0",
    },
];

/// Returns the matching files' lines that are neither blank nor a comment.
fn lines_of(patterns: &[&str]) -> Vec<String> {
    let repository = env!("CARGO_MANIFEST_DIR");
    let listed = |pattern| {
        let mut git = Command::new("git");
        Output::of(git.args(["-C", repository, "ls-files", pattern]), b"").success()
    };
    let names = patterns
        .iter()
        .copied()
        .map(listed)
        .collect::<Vec<_>>()
        .join("\n");
    let read = |name| fs::read_to_string(format!("{repository}/{name}")).unwrap();
    let text = names.lines().map(read).collect::<String>();
    let is_comment = |line: &str| {
        ["//", "/*", "* ", "*/", "# "]
            .iter()
            .any(|it| line.starts_with(it))
    };
    let lines = text.lines().map(str::trim);
    let code = lines.filter(|line| !line.is_empty() && *line != "*" && !is_comment(line));
    code.map(Into::into).collect()
}

pub fn count(tables: &mut Tables) {
    for study in STUDIES {
        let application = lines_of(study.application);
        let for_labels = ["raiseLabel(", "invoke('authorize'"];
        let changed =
            (application.iter()).filter(|line| for_labels.iter().any(|it| line.contains(it)));
        let counts = [
            application.len(),
            changed.count(),
            lines_of(study.trusted).len(),
            lines_of(&[study.policy]).len(),
        ];
        let mut row = vec![study.name.into()];
        row.extend(counts.map(|count| count.to_string()));
        row.push(study.paper.into());
        tables.add(HEADS, row);
    }
}
