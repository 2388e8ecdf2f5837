//! The error of a scene, estimated without the truth.
//!
//! This is Stein's unbiased risk estimate, with the divergence from a twin problem whose data are nudged at random
//! (Ramani, Blu and Unser, *Monte-Carlo SURE*). The error of the blurred scene would hardly see the fine detail
//! that a deconvolution is for. So the residual first goes through a Wiener filter, which undoes most of the blur.

use ndarray::ArrayD;
use num_complex::Complex32;

use crate::deconvolve::rough::{Helix, Patch, Rough, sums};
use crate::deconvolve::survey::Correlation;

/// The nudge, in deviations of the noise.
const NUDGE: f64 = 0.1;
/// The Wiener filter's ratio of noise to signal, relative to `‖k‖²`. A smaller one judges finer detail, with more
/// chance in the estimate.
const DAMPING: f64 = 0.06;
/// If the variance is a tenth too low, the risk is least when a tenth of the noise is fitted. One too high does little
/// harm. So it is raised by this over the root of the number of pixels, and by this factor if it is correlated.
const CAUTION: (f64, f64) = (6.0, 1.4);
/// A more elaborate model must lower the risk by as much as this many parameters of noise would raise it.
const WORTH: f64 = 8.0;

pub struct Risk<'a> {
    helix: &'a Helix,
    /// The filter's squared gain at each frequency, twice.
    gains: Vec<f32>,
    /// The nudge's direction after that gain.
    probe: Vec<f32>,
    /// A difference in risk that does not count, for noise of deviation 1.
    pub margin: f64,
}

impl<'a> Risk<'a> {
    /// Also returns the twins of the patches.
    pub fn new(
        helix: &'a Helix,
        patches: &[Patch],
        norm: f64,
        correlation: &Correlation,
    ) -> (Self, Vec<Patch>) {
        let mut random = fastrand::Rng::with_seed(0);
        let noise = |patch: &Patch| {
            correlation.noise(patch.signal.shape(), &mut random)
                * &patch.deviation
                * patch.weights.mapv(|w| f64::from(w > 0.0))
        };
        let probes: Vec<ArrayD<f64>> = patches.iter().map(noise).collect();
        let twin = |(patch, probe): (&Patch, &ArrayD<f64>)| Patch {
            signal: &patch.signal + NUDGE * probe,
            ..patch.clone()
        };
        let damping = (DAMPING * norm * norm) as f32;
        let gain = |response: Complex32| response.norm_sqr() / (response.norm_sqr() + damping).powi(2);
        let pixels: usize =
            patches.iter().map(|patch| patch.weights.iter().filter(|&&w| w > 0.0).count()).sum();
        let caution = (1.0 + CAUTION.0 / (pixels.max(1) as f64).sqrt())
            * if correlation.excess() > 1.0 { CAUTION.1 } else { 1.0 };
        let probe = helix.filtered(helix.wind([probes.iter().collect(), Vec::new()], Some(0.0)), |k| {
            (caution as f32 * gain(k)).into()
        });
        let passed = |weight: &dyn Fn(Complex32) -> f32| {
            helix.response.iter().map(|&k| f64::from(k.norm_sqr() * weight(k))).sum::<f64>()
        };
        let margin = WORTH * correlation.excess().powi(2) * passed(&gain) / passed(&|_| 1.0);
        let gains = helix.response.iter().flat_map(|&response| [gain(response); 2]).collect();
        (Self { helix, gains, probe, margin }, patches.iter().zip(&probes).map(twin).collect())
    }

    /// The summed squared error, but for a constant.
    pub fn of(&self, scene: &Rough) -> f64 {
        let mut residual = scene.residual();
        let mut divergence = 0.0;
        for (pair, probe) in residual.chunks_exact_mut(2).zip(self.probe.chunks_exact(2)) {
            divergence += f64::from((std::mem::take(&mut pair[1]) - pair[0]) * probe[0]);
        }
        self.helix.transform(&mut residual, false, &mut self.helix.scratch());
        let [energy] = sums(&residual, &self.gains, |part, gain| [gain * part * part]);
        let risk = 2.0 * energy / self.helix.len as f64 + 2.0 * divergence / NUDGE;
        if risk.is_nan() { f64::INFINITY } else { risk }
    }
}
