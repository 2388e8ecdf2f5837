//! A few dozen steps of ADMM in single precision: enough to compare priors and to start the certified solve.
//!
//! The scene is a layer of extended light, a layer of points, or their sum. The data, each transform and each
//! layer's own penalty are split off, so that the step in the scene is a division in the frequency domain.

mod helix;
mod kernels;
mod stage;

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex32;

use self::helix::BLOCK;
pub use self::helix::Helix;
pub use self::kernels::sums;
pub use self::stage::{Margins, Patch, Stage, with_room};
use super::prior::{Guide, Prior, Transform};
use crate::Error;

/// Each split's `ρ` is the size of its dual over that of its values, times: for the data, a layer and a transform.
/// The size of sparse values is `Σ v² / Σ |v|`. These are within a factor of two of the best on every scene tried.
const STEPS: [f32; 3] = [0.3, 1.5, 7.0];
/// The least size of a transform, in deviations: an empty scene has none.
const LEAST_SIZE: f32 = 0.02;
/// The `ρ` of a layer without a bound, relative to that of the data. It keeps the step defined.
const FREE_STEP: f32 = 1e-5;
/// The first scene is a Wiener filter's, with this ratio of noise to signal.
const FIRST_DAMPING: f32 = 0.05;
/// A point's weight is `(1 + flux / scale)⁻²`, with this scale in deviations of a flux. Bright points are then
/// nearly free of bias, as in Candès, Wakin and Boyd, *Enhancing sparsity by reweighted ℓ1 minimization*.
const POINT_SCALE: f32 = 6.0;
/// How often the edges, and the light, are smoothed before they guide the weights.
const GUIDE_SMOOTHING: (usize, usize) = (3, 1);

#[derive(Clone)]
struct Layer {
    /// Scaled so that its inverse FFT is the layer.
    spectrum: Vec<Complex32>,
    /// With halos.
    values: Vec<f32>,
    dual: Vec<f32>,
    /// The weight of `|x|` at each value, and the `ρ` of that split.
    limits: Vec<f32>,
    step: f32,
}

impl Layer {
    fn new(helix: &Helix, mut line: Vec<f32>) -> Self {
        let mut values = [&line[..helix.halo], &line, &line[..helix.halo]].concat();
        helix.wrap(&mut values);
        let scale = 2.0 / helix.len as f32;
        let spectrum =
            helix.transform(&mut line, false, &mut helix.scratch()).iter().map(|bin| bin * scale).collect();
        Self { spectrum, values, dual: vec![0.0; helix.len], limits: vec![0.0; helix.len], step: 0.0 }
    }

    fn line(&self) -> &[f32] {
        &self.values[(self.values.len() - self.dual.len()) / 2..][..self.dual.len()]
    }
}

/// A scene on its way to the optimum. It carries on from where it is when the prior changes.
#[derive(Clone)]
pub struct Rough<'a> {
    stage: &'a Stage<'a>,
    /// The level of an empty scene, relative to the picture's background.
    floor: f32,
    /// The blurred scene, without the floor.
    blurred: Vec<f32>,
    data_dual: Vec<f32>,
    extended: Option<Layer>,
    points: Option<Layer>,
    /// For each [`Transform`], empty while it has no weight.
    duals: [Vec<f32>; 3],
    /// The weight that the transforms last had at each value, before their own `λ`.
    weights: Vec<f32>,
}

impl<'a> Rough<'a> {
    /// A scene of extended light, or else of points.
    pub fn new(stage: &'a Stage<'a>, is_extended: bool) -> Self {
        let helix = stage.helix;
        let inverse = |response: Complex32| {
            response.conj() * (1.0 + FIRST_DAMPING) / (response.norm_sqr() + FIRST_DAMPING)
        };
        let first = helix.filtered(stage.data.clone(), inverse);
        let blurred = helix.filtered(first.clone(), |response| response);
        let layer = Some(Layer::new(helix, first));
        let (extended, points) = if is_extended { (layer, None) } else { (None, layer) };
        let (duals, weights) = Default::default();
        Self { stage, floor: 0.0, blurred, data_dual: vec![0.0; helix.len], extended, points, duals, weights }
    }

    pub fn floor(&self) -> f32 {
        self.floor
    }

