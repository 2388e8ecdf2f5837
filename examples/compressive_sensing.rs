//! Recovers a sparse signal from a quarter of its DCT coefficients, given only the noise level.
//!
//! `cargo run --release --example compressive_sensing` writes `out/compressive_sensing.png`.

mod common;

use common::{
    BLUE, GREY, ORANGE, Outcome, normal, partial_dct, relative_error, report, spikes, write_signals,
};
use ssnal::{Problem, Settings};

const LEN: usize = 4096;
const MEASUREMENTS: usize = 1024;
const SPIKES: usize = 120;
const NOISE: f64 = 0.01;

fn main() -> Outcome {
    let random = &mut fastrand::Rng::with_seed(1);
    let (truth, operator) = (spikes(random, LEN, SPIKES), partial_dct(random, MEASUREMENTS, LEN)?);
    let data = operator.apply_array(&truth)?.mapv(|clean| clean + NOISE * normal(random));

    let solution =
        Problem::new(operator.clone(), &data).noise(NOISE).debias(true).solve(&Settings::default())?;
    report(&solution);

    // The rows are orthonormal, so the adjoint gives the least-squares solution of least energy.
    let least_energy = operator.apply_adjoint_array(&data)?;
    let debiased = solution.debiased.ok_or("the refit is missing")?;
    for (name, x) in [("least energy", &least_energy), ("lasso", &solution.x), ("debiased", &debiased)] {
        println!("{name:12}  relative error {:.3}", relative_error(x, &truth));
    }
    write_signals(
        "compressive_sensing",
        &[
            ("truth", GREY, truth),
            ("least energy", ORANGE, least_energy.into_iter().collect()),
            ("debiased lasso", BLUE, debiased.into_iter().collect()),
        ],
    )
}
