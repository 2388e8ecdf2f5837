//! Finds overlapping molecules on a grid four times as fine as the camera's, beside the wide-field image.
//!
//! `cargo run --release --example localisation_microscopy` writes `out/localisation_microscopy.png`.

mod common;

use std::f64::consts::TAU;

use common::images::write_images;
use common::{Outcome, normal};
use fastrand::Rng;
use ndarray::ArrayD;
use ssnal::operators::{Boundary, binning, convolution};
use ssnal::{BatchItem, Problem, Psf, Settings, Status};

const ZOOM: usize = 4;
const SIDE: usize = 32 * ZOOM;
/// The blur's standard deviation, in pixels of the fine grid.
const BLUR: f64 = 5.0;
const FRAMES: usize = 60;
const MOLECULES: usize = 12;
const PHOTONS: f64 = 3000.0;
const NOISE: f64 = 3.0;

fn main() -> Outcome {
    let (random, shape) = (&mut Rng::with_seed(1), [SIDE, SIDE]);
    let blur = convolution(&shape, Psf::gaussian(&[BLUR, BLUR])?.values(), Boundary::Zero)?;
    let microscope = binning(&shape, &[ZOOM, ZOOM])?.product(&blur)?;
    let scenes: Vec<_> = (0..FRAMES).map(|_| blinking(random)).collect();
    let mut record = |scene| Ok(microscope.apply_array(scene)?.mapv(|light| light + NOISE * normal(random)));
    let frames = scenes.iter().map(&mut record).collect::<Outcome<Vec<_>>>()?;

    let problem = Problem::new(microscope.clone(), &frames[0]).nonnegative(true).noise(NOISE);
    let items: Vec<_> = frames.iter().map(BatchItem::new).collect();
    let solutions = problem.batch(&items, &Settings::default().tol(1e-4))?;
    let converged = solutions.iter().filter(|solution| solution.status == Status::Converged).count();
    println!("{converged} of {FRAMES} frames converged");

    let found: Vec<_> = solutions.into_iter().map(|solution| solution.x).collect();
    let near = found.iter().zip(&scenes).map(|(found, scene)| light_near(scene, found)).sum::<f64>();
    let light = found.iter().map(|found| found.sum()).sum::<f64>();
    println!("{:.0}% of the light found lies within a fine pixel of a molecule", 100.0 * near / light);
    let [truth, wide_field, found] = [(scenes, 0.5), (frames, 1.0), (found, 0.5)].map(|(images, white)| {
        let sum = images[1..].iter().fold(images[0].clone(), |sum, image| sum + image);
        &sum / (white * sum.fold(0.0, |peak, &value| value.max(peak)))
    });
    write_images(
        "localisation_microscopy",
        &[("truth", &truth), ("wide field", &wide_field), ("lasso", &found)],
    )
}

/// The molecules that are lit in one frame, on two strands that wind around each other in a ring.
fn blinking(random: &mut Rng) -> ArrayD<f64> {
    let mut scene = ArrayD::zeros(vec![SIDE, SIDE]);
    for _ in 0..MOLECULES {
        let (angle, strand) = (TAU * random.f64(), if random.bool() { 1.0 } else { -1.0 });
        let radius = 0.33 * SIDE as f64 + strand * 4.0 * (3.0 * angle).sin();
        scene[[angle.sin(), angle.cos()].map(|along| (SIDE as f64 / 2.0 + radius * along) as usize)] +=
            PHOTONS;
    }
    scene
}

/// The light in `found` that is on or next to a molecule of `scene`.
fn light_near(scene: &ArrayD<f64>, found: &ArrayD<f64>) -> f64 {
    let centres = found.slice(ndarray::s![1..SIDE - 1, 1..SIDE - 1]);
    let around = scene.windows(vec![3, 3]).into_iter().zip(centres);
    around.filter(|(window, _)| window.sum() > 0.0).map(|(_, light)| light).sum()
}