    /// How far the darkest extended light in the field of view lies above the floor.
    pub fn clearance(&self) -> f32 {
        let values = self.extended.iter().flat_map(|layer| layer.line().iter().zip(&self.stage.seen));
        values
            .filter(|pair| *pair.1 > 0.0)
            .map(|pair| *pair.0)
            .reduce(f32::min)
            .map_or(0.0, |least| least.max(0.0))
    }

    /// If there are two layers: how much the extended light varies, and how far the best point stands out, both in
    /// deviations of the noise.
    pub fn layers(&self) -> Option<[f64; 2]> {
        let (light, points, stage) =
            (self.extended.as_ref()?.line(), self.points.as_ref()?.line(), self.stage);
        let [sum, squares, count] = sums(light, &stage.seen, |x, seen| [seen * x, seen * x * x, seen]);
        let peak =
            points.iter().zip(&stage.weights).fold(0.0, |peak: f32, (x, weight)| peak.max(x * x * weight));
        let deviation = (squares / count - (sum / count).powi(2)).max(0.0).sqrt();
        Some([deviation / f64::from(stage.typical), f64::from(peak.sqrt()) * stage.picture.norm])
    }

    /// Moves the floor, and keeps the scene above it where it is.
    pub fn set_floor(&mut self, floor: f32) {
        let lift = std::mem::replace(&mut self.floor, floor) - floor;
        if let Some(layer) = self.extended.as_mut().or(self.points.as_mut()) {
            layer.dual.fill(0.0);
            layer.spectrum[0] += Complex32::new(lift, lift);
            layer.values.iter_mut().chain(&mut self.blurred).for_each(|value| *value += lift);
        }
    }

    /// The blurred scene less the data, and 0 where there are none.
    pub fn residual(&self) -> Vec<f32> {
        let given = self.stage.data.iter().zip(&self.stage.seen);
        self.blurred.iter().zip(given).map(|(z, (b, seen))| seen * (z + self.floor - b)).collect()
    }

    /// The extended light, and its weights.
    pub fn extended(&self) -> Option<[&[f32]; 2]> {
        Some([self.extended.as_ref()?.line(), &self.weights])
    }

    /// The bands of the transforms' duals, one after another.
    pub fn duals(&self) -> impl Iterator<Item = Vec<f32>> {
        self.duals.iter().flat_map(|dual| {
            let count = dual.len() / self.data_dual.len();
            (0..count)
                .map(move |band| dual.chunks(BLOCK).skip(band).step_by(count).collect::<Vec<_>>().concat())
        })
    }

    /// The points, with exact zeros between them, and their weights for a pixel that is fully recorded.
    pub fn points(&self) -> Option<(Vec<f32>, Vec<f32>)> {
        let layer = self.points.as_ref()?;
        let shrunk = |((x, dual), &limit): ((&f32, &f32), &f32)| {
            let free = dual + layer.step * x;
            (free - free.clamp(-limit - self.below(), limit)) / layer.step
        };
        let weights = layer.limits.iter().zip(self.stage.coverage()).map(|(limit, share)| limit / share);
        Some((
            layer.line().iter().zip(&layer.dual).zip(&layer.limits).map(shrunk).collect(),
            weights.collect(),
        ))
    }

    /// How far a layer's dual may go below its limit.
    fn below(&self) -> f32 {
        if self.stage.picture.nonnegative { f32::INFINITY } else { 0.0 }
    }

    /// The field that guides the weights of `prior`.
    pub fn guide(&self, prior: &Prior, guide: Guide) -> Result<Vec<f32>, Error> {
        let helix = self.stage.helix;
        let mut field = vec![0.0; helix.len];
        let Some(layer) = &self.extended else { return Ok(field) };
        if guide == Guide::Bright {
            field.iter_mut().zip(layer.line()).for_each(|(field, value)| *field = value.abs());
        } else {
            for (transform, weight) in prior.transforms() {
                let share = (weight / prior.smooth.iter().sum::<f64>()) as f32;
                let norms = kernels::norms(&layer.values, self.stage.stencil(transform)?, helix.len);
                field.iter_mut().zip(norms).for_each(|(field, norm)| *field += share * norm);
            }
        }
        let rounds = if guide == Guide::Edges { GUIDE_SMOOTHING.0 } else { GUIDE_SMOOTHING.1 };
        (0..rounds).for_each(|_| helix.smooth(&mut field));
        Ok(field)
    }

