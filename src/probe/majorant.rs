//! A filter that bounds a Gram matrix from above: `KᵀK ⪯ gain · G + floor · I`.
//!
//! `G` is the response to one spike, taken for an even convolution with mirrored edges. That is exact for finite
//! differences and for tight frames. For a blur or a projection it holds away from the border, and power iterations
//! find the gain and the floor that cover the rest. Ryu, Ko and Won, *Splitting with near-circulant linear
//! systems*, use such a bound as the metric of a primal–dual method.

use std::sync::Arc;

use super::cosines::Cosines;
use super::sample::Sample;
use crate::math::vector::{distance_squared, dot, norm_squared, spread, sums, update};
use crate::oracle::{Door, Meter, Step};

/// A model that misses the response to noise by less than this share is exact.
const EXACT: f64 = 1e-9;
/// Power iterations. A direction that the bound misses by a third grows a hundredfold in as many.
const POWER_STEPS: usize = 12;
/// A bound that proves too low is raised this much past what was seen.
const MARGIN: f64 = 1.05;
/// A filter must typically be below this share of the largest curvature to be worth its transforms.
const WORTHWHILE: f64 = 0.5;
/// The least floor of an inexact bound, as a share of the mean curvature.
const LEAST_FLOOR: f64 = 1e-4;
/// Eigenvalues that are looked at to judge a filter.
const SAMPLED: usize = 1024;

#[derive(Clone)]
pub(crate) struct Majorant {
    /// The eigenvalues of `G`, unless the bound is its floor alone.
    pub eigenvalues: Option<Arc<Vec<f64>>>,
    pub gain: f64,
    pub floor: f64,
    /// The mean squared norm of the columns of `K`.
    pub mean: f64,
    /// Whether it is the Gram matrix itself.
    pub is_exact: bool,
}

impl Majorant {
    pub const IDENTITY: Self = Self { eigenvalues: None, gain: 0.0, floor: 1.0, mean: 1.0, is_exact: true };

    /// Two calls for a multiple of the identity, four for another exact model, and otherwise some dozens.
    pub fn probe(door: &Door, meter: &mut Meter, cosines: &Cosines) -> Step<Self> {
        let noise = Sample::input(cosines.len());
        let response = door.gram_times(meter, &noise)?;
        let (mean, allowed) =
            (dot(&noise, &response) / norm_squared(&noise), EXACT.powi(2) * norm_squared(&response));
        let uniform = Self { floor: mean, mean, ..Self::IDENTITY };
        if sums([&noise, &response], move |[v, found]| [(mean * v - found).powi(2)])[0] <= allowed {
            return Ok(uniform);
        }
        let spike = cosines.central_spike();
        let eigenvalues =
            door.gram_times(meter, &spike).and_then(|response| cosines.eigenvalues(meter, response))?;
        let (mut predicted, mut found) = (spike, vec![0.0; noise.len()]);
        cosines.transform(meter, &noise, &mut predicted)?;
        cosines.transform(meter, &response, &mut found)?;
        update(&mut predicted, [&eigenvalues], |coefficient, [eigenvalue]| coefficient * eigenvalue);
        let is_exact = distance_squared(&predicted, &found) <= allowed;
        drop((noise, predicted));
        let mut filter =
            Self { eigenvalues: Some(Arc::new(eigenvalues)), gain: 1.0, floor: 0.0, mean, is_exact };
        if is_exact {
            return Ok(filter);
        }
        let largest = dot(&response, &response) / (mean * response.len() as f64);
        let largest = largest.max(filter.largest());
        if filter.typical() < WORTHWHILE * largest {
            filter.floor = LEAST_FLOOR * mean;
            filter.calibrate(door, meter, cosines, found)?;
        }
        if filter.typical() < WORTHWHILE * largest {
            return Ok(filter);
        }
        let mut uniform = Self { is_exact: false, ..uniform };
        uniform.calibrate(door, meter, cosines, response).map(|()| uniform)
    }

    /// The median eigenvalue of the bound.
    fn typical(&self) -> f64 {
        let Some(eigenvalues) = &self.eigenvalues else { return self.floor };
        let mut sample: Vec<f64> = spread(eigenvalues.len(), SAMPLED).map(|k| eigenvalues[k]).collect();
        let middle = sample.len() / 2;
        self.floor + self.gain * *sample.select_nth_unstable_by(middle, f64::total_cmp).1
    }

    /// The largest eigenvalue of the bound.
    pub fn largest(&self) -> f64 {
        self.floor
            + self
                .eigenvalues
                .as_ref()
                .map_or(0.0, |values| self.gain * values.iter().fold(0.0, |a, &b| b.max(a)))
    }

    /// `v ← B v`, for the bound `B`.
    pub fn multiply(&self, meter: &mut Meter, cosines: &Cosines, v: &mut [f64], room: &mut [f64]) -> Step {
        let (gain, floor, coefficients) = (self.gain, self.floor, &mut room[..v.len()]);
        let Some(eigenvalues) = &self.eigenvalues else {
            update(v, [], move |v, []| floor * v);
            return Ok(());
        };
        cosines.transform(meter, v, coefficients)?;
        update(coefficients, [eigenvalues], move |coefficient, [g]| (gain * g + floor) * coefficient);
        cosines.transform_back(meter, coefficients, v)
    }

    /// `vᵀ(gain · G)v` and `floor · ‖v‖²`, from the cosine coefficients of `v`.
    pub fn energies(&self, coefficients: &[f64]) -> [f64; 2] {
        let filtered = self
            .eigenvalues
            .as_ref()
            .map_or(0.0, |values| sums([values, coefficients], |[g, c]| [g * c * c])[0]);
        [self.gain * filtered, self.floor * norm_squared(coefficients)]
    }

    /// Raises the bound, unless it covers a vector with these coefficients and `‖K v‖² = energy`. Whichever of
    /// its parts does more along that vector is the one raised.
    pub fn cover(&mut self, coefficients: &[f64], energy: f64) {
        let [filtered, floor] = self.energies(coefficients);
        let lacking = MARGIN * energy - filtered - floor;
        if energy <= (1.0 + EXACT) * (filtered + floor) || floor == 0.0 {
            return;
        }
        if filtered > 0.5 * energy {
            self.gain *= 1.0 + lacking / filtered
        } else {
            self.floor *= 1.0 + lacking / floor
        }
    }

    /// Power iterations on `B⁻¹KᵀK − ½ I`, with the bound `B` raised as they go. `v` is in cosine coefficients if
    /// there is a filter.
    fn calibrate(&mut self, door: &Door, meter: &mut Meter, cosines: &Cosines, mut v: Vec<f64>) -> Step {
        let mut on_grid = vec![0.0; v.len()];
        for _ in 0..POWER_STEPS {
            let scale = norm_squared(&v).max(f64::MIN_POSITIVE).sqrt().recip();
            update(&mut v, [], move |v, []| scale * v);
            let Some(eigenvalues) = self.eigenvalues.clone() else {
                let product = door.gram_times(meter, &v)?;
                self.cover(&v, norm_squared(&product).sqrt());
                v = product;
                continue;
            };
            cosines.transform_back(meter, &v, &mut on_grid)?;
            let product = door.gram_times(meter, &on_grid)?;
            cosines.transform(meter, &product, &mut on_grid)?;
            self.cover(&v, dot(&v, &on_grid));
            let (gain, floor) = (self.gain, self.floor);
            update(&mut v, [&on_grid, &eigenvalues], move |v, [product, g]| {
                product / (gain * g + floor) - 0.5 * v
            });
        }
        Ok(())
    }
}
