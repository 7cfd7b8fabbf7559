//! Gives each contender turns, so that a slow spell of the machine falls on all of them.

use std::thread::sleep;
use std::time::Duration;

use crate::contenders::Contender;

/// Lets the last turn's clean-up finish, so that it is charged to its owner and slows nobody else.
const SETTLE: Duration = Duration::from_millis(30);

#[derive(Clone, Copy)]
pub struct Pace {
    /// Activations before any is measured.
    pub warm_up: usize,
    pub per_turn: usize,
    /// From one answer to the next request.
    pub gap: Duration,
}

/// Times are in milliseconds.
pub struct Row {
    pub name: &'static str,
    pub count: usize,
    pub p50: f64,
    pub p99: f64,
    /// Activations a second, when there are no gaps.
    pub throughput: Option<f64>,
    pub cpu: Option<f64>,
    pub memory_megabytes: Option<f64>,
}

pub fn interleave(
    mut contenders: Vec<Box<dyn Contender + '_>>,
    pace: Pace,
    rounds: usize,
) -> Vec<Row> {
    for contender in &mut contenders {
        for _ in 0..pace.warm_up.min(contender.most_per_turn()) {
            contender.activate();
        }
        contender.settle();
    }
    let mut times = vec![Vec::new(); contenders.len()];
    let mut cpu = vec![Some(Duration::ZERO); contenders.len()];
    for round in 0..rounds {
        for turn in 0..contenders.len() {
            // Nobody always follows the same one.
            let index = if round % 2 == 0 {
                turn
            } else {
                contenders.len() - 1 - turn
            };
            let contender = &mut contenders[index];
            // Back to back, the first would find a process made during the others' turns.
            let unmeasured = usize::from(pace.gap.is_zero() && pace.per_turn > 1);
            let before = contender.cpu_time();
            for _ in 0..unmeasured {
                contender.activate();
            }
            for _ in 0..pace.per_turn.min(contender.most_per_turn()) {
                sleep(pace.gap);
                times[index].push(contender.activate());
            }
            sleep(SETTLE);
            contender.settle();
            let used = contender
                .cpu_time()
                .zip(before)
                .map(|(now, then)| now.saturating_sub(then));
            let measured = pace.per_turn.min(contender.most_per_turn());
            let used =
                used.map(|used| used.mul_f64(measured as f64 / (measured + unmeasured) as f64));
            cpu[index] = cpu[index].zip(used).map(|(sum, used)| sum + used);
        }
    }
    let measured = contenders.iter().zip(times).zip(cpu);
    measured
        .map(|((contender, times), cpu)| summarise(&**contender, times, cpu, pace))
        .collect()
}

fn summarise(
    contender: &dyn Contender,
    mut times: Vec<Duration>,
    cpu: Option<Duration>,
    pace: Pace,
) -> Row {
    times.sort();
    let count = times.len();
    let milliseconds = |time: Duration| time.as_secs_f64() * 1000.0;
    let percentile = |percent: usize| milliseconds(times[(count * percent).div_ceil(100) - 1]);
    let total: Duration = times.iter().sum();
    Row {
        name: contender.name(),
        count,
        p50: percentile(50),
        p99: percentile(99),
        throughput: pace
            .gap
            .is_zero()
            .then(|| count as f64 / total.as_secs_f64()),
        cpu: cpu.map(|cpu| milliseconds(cpu) / count as f64),
        memory_megabytes: contender.memory_megabytes(),
    }
}