    /// Takes the weights of `prior` from the present scene, and then this many steps.
    pub fn fit(&mut self, prior: &Prior, steps: usize) -> Result<(), Error> {
        let (stage, helix) = (self.stage, self.stage.helix);
        let data_step = STEPS[0] / stage.typical.powi(2);
        self.weigh(prior, data_step)?;
        let mut terms = Vec::new();
        let mut curvature = vec![self.extended.as_ref().map_or(0.0, |layer| layer.step); helix.len / 2];
        for (transform, dual) in Transform::ALL.into_iter().zip(&mut self.duals) {
            let lambda = prior.smooth[transform as usize] as f32 * stage.picture.norm as f32;
            let Some(layer) = self.extended.as_ref().filter(|_| lambda > 0.0) else {
                dual.clear();
                continue;
            };
            let stencil = stage.stencil(transform)?;
            let step = lambda
                * transform_step(stage, kernels::norms(&layer.values, stencil, helix.len), &self.weights);
            dual.resize(stencil.bands.len() * helix.len, 0.0);
            curvature.iter_mut().zip(&stencil.gram).for_each(|(curvature, gram)| *curvature += step * gram);
            terms.push((transform as usize, stencil, [lambda, step]));
        }

        let (below, mut scratch) = (self.below(), helix.scratch());
        let mut layers: Vec<&mut Layer> = self.extended.iter_mut().chain(&mut self.points).collect();
        let inverses = inverses(helix, data_step, curvature, &layers, prior.is_extended());
        let mut pushes = vec![vec![0.0; helix.len + 2 * helix.halo]; layers.len()];
        let inside = helix.halo..helix.halo + helix.len;
        for _ in 0..steps {
            kernels::data(
                &mut self.blurred,
                &mut self.data_dual,
                [&stage.data, &stage.weights],
                self.floor,
                data_step,
            );
            for (layer, push) in layers.iter_mut().zip(&mut pushes) {
                let given = [&layer.values[inside.clone()], &layer.limits];
                kernels::entries(&mut push[inside.clone()], &mut layer.dual, given, below, layer.step);
            }
            for &(slot, stencil, weights) in &terms {
                kernels::groups(
                    &mut pushes[0],
                    &mut self.duals[slot],
                    [&layers[0].values, &self.weights],
                    stencil,
                    weights,
                );
            }

            let shared = helix.transform(&mut self.blurred, false, &mut scratch);
            let own: Vec<&[Complex32]> = pushes
                .iter_mut()
                .map(|push| &*helix.transform(helix.fold(push), false, &mut scratch))
                .collect();
            for (k, layer) in layers.iter_mut().enumerate() {
                let Inverse { data, own: of_own, other } = &inverses[k];
                kernels::bins(&mut layer.spectrum, (shared, data, own[k]), |x, a, b, _| x + a * b);
                kernels::bins(&mut layer.spectrum, (own[k], own[k], of_own), |x, a, _, c| x + a * c);
                if let Some(push) = own.get(1 - k) {
                    kernels::bins(&mut layer.spectrum, (push, push, other), |x, a, _, c| x + a * c);
                }
                layer.values[inside.clone()].copy_from_slice(cast_slice(&layer.spectrum));
                helix.transform(&mut layer.values[inside.clone()], true, &mut scratch);
                helix.wrap(&mut layer.values);
            }
            let (first, last, both) =
                (&layers[0].spectrum, &layers[layers.len() - 1].spectrum, (layers.len() - 1) as f32);
            kernels::bins(cast_slice_mut(&mut self.blurred), (first, last, &helix.response), |_, a, b, k| {
                (a + b * both) * k
            });
            helix.transform(&mut self.blurred, true, &mut scratch);
        }
        Ok(())
    }

