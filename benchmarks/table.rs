//! The results as Markdown, and each target beside its figure.

use crate::builds::BASELINE;
use crate::contenders::{
    ADAPTER, BARE, BUBBLEWRAP, NEW_PROCESS, PEER, PLAIN_FROM_NODE, PLAIN_SQL, REUSED, TRAPEZE,
    WITH_POLICY,
};
use crate::measure::Row;
use crate::workloads::Workload;

pub struct Target {
    pub subject: String,
    pub goal: String,
    pub measured: String,
    pub is_met: bool,
}

pub fn target(workload: Workload, rows: &[Row]) -> Vec<Target> {
    let find = |name| rows.iter().find(|row| row.name == name);
    let ours = find(TRAPEZE).unwrap();
    let time_against = |other: &Row, most: f64| Target {
        subject: workload.title().into(),
        goal: format!(
            "p50 {} {most}× {}",
            if most == 1.0 { "under" } else { "at most" },
            noun(other)
        ),
        measured: format!("{:.3}×", ours.p50 / other.p50),
        is_met: ours.p50 < most * other.p50,
    };
    let throughput_against = |other: &Row, least: f64| {
        let ratio = ours.throughput.unwrap() / other.throughput.unwrap();
        Target {
            subject: workload.title().into(),
            goal: format!("throughput at least {least}× {}", noun(other)),
            measured: format!("{ratio:.1}×"),
            is_met: ratio >= least,
        }
    };
    let warm = find(PEER).or(find(REUSED));
    let main = match workload {
        Workload::Cold => find(PEER).map(|peer| time_against(peer, 1.0)),
        Workload::Spaced => warm.map(|warm| time_against(warm, 1.5)),
        Workload::BackToBack => find(NEW_PROCESS).map(|new| throughput_against(new, 10.0)),
        Workload::Heavy => find(NEW_PROCESS).map(|new| throughput_against(new, 25.0)),
        Workload::Compute => warm.map(|warm| time_against(warm, 1.05)),
        Workload::Native => find(BUBBLEWRAP).map(|other| time_against(other, 1.0)),
        Workload::Gcc => find(BARE).map(|bare| time_against(bare, 1.02)),
        Workload::StoreGet | Workload::StorePut => {
            find(PLAIN_FROM_NODE).map(|plain| time_against(plain, 1.4))
        }
        Workload::PutObject => find(REUSED).map(|reused| time_against(reused, 2.5)),
        Workload::Realistic | Workload::Storage | Workload::Organisations | Workload::Memory => {
            None
        }
    };
    let policy = find(WITH_POLICY).map(|row| Target {
        subject: format!(
            "{}, with a policy, a token and a store read",
            workload.title()
        ),
        goal: "p50 at most 1 ms more".into(),
        measured: format!("{:+.2} ms", row.p50 - ours.p50),
        is_met: row.p50 - ours.p50 <= 1.0,
    });
    let in_rust = find(ADAPTER)
        .zip(find(PLAIN_SQL))
        .map(|(ours, plain)| Target {
            subject: format!("{}, both called from Rust", workload.title()),
            goal: "p50 at most 1.2× plain SQL".into(),
            measured: format!("{:.3}×", ours.p50 / plain.p50),
            is_met: ours.p50 <= 1.2 * plain.p50,
        });
    main.into_iter().chain(policy).chain(in_rust).collect()
}

fn noun(row: &Row) -> &'static str {
    match row.name {
        PEER => "the peer",
        REUSED => "a reused process",
        NEW_PROCESS => "a new process",
        PLAIN_FROM_NODE => "plain SQL from Node",
        BARE => "the bare command",
        other => other,
    }
}

pub fn of_targets(targets: &[Target]) -> String {
    let line = |target: &Target| {
        let verdict = if target.is_met { "met" } else { "**missed**" };
        format!(
            "| {} | {} | {} | {verdict} |\n",
            target.subject, target.goal, target.measured
        )
    };
    let lines: String = targets.iter().map(line).collect();
    format!("| Workload | Target | Measured | |\n|---|---|---|---|\n{lines}")
}

/// Divides each figure of this build by the baseline's. Without a baseline, the text is empty.
pub fn against_baseline(results: &[(&str, Vec<Row>)]) -> String {
    let mut lines = String::new();
    for (title, rows) in results {
        for ours in rows {
            let is_twin = |row: &&Row| row.name.strip_prefix(BASELINE) == Some(ours.name);
            let Some(theirs) = rows.iter().find(is_twin) else {
                continue;
            };
            let pairs = [Some((ours.p50, theirs.p50)), ours.cpu.zip(theirs.cpu)];
            let [p50, cpu] = pairs.map(|pair| {
                pair.map_or_else(String::new, |(ours, theirs)| {
                    format!("{:.3}×", ours / theirs)
                })
            });
            lines += &format!("| {title} | {} | {p50} | {cpu} |\n", ours.name);
        }
    }
    if lines.is_empty() {
        return lines;
    }
    format!("| Workload | Against the baseline | p50 | CPU |\n|---|---|--:|--:|\n{lines}\n")
}

pub fn of_results(results: &[(&str, Vec<Row>)]) -> String {
    let mut table = String::from(
        "| | Samples | p50, ms | p99, ms | Per second | CPU, ms | Memory, MB |\n|---|--:|--:|--:|--:|--:|--:|\n",
    );
    for (title, rows) in results {
        table += &format!("| **{title}** | | | | | | |\n");
        for row in rows {
            let figures = [
                Some(row.p50),
                Some(row.p99),
                row.throughput,
                row.cpu,
                row.memory_megabytes,
            ];
            let figures = figures.map(|figure| figure.map_or_else(String::new, three_digits));
            table += &format!(
                "| {} | {} | {} |\n",
                row.name,
                row.count,
                figures.join(" | ")
            );
        }
    }
    table
}

pub fn three_digits(value: f64) -> String {
    let decimals =
        usize::from(value < 100.0) + usize::from(value < 10.0) + usize::from(value < 1.0);
    format!("{value:.decimals$}")
}
