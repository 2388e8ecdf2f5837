//! Finds the events behind a slowly decaying trace, with an operator written here as a recurrence.
//!
//! `cargo run --release --example black_box` writes `out/black_box.png`.

mod common;

use common::{BLUE, GREY, ORANGE, Outcome, normal, relative_error, report, spikes, write_signals};
use ssnal::operators::adjoint_test;
use ssnal::{LinearOperator, OperatorError, Problem, Settings};

const LEN: usize = 2048;
const NOISE: f64 = 0.1;

/// `yᵢ = retention · yᵢ₋₁ + xᵢ`.
struct Decay {
    shape: [usize; 1],
    retention: f64,
}

impl Decay {
    fn accumulate<'a>(&self, pairs: impl Iterator<Item = (&'a f64, &'a mut f64)>) {
        let mut level = 0.0;
        for (input, output) in pairs {
            level = self.retention * level + input;
            *output = level;
        }
    }
}

impl LinearOperator for Decay {
    type Input = f64;
    type Output = f64;

    fn input_shape(&self) -> &[usize] {
        &self.shape
    }

    fn output_shape(&self) -> &[usize] {
        &self.shape
    }

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<(), OperatorError> {
        self.accumulate(x.iter().zip(y));
        Ok(())
    }

    /// The same recurrence, backwards in time.
    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result<(), OperatorError> {
        self.accumulate(y.iter().zip(x).rev());
        Ok(())
    }
}

fn main() -> Outcome {
    let decay = Decay { shape: [LEN], retention: 0.96 };
    println!("adjoint mismatch {:.0e}", adjoint_test(&decay)?);

    let random = &mut fastrand::Rng::with_seed(3);
    let events: Vec<f64> = spikes(random, LEN, 40).into_iter().map(f64::abs).collect();
    let mut trace = vec![0.0; LEN];
    decay.apply(&events, &mut trace)?;
    trace.iter_mut().for_each(|value| *value += NOISE * normal(random));

    let solution = Problem::new(decay, &trace).nonnegative(true).noise(NOISE).solve(&Settings::default())?;
    report(&solution);
    println!("relative error {:.3}", relative_error(&solution.x, &events));
    write_signals(
        "black_box",
        &[
            ("trace", ORANGE, trace),
            ("events", GREY, events),
            ("found", BLUE, solution.x.into_iter().collect()),
        ],
    )
}