    /// Sets the weights of the transforms and of the points, and each layer's step.
    fn weigh(&mut self, prior: &Prior, data_step: f32) -> Result<(), Error> {
        let (stage, norm) = (self.stage, self.stage.picture.norm as f32);
        if prior.is_extended() && self.extended.is_none() {
            self.extended = Some(Layer::new(stage.helix, vec![0.0; stage.helix.len]));
        }
        self.weights.clone_from(&stage.precision);
        if let Some((guide, scale)) = prior.relief {
            let field = self.guide(prior, guide)?;
            self.weights
                .iter_mut()
                .zip(field)
                .for_each(|(weight, size)| *weight /= 1.0 + size / scale as f32);
        }
        let signed = f32::from(!stage.picture.nonnegative);
        let light = move |x: f32| if x > 0.0 { x } else { -signed * x };
        let step = |layer: &Layer, floor: f32, least: f32| {
            let [squares, sum] = sums(layer.line(), &stage.seen, |x, seen| {
                [seen * light(x + floor).powi(2), seen * light(x + floor)]
            });
            STEPS[1] * norm / stage.typical / ((squares / sum) as f32).max(least * stage.typical)
        };
        if let Some(layer) = &mut self.extended {
            layer.step =
                if stage.picture.nonnegative { step(layer, self.floor, 1.0) } else { FREE_STEP * data_step };
        }
        if prior.points > 0.0 {
            let layer =
                self.points.get_or_insert_with(|| Layer::new(stage.helix, vec![0.0; stage.helix.len]));
            let threshold = prior.points as f32 * norm;
            let places = layer.line().iter().zip(&stage.precision).zip(stage.coverage());
            let limit = |((&x, precision), share): ((&f32, &f32), &f32)| {
                threshold * precision * share
                    / (1.0 + light(x) * share * precision * norm / POINT_SCALE).powi(2)
            };
            layer.limits = places.map(limit).collect();
            layer.step = step(layer, 0.0, POINT_SCALE / norm);
        }
        Ok(())
    }
}

/// A transform's `ρ / λ`.
fn transform_step(stage: &Stage, mut norms: Vec<f32>, weights: &[f32]) -> f32 {
    norms.iter_mut().zip(&stage.seen).for_each(|(norm, seen)| *norm *= seen);
    let [squares, sum, weighted] = sums(&norms, weights, |norm, weight| [norm * norm, norm, weight * norm]);
    let [total, count] = sums(weights, &stage.seen, |weight, seen| [weight * seen, seen]);
    // The weights at the edges, and those of the flat areas, both matter.
    let mean = (total / count).max(f64::MIN_POSITIVE);
    let weight = if sum > 0.0 { (weighted / sum * mean).sqrt() } else { mean };
    STEPS[2] * weight as f32 / ((squares / sum) as f32).max(LEAST_SIZE * stage.typical)
}

/// How one layer's spectrum moves with the push of the data, with its own, and with the other layer's.
struct Inverse {
    data: Vec<Complex32>,
    own: Vec<f32>,
    other: Vec<f32>,
}

/// Inverts `ρ |K|² 11ᵀ + diag(curvatures)` at each frequency. `curvature` is that of the extended layer.
fn inverses(
    helix: &Helix,
    data_step: f32,
    curvature: Vec<f32>,
    layers: &[&mut Layer],
    is_extended: bool,
) -> Vec<Inverse> {
    let (places, scale) = (helix.len / 2, kernels::step_scale(helix.len / 2));
    let of_points = || vec![layers[layers.len() - 1].step; places];
    let curvatures = match layers.len() {
        1 => vec![if is_extended { curvature } else { of_points() }],
        _ => vec![curvature, of_points()],
    };
    let inverse = |k: usize| {
        let (mut data, mut own, mut other) =
            (helix.response.clone(), curvatures[k].clone(), vec![0.0; places]);
        // An infinitely stiff second layer is none.
        let softness =
            curvatures.get(1 - k).map_or(vec![0.0; places], |c| c.iter().map(|c| c.recip()).collect());
        for (((data, own), other), softness) in data.iter_mut().zip(&mut own).zip(&mut other).zip(softness) {
            let shared = data_step * data.norm_sqr();
            let factor = scale / (shared + *own * (1.0 + shared * softness));
            (*data, *own, *other) =
                (data.conj() * factor, (1.0 + shared * softness) * factor, -shared * softness * factor);
        }
        Inverse { data, own, other }
    };
    (0..layers.len()).map(inverse).collect()
}
