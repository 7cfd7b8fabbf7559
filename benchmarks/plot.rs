//! Latencies as an SVG picture, on one logarithmic axis.

use crate::builds::BASELINE;
use crate::contenders::TRAPEZE;
use crate::measure::Row;
use crate::table::three_digits;

const WIDTH: f64 = 860.0;
const LINE: f64 = 18.0;
const AXIS_START: f64 = 320.0;
const DECADE: f64 = 88.0;
const TICKS: [(f64, &str); 6] = [
    (0.01, "0.01 ms"),
    (0.1, "0.1 ms"),
    (1.0, "1 ms"),
    (10.0, "10 ms"),
    (100.0, "100 ms"),
    (1000.0, "1 s"),
];

fn position(milliseconds: f64) -> f64 {
    AXIS_START + DECADE * (milliseconds / TICKS[0].0).log10().max(0.0)
}

pub fn draw(results: &[(&str, Vec<Row>)]) -> String {
    let (mut marks, mut y) = (String::new(), 2.0 * LINE);
    for (title, rows) in results {
        y += 1.6 * LINE;
        marks += &format!("<text x='10' y='{y:.0}' font-weight='bold'>{title}</text>\n");
        for row in rows.iter().filter(|row| !row.name.starts_with(BASELINE)) {
            y += LINE;
            marks += &draw_row(row, y);
        }
    }
    let height = y + LINE;
    let tick = |(time, text): (f64, &str)| {
        let x = position(time);
        format!(
            "<path d='M{x:.0} 44V{height:.0}' stroke='#ddd'/><text x='{x:.0}' y='38' text-anchor='middle'>{text}</text>\n"
        )
    };
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height:.0}' \
         font-family='sans-serif' font-size='12'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='10' y='18'>Time to the answer: the dot is p50, and its line ends at p99</text>\n{}{marks}</svg>\n",
        TICKS.map(tick).concat()
    )
}

fn draw_row(row: &Row, baseline: f64) -> String {
    let colour = if row.name.starts_with(TRAPEZE) {
        "#0b63c5"
    } else {
        "#666"
    };
    let (p50, p99, y) = (position(row.p50), position(row.p99), baseline - 4.0);
    format!(
        "<g fill='{colour}'><text x='22' y='{baseline:.0}'>{}</text>\
         <path d='M{p50:.1} {y:.0}H{p99:.1}' stroke='{colour}' stroke-width='2'/>\
         <circle cx='{p50:.1}' cy='{y:.0}' r='4'/><text x='{:.0}' y='{baseline:.0}'>{} ms</text></g>\n",
        row.name.replace('`', ""),
        p99 + 8.0,
        three_digits(row.p50),
    )
}
