//! Deconvolution of scenes whose truth is known.

use ndarray::{Array1, Array2, ArrayD, Axis, s, stack};
use ssnal_operators::{Boundary, convolution};

use super::{Basis, Deconvolution, Deconvolved, Psf};
use crate::{Settings, Status};

const PLACES: [[usize; 2]; 4] = [[10, 12], [30, 40], [30, 45], [50, 20]];
const FLUX: f64 = 2000.0;

fn psf() -> Psf {
    Psf::gaussian(&[1.5, 1.5]).unwrap()
}

fn points() -> ArrayD<f64> {
    Array2::from_shape_fn((64, 64), |(y, x)| if PLACES.contains(&[y, x]) { FLUX } else { 0.0 }).into_dyn()
}

/// The blurred scene over a background of 100, with nearly Gaussian noise.
fn record(scene: &ArrayD<f64>, psf: &Psf, noise: f64) -> ArrayD<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    let blurred =
        convolution(scene.shape(), psf.values(), Boundary::Zero).unwrap().apply_array(scene).unwrap();
    blurred.mapv(|light| light + 100.0 + noise * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0))
}

fn solve(deconvolution: Deconvolution, data: &ArrayD<f64>) -> Deconvolved {
    let result = deconvolution.solve(data, &Settings::default()).unwrap();
    assert_eq!(result.status, Status::Converged);
    result
}

/// The largest relative error of the flux found within a pixel of each true point.
fn flux_error(image: &ArrayD<f64>) -> f64 {
    let errors = PLACES.map(|[y, x]| (image.slice(s![y - 1..y + 2, x - 1..x + 2]).sum() / FLUX - 1.0).abs());
    errors.into_iter().fold(0.0, f64::max)
}

fn root_mean_square(values: ArrayD<f64>) -> f64 {
    values.pow2().mean().unwrap().sqrt()
}

#[test]
fn noise_background_and_points_are_found_unaided() {
    let result = solve(Deconvolution::new(psf()), &record(&points(), &psf(), 2.0));
    let frame = &result.frames[0];
    assert!(
        (frame.noise - 2.0).abs() < 0.15 && (frame.background - 100.0).abs() < 0.2,
        "{} {}",
        frame.noise,
        frame.background
    );
    assert!(frame.nonnegative && flux_error(&result.image) < 0.05);
    assert!((root_mean_square(result.residual) - 2.0).abs() < 0.15);
}

#[test]
fn two_points_within_the_blur_are_told_apart() {
    let pair =
        Array2::from_shape_fn((40, 40), |(y, x)| if y == 20 && (x == 18 || x == 21) { FLUX } else { 0.0 })
            .into_dyn();
    let data = record(&pair, &psf(), 1.0);
    let image = solve(Deconvolution::new(psf()), &data).image;
    assert!(data[[20, 19]] > data[[20, 18]] && image[[20, 19]] < 0.5 * image[[20, 18]]);
}

#[test]
fn the_result_scales_with_the_data() {
    let data = record(&points(), &psf(), 2.0);
    let plain = solve(Deconvolution::new(psf()), &data).image;
    for scale in [1e-9, 1e9] {
        let scaled = solve(Deconvolution::new(psf()), &(&data * scale)).image;
        assert!(root_mean_square(scaled / scale - &plain) < 0.1);
    }
}

#[test]
fn light_from_outside_leaves_no_rim() {
    let ramp = Array2::from_shape_fn((80, 80), |(y, x)| 500.0 + 5.0 * y as f64 + 3.0 * x as f64).into_dyn();
    let field = |image: &ArrayD<f64>| image.slice(s![16..64, 16..64]).to_owned().into_dyn();
    let data = field(&record(&ramp, &psf(), 0.5));
    let worst = |deconvolution: Deconvolution| {
        let image = solve(deconvolution.background(100.0), &data).image;
        (image / field(&ramp) - 1.0).fold(0.0, |worst: f64, error| worst.max(error.abs()))
    };
    assert!(worst(Deconvolution::new(psf())) < 0.025);
    assert!(worst(Deconvolution::new(psf()).basis("wavelet".parse().unwrap())) < 0.025);
    assert!(worst(Deconvolution::new(psf()).boundary(Boundary::Zero)) > 0.2);
}

