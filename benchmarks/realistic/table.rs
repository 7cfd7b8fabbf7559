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

fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|it| it.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

fn worst(ratios: &[f64]) -> f64 {
    ratios.iter().copied().fold(0.0, f64::max)
}

pub fn targets(all: &[Measured]) -> Vec<Target> {
    let (short, long): (Vec<_>, Vec<_>) = all.iter().partition(|it| it.back_to_back.is_some());
    let spaced = |actions: &[&Measured], which| {
        Vec::from_iter(actions.iter().map(|it| p50(&it.spaced, which)))
    };
    let back_to_back = |ratio: fn(&[Row]) -> f64| {
        Vec::from_iter(
            short
                .iter()
                .flat_map(|it| &it.back_to_back)
                .map(|it| ratio(it)),
        )
    };
    let mean = (geometric_mean as fn(&[f64]) -> f64, "geometric mean");
    let worst = (worst as fn(&[f64]) -> f64, "the worst action");
    let rows = [
        (
            "Realistic actions, 40 ms apart",
            "p50",
            spaced(&short, WARM),
            mean,
            1.2,
        ),
        (
            "Realistic actions, 40 ms apart",
            "p50",
            spaced(&short, WARM),
            worst,
            1.6,
        ),
        (
            "The same without `warmup.json`",
            "p50",
            spaced(&short, COLD),
            mean,
            2.0,
        ),
        (
            "Realistic actions, back to back",
            "time",
            back_to_back(time),
            mean,
            2.5,
        ),
        (
            "Realistic actions, back to back",
            "CPU",
            back_to_back(cpu),
            mean,
            3.0,
        ),
        (
            "Actions of 100 ms or more",
            "p50",
            spaced(&long, WARM),
            mean,
            1.03,
        ),
    ];
    let measured = rows.into_iter().filter(|row| !row.2.is_empty());
    let target = |(subject, figure, ratios, (sum_up, how), most): (
        &str,
        _,
        Vec<_>,
        (fn(&[f64]) -> f64, _),
        f64,
    )| Target {
        subject: format!("{subject}, {how}"),
        goal: format!("{figure} at most {most}× the stock runtime"),
        measured: format!("{:.2}×", sum_up(&ratios)),
        is_met: sum_up(&ratios) <= most,
    };
    measured.map(target).collect()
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
