//! Compares the product with the Lean model in `model/`, on generated cases. `scripts/test-model` builds the
//! model and runs this.
#![cfg(test)]

#[path = "../store/contents.rs"]
mod contents;
#[path = "../noninterference/random.rs"]
mod random;
#[path = "../support/mod.rs"]
mod support;

mod coverage;
mod decisions;
mod monitor;
mod oracle;
mod policies;
mod store;

use random::Random;

/// Gives the generator of one case. `TRAPEZE_MODEL_SEED` picks other cases than the usual ones.
fn random_for(case: usize) -> Random {
    let seed = std::env::var("TRAPEZE_MODEL_SEED").map_or(1, |it| it.parse().unwrap());
    Random::new(seed, case)
}