#[test]
fn channels_are_solved_as_if_alone() {
    let channels = [record(&points(), &psf(), 2.0), record(&(points() * 0.0), &psf(), 5.0)];
    let together =
        solve(Deconvolution::new(psf()).separate_axes(&[2]), &stack![Axis(2), channels[0], channels[1]]);
    for (channel, data) in channels.iter().enumerate() {
        assert_eq!(together.image.index_axis(Axis(2), channel), solve(Deconvolution::new(psf()), data).image);
        assert_eq!(together.frames[channel].index, [channel]);
    }
}

#[test]
fn wavelets_and_cosines_sharpen_a_picture() {
    let scene =
        Array2::from_shape_fn((61, 70), |(y, x)| if (y / 9 + x / 11) % 2 == 0 { 50.0 } else { 200.0 })
            .into_dyn();
    let data = record(&scene, &psf(), 1.0);
    for basis in [Basis::Wavelet("sym4".into()), Basis::Dct] {
        let image = solve(Deconvolution::new(psf()).basis(basis).background(100.0), &data).image;
        assert!(root_mean_square(image - &scene) < 0.85 * root_mean_square(&data - 100.0 - &scene));
    }
}

#[test]
fn signed_data_keep_their_sign() {
    let psf = Psf::gaussian(&[2.0]).unwrap();
    let spikes = Array1::from_shape_fn(200, |i| f64::from(i == 50) - f64::from(i == 120)).into_dyn() * 500.0;
    let result = solve(Deconvolution::new(psf.clone()), &(record(&spikes, &psf, 0.5) - 100.0));
    assert!(!result.frames[0].nonnegative && result.image[50] > 400.0 && result.image[120] < -400.0);
}

#[test]
fn the_poisson_loss_finds_the_points() {
    let counts = record(&points(), &psf(), 2.0).round();
    assert!(flux_error(&solve(Deconvolution::new(psf()).poisson(true), &counts).image) < 0.06);
}

#[test]
fn counts_on_a_dark_field_keep_most_of_their_flux() {
    let counts = (record(&(points() / 4.0), &psf(), 0.0) - 100.0).round().abs();
    let kept = solve(Deconvolution::new(psf()).poisson(true).noise(2.0), &counts).image.sum() / counts.sum();
    assert!((0.85..=1.0).contains(&kept), "{kept}");
}

#[test]
fn a_refit_restores_the_flux_that_a_large_lambda_takes() {
    let (data, strong) = (record(&points(), &psf(), 2.0), Deconvolution::new(psf()).lambda_ratio(0.3));
    assert!(flux_error(&solve(strong.clone(), &data).image) > 0.2);
    assert!(flux_error(&solve(strong.debias(true), &data).image) < 0.02);
}

#[test]
fn constant_and_tiny_data_give_an_empty_scene() {
    for shape in [[1, 1], [2, 1], [9, 9]] {
        let image = solve(Deconvolution::new(psf()), &ArrayD::from_elem(&shape[..], 7.0)).image;
        assert!(image.iter().all(|&value| value == 0.0));
    }
}

#[test]
fn an_interruption_skips_the_later_frames() {
    let data = record(&points(), &psf(), 2.0);
    let settings = Settings::default().callback(|_| std::ops::ControlFlow::Break(()));
    let result =
        Deconvolution::new(psf()).separate_axes(&[0]).solve(&stack![Axis(0), data, data], &settings).unwrap();
    assert!(result.frames.iter().all(|frame| frame.solution.status == Status::Interrupted));
}
