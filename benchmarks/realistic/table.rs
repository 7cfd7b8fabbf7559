//! The realistic actions' figures, each divided by the stock runtime's.

use super::Measured;
use crate::measure::Row;
use crate::table::{Target, three_digits};

const STOCK: usize = 0;
const WARM: usize = 1;
const COLD: usize = 2;

fn p50(rows: &[Row], which: usize) -> f64 {
    rows[which].p50 / rows[STOCK].p50
}

/// Divides the mean time of a request.
fn time(rows: &[Row]) -> f64 {
    rows[STOCK].throughput.unwrap() / rows[WARM].throughput.unwrap()
}

fn cpu(rows: &[Row]) -> f64 {
    rows[WARM].cpu.unwrap() / rows[STOCK].cpu.unwrap()
}

fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let logarithms = Vec::from_iter(ratios.map(f64::ln));
    let mean = logarithms.iter().sum::<f64>() / logarithms.len() as f64;
    (!logarithms.is_empty()).then(|| mean.exp())
}

pub fn targets(all: &[Measured]) -> Vec<Target> {
    let spaced = |is_long: bool, which| {
        let chosen = all
            .iter()
            .filter(move |it| it.back_to_back.is_none() == is_long);
        chosen.map(move |it| p50(&it.spaced, which))
    };
    let back_to_back = || all.iter().filter_map(|it| it.back_to_back.as_deref());
    let target = |subject: &str, figure: &str, ratio: Option<f64>, most: f64| {
        ratio.map(|ratio| Target {
            subject: subject.into(),
            goal: format!("{figure} at most {most}× the stock runtime"),
            measured: format!("{ratio:.2}×"),
            is_met: ratio <= most,
        })
    };
    let (apart, together) = (
        "Realistic actions, 40 ms apart",
        "Realistic actions, back to back",
    );
    let targets = [
        target(apart, "mean p50", geometric_mean(spaced(false, WARM)), 1.2),
        target(
            apart,
            "worst p50",
            spaced(false, WARM).reduce(f64::max),
            1.6,
        ),
        target(
            "The same without `warmup.json`",
            "mean p50",
            geometric_mean(spaced(false, COLD)),
            2.0,
        ),
        target(
            together,
            "mean time",
            geometric_mean(back_to_back().map(time)),
            2.5,
        ),
        target(
            together,
            "mean CPU",
            geometric_mean(back_to_back().map(cpu)),
            3.0,
        ),
        target(
            "Actions of 100 ms or more",
            "mean p50",
            geometric_mean(spaced(true, WARM)),
            1.03,
        ),
    ];
    targets.into_iter().flatten().collect()
}

pub fn of_results(all: &[Measured]) -> String {
    let mut table = String::from(
        "| Action | Stock, p50 in ms | Trapeze, p50 in ms | Ratio | Without `warmup.json` | Back to back, time | Back to back, CPU |\n\
         |---|--:|--:|--:|--:|--:|--:|\n",
    );
    for Measured {
        title,
        spaced,
        back_to_back,
    } in all
    {
        let [stock, ours] = [STOCK, WARM].map(|which| three_digits(spaced[which].p50));
        let (warm, cold) = (p50(spaced, WARM), p50(spaced, COLD));
        let both = |rows: &Vec<Row>| format!("{:.1}× | {:.1}×", time(rows), cpu(rows));
        let rest = back_to_back.as_ref().map_or(" | ".into(), both);
        table += &format!("| {title} | {stock} | {ours} | {warm:.2}× | {cold:.2}× | {rest} |\n");
    }
    table
}
