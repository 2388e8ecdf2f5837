//! A loss and a penalty that the crate does not know: a sparse classifier with the squared hinge loss and
//! the reverse Huber penalty.
//!
//! `cargo run --release --example custom_model` prints a report.

mod common;

use common::{Outcome, normal, report, spikes};
use ndarray::{Array1, Array2};
use ssnal::losses::Loss;
use ssnal::operators::matrix;
use ssnal::{Folds, Lambdas, Penalty, Problem, Settings};

const SAMPLES: usize = 300;
const FEATURES: usize = 500;
const RELEVANT: usize = 8;

/// `½ max(0, 1 − b z)²` for labels `b = ±1`.
struct SquaredHinge;

impl Loss for SquaredHinge {
    fn value(&self, z: f64, b: f64) -> f64 {
        0.5 * self.slope(z, b).powi(2)
    }

    fn slope(&self, z: f64, b: f64) -> f64 {
        -b * (1.0 - b * z).max(0.0)
    }

    fn curvature(&self, z: f64, b: f64) -> f64 {
        f64::from(b * z < 1.0)
    }

    fn conjugate(&self, y: f64, b: f64) -> f64 {
        if b * y <= 0.0 { b * y + 0.5 * y * y } else { f64::INFINITY }
    }

    fn validate(&self, b: f64) -> Result<(), String> {
        if b.abs() == 1.0 {
            Ok(())
        } else {
            Err(format!("the squared hinge needs labels of -1 or 1, not {b}"))
        }
    }
}

/// `t` up to the knee and `(t² + knee²) / (2 knee)` beyond: l1 for small entries, ridge for large ones.
struct ReverseHuber {
    knee: f64,
}

impl Penalty for ReverseHuber {
    fn value(&self, t: f64) -> f64 {
        t + 0.5 * (t - self.knee).max(0.0).powi(2) / self.knee
    }

    fn slope(&self, t: f64) -> f64 {
        (t / self.knee).max(1.0)
    }

    fn curvature(&self, t: f64) -> f64 {
        f64::from(t > self.knee) / self.knee
    }

    fn prox(&self, v: f64, step: f64) -> f64 {
        (v - step).min(v / (1.0 + step / self.knee)).max(0.0)
    }

    fn conjugate(&self, s: f64) -> f64 {
        0.5 * self.knee * (s * s - 1.0).max(0.0)
    }
}

fn main() -> Outcome {
    let random = &mut fastrand::Rng::with_seed(4);
    let truth = Array1::from(spikes(random, FEATURES, RELEVANT));
    let mut draw = |count| {
        let features = Array2::from_shape_simple_fn((count, FEATURES), || normal(random));
        let labels = features.dot(&truth).mapv(|score: f64| (score + normal(random)).signum());
        (features, labels)
    };
    let ((features, labels), (new_features, new_labels)) = (draw(SAMPLES), draw(2000));

    let problem =
        Problem::new(matrix(&features)?, &labels).loss(SquaredHinge).penalty(ReverseHuber { knee: 0.3 });
    let lambdas = Lambdas::Geometric { count: 12, smallest_ratio: 0.02 };
    let solution = problem.cross_validate(&lambdas, Folds::default(), &Settings::default())?.solution;
    report(&solution);

    let found = solution.x.iter().zip(&truth).filter(|&(x, truth)| x * truth > 0.0).count();
    let scores = matrix(&new_features)?.apply_array(&solution.x)?;
    let right = scores.iter().zip(&new_labels).filter(|&(score, label)| score * label > 0.0).count();
    println!(
        "{found} of {RELEVANT} relevant features found; {right} of {} new samples classified right",
        scores.len()
    );
    Ok(())
}
