//! Splits one recording into tones, which are sparse under the DCT, and clicks, which are sparse in time.
//!
//! `cargo run --release --example source_separation` writes `out/source_separation.png`.

mod common;

use common::{BLUE, GREY, ORANGE, Outcome, normal, relative_error, report, spikes, write_signals};
use ssnal::operators::{dct, hstack, identity};
use ssnal::{Problem, Settings};

const LEN: usize = 1024;
const NOISE: f64 = 0.03;

fn main() -> Outcome {
    let random = &mut fastrand::Rng::with_seed(2);
    let synthesis = dct(&[LEN])?.adjoint();
    let mut spectrum = spikes(random, LEN / 8, 8);
    spectrum.resize(LEN, 0.0);
    let tones: Vec<f64> = synthesis.apply_array(&spectrum)?.iter().map(|value| 6.0 * value).collect();
    let clicks = spikes(random, LEN, 40);
    let recording: Vec<f64> =
        tones.iter().zip(&clicks).map(|(tone, click)| tone + click + NOISE * normal(random)).collect();

    // A = [synthesis, I] acts on the spectrum followed by the clicks.
    let dictionary = hstack(&[synthesis.clone(), identity(&[LEN])?])?;
    let solution =
        Problem::new(dictionary, &recording).estimate_noise().debias(true).solve(&Settings::default())?;
    report(&solution);
    println!("estimated noise {:.4} (truly {NOISE})", solution.noise.ok_or("the level is missing")?);

    let both: Vec<f64> = solution.debiased.into_iter().flatten().collect();
    let (found_tones, found_clicks) = (synthesis.apply_array(&both[..LEN])?, &both[LEN..]);
    println!(
        "relative error: tones {:.3}, clicks {:.3}",
        relative_error(&found_tones, &tones),
        relative_error(found_clicks, &clicks)
    );
    write_signals(
        "source_separation",
        &[
            ("recording", GREY, recording),
            ("tones", BLUE, found_tones.into_iter().collect()),
            ("clicks", ORANGE, found_clicks.to_vec()),
        ],
    )
}
