//! The results, as Markdown, beside the paper's figures and the targets.

use std::fmt;

#[derive(Default)]
pub struct Tables(Vec<(&'static [&'static str], Vec<Vec<String>>)>);

pub const FUNCTION_TIME: &[&str] = &[
    "Workload",
    "Activations",
    "Unprotected, ms",
    "Trapeze, ms",
    "Added to each, ms",
    "Overhead",
    "The paper",
    "Target",
    "",
];
pub const STORAGE: &[&str] = &[
    "Workload",
    "Unprotected, kB",
    "Trapeze, kB",
    "Overhead",
    "The paper",
    "Target",
    "",
];

pub enum Target {
    Percent(f64),
    MillisecondsEach(f64),
    None,
}

/// A `Pair` holds one figure of the same work on each side.
#[derive(Clone, Copy)]
pub struct Pair {
    pub plain: f64,
    pub trapeze: f64,
}

impl Pair {
    fn overhead(self) -> f64 {
        (self.trapeze / self.plain - 1.0) * 100.0
    }
}

pub fn verdict(is_met: bool) -> String {
    if is_met { "met" } else { "**missed**" }.into()
}

impl Target {
    fn cells(&self, overhead: f64, each: f64) -> [String; 2] {
        match *self {
            Self::Percent(most) => [format!("+{most}%"), verdict(overhead <= most)],
            Self::MillisecondsEach(most) => [format!("{most} ms each"), verdict(each <= most)],
            Self::None => Default::default(),
        }
    }
}

impl Tables {
    pub fn add(&mut self, heads: &'static [&'static str], row: Vec<String>) {
        eprintln!("  {}", row.join(" | "));
        match self.0.iter_mut().find(|(known, _)| *known == heads) {
            Some((_, rows)) => rows.push(row),
            None => self.0.push((heads, vec![row])),
        }
    }

    /// `time` is in milliseconds, for `count` activations.
    pub fn function_time(
        &mut self,
        name: &str,
        count: usize,
        time: Pair,
        paper: &str,
        target: &Target,
    ) {
        let each = (time.trapeze - time.plain) / count as f64;
        let mut row = vec![name.into(), count.to_string()];
        row.extend([time.plain, time.trapeze].map(|it| format!("{it:.0}")));
        row.extend([
            format!("{each:.1}"),
            format!("{:+.1}%", time.overhead()),
            paper.into(),
        ]);
        row.extend(target.cells(time.overhead(), each));
        self.add(FUNCTION_TIME, row);
    }

    /// `size` is in bytes.
    pub fn storage(&mut self, name: &str, size: Pair, paper: &str, target: &Target) {
        let mut row = vec![name.into()];
        row.extend([size.plain, size.trapeze].map(|it| format!("{:.0}", it / 1024.0)));
        row.extend([format!("{:+.2}%", size.overhead()), paper.into()]);
        row.extend(target.cells(size.overhead(), 0.0));
        self.add(STORAGE, row);
    }
}

impl fmt::Display for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (heads, rows) in &self.0 {
            writeln!(
                f,
                "| {} |\n|---|{}",
                heads.join(" | "),
                "--:|".repeat(heads.len() - 1)
            )?;
            for row in rows {
                writeln!(f, "| {} |", row.join(" | "))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
