//! `λ Σ wᵢ |xᵢ|` over real entries within bounds.

use std::sync::Arc;

use super::{Blocks, Strength};
use crate::math::vector::{clamped, larger, reduce, sums, update};
use crate::model::face::Face;

/// One entry's weight and bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Entry {
    pub weight: f64,
    pub lower: f64,
    pub upper: f64,
}

/// A stretch between two kinks, on which an entry's penalty is linear.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    /// The slope, before it is multiplied by `λ`.
    pub slope: f64,
    pub from: f64,
    pub to: f64,
}

impl Entry {
    /// Whether `x` is off every kink and bound.
    pub fn is_free(self, x: f64) -> bool {
        x > self.lower && x < self.upper && (x != 0.0 || self.weight == 0.0)
    }

    /// The feasible value nearest to zero.
    pub fn rest(self) -> f64 {
        clamped(0.0, self.lower, self.upper)
    }

    /// The segment that `x` is in, or at a kink the one that it enters going up or down.
    pub fn segment(self, x: f64, upwards: bool) -> Segment {
        if self.weight == 0.0 {
            Segment { slope: 0.0, from: self.lower, to: self.upper }
        } else if x > 0.0 || (x == 0.0 && upwards) {
            Segment { slope: self.weight, from: self.rest(), to: self.upper }
        } else {
            Segment { slope: -self.weight, from: self.lower, to: self.rest() }
        }
    }

    /// The least and greatest gradient of the smooth part at which `x` is optimal.
    #[inline(always)]
    pub fn optimal_gradients(self, x: f64, lambda: f64) -> (f64, f64) {
        let threshold = lambda * self.weight;
        let least = if x >= 0.0 { -threshold } else { threshold };
        let most = if x <= 0.0 { threshold } else { -threshold };
        (if x < self.upper { least } else { f64::MIN }, if x > self.lower { most } else { f64::MAX })
    }

    #[inline(always)]
    fn shrink(self, Strength { lambda, l2 }: Strength, v: f64, step: f64) -> f64 {
        let threshold = step * lambda * self.weight;
        clamped((v - clamped(v, -threshold, threshold)) * (1.0 + step * l2).recip(), self.lower, self.upper)
    }

    /// How hard `−gradient` pulls `x` away from zero, where no bound holds it.
    #[inline(always)]
    fn pull(self, x: f64, gradient: f64) -> f64 {
        let up = if self.upper > larger(x, 0.0) { -gradient } else { 0.0 };
        let down = if -self.lower > larger(-x, 0.0) { gradient } else { 0.0 };
        if self.weight > 0.0 { larger(up, down) * self.weight.recip() } else { 0.0 }
    }

    /// `sup (u t − λ w |t| − (μ/2) t²)` over the bounds.
    #[inline(always)]
    fn conjugate(self, Strength { lambda, l2 }: Strength, x: f64, u: f64) -> f64 {
        let threshold = lambda * self.weight;
        let excess = u - clamped(u, -threshold, threshold);
        let best = clamped(if excess == 0.0 { 0.0 } else { excess / l2 }, self.lower, self.upper);
        match best.is_finite() {
            true => u * best - threshold * best.abs() - 0.5 * l2 * best * best,
            false if self.weight == 0.0 => u * x + (u * x).abs(),
            false => f64::INFINITY,
        }
    }
}

/// The weights and bounds of all entries.
pub(crate) enum Entrywise {
    Uniform(Entry),
    Varying { weights: Vec<f64>, lower: Vec<f64>, upper: Vec<f64> },
}

/// Evaluates `$pass` with `$inputs` naming the given slices and any that vary by entry, and `$split`
/// turning one value of each into the given ones and an [`Entry`]. Each case gets its own vector loop.
macro_rules! with_entries {
    ($self:ident, [$($slice:ident),*], |$inputs:ident, $split:ident| $pass:expr) => {
        match $self {
            &Entrywise::Uniform(entry) => {
                let $inputs = [$($slice),*];
                let $split = move |[$($slice),*]: [f64; _]| -> ([f64; _], Entry) { ([$($slice),*], entry) };
                $pass
            }
            Entrywise::Varying { weights, lower, upper } => {
                let $inputs = [$($slice,)* &weights[..], &lower[..], &upper[..]];
                let $split = |[$($slice,)* weight, lower, upper]: [f64; _]| -> ([f64; _], Entry) {
                    ([$($slice),*], Entry { weight, lower, upper })
                };
                $pass
            }
        }
    };
}

impl Entrywise {
    /// The penalty of `len` entries, each described by `entry`.
    pub fn new(len: usize, entry: impl Fn(usize) -> Entry) -> Self {
        if len > 0 && (1..len).all(|i| entry(i) == entry(0)) {
            return Self::Uniform(entry(0));
        }
        let field = |pick: fn(Entry) -> f64| (0..len).map(|i| pick(entry(i))).collect();
        Self::Varying { weights: field(|e| e.weight), lower: field(|e| e.lower), upper: field(|e| e.upper) }
    }

    /// The bounds of `len` entries without their weights, if there are any bounds.
    pub fn bounds_alone(&self, len: usize) -> Option<Self> {
        let is_bounded = |entry: Entry| entry.lower.is_finite() || entry.upper.is_finite();
        let unweighted = |i| Entry { weight: 0.0, ..self.entry(i) };
        (0..len).any(|i| is_bounded(self.entry(i))).then(|| Self::new(len, unweighted))
    }

    #[inline(always)]
    pub fn entry(&self, i: usize) -> Entry {
        match self {
            Self::Uniform(entry) => *entry,
            Self::Varying { weights, lower, upper } => {
                Entry { weight: weights[i], lower: lower[i], upper: upper[i] }
            }
        }
    }

    /// The rate at which the objective falls when each entry moves the better way; negative if it rises both ways.
    pub fn descent_rates(
        &self,
        out: &mut [f64],
        x: &[f64],
        gradient: &[f64],
        Strength { lambda, l2 }: Strength,
    ) {
        with_entries!(self, [x, gradient], |inputs, split| update(out, inputs, move |_, values| {
            let ([x, gradient], entry) = split(values);
            let gradient = gradient + l2 * x;
            let (least, most) = entry.optimal_gradients(x, lambda);
            larger(least - gradient, gradient - most)
        }))
    }
}

impl Blocks for Entrywise {
    fn measure(&self, x: &[f64], gradient: &[f64]) -> (f64, f64) {
        let merge = |[a, b]: [f64; 2], [c, d]: [f64; 2]| [a + c, larger(b, d)];
        let measured = with_entries!(self, [x, gradient], |inputs, split| {
            let term = move |values| {
                let ([x, gradient], entry) = split(values);
                [entry.weight * x.abs(), entry.pull(x, gradient)]
            };
            reduce(inputs, term, merge)
        });
        measured.into()
    }

    fn prox(&self, strength: Strength, v: &mut [f64], step: f64) {
        with_entries!(self, [], |inputs, split| update(v, inputs, move |v, values| split(values)
            .1
            .shrink(strength, v, step)))
    }

    fn conjugate(&self, strength: Strength, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        with_entries!(self, [x, gradient], |inputs, split| sums(inputs, move |values| {
            let ([x, gradient], entry) = split(values);
            [entry.conjugate(strength, x, -scale * gradient)]
        }))[0]
    }

    fn unbalanced(&self, x: &[f64], gradient: &[f64]) -> Vec<usize> {
        if matches!(self, Self::Uniform(entry) if entry.weight > 0.0) {
            return Vec::new();
        }
        let unbalanced = |&i: &usize| {
            let entry = self.entry(i);
            let (open_above, open_below) = (entry.upper.is_infinite(), entry.lower.is_infinite());
            let pulled = (open_above && gradient[i] < 0.0) || (open_below && gradient[i] > 0.0);
            entry.weight == 0.0 && (pulled || ((open_above || open_below) && entry.is_free(x[i])))
        };
        (0..x.len()).filter(unbalanced).collect()
    }

    fn face(&self, Strength { lambda, l2 }: Strength, x: &[f64]) -> Face {
        let indices: Vec<usize> = (0..x.len()).filter(|&i| self.entry(i).is_free(x[i])).collect();
        let slope = |&i: &usize| lambda * self.entry(i).weight.copysign(x[i]) + l2 * x[i];
        Face {
            slope: indices.iter().map(slope).collect(),
            diagonal: vec![l2; indices.len()],
            indices,
            ..Face::default()
        }
    }

    fn clip(&self, face: &Face, start: &[f64], moved: &mut [f64]) -> usize {
        let mut stopped = 0;
        for ((&i, &start), moved) in face.indices.iter().zip(start).zip(moved) {
            let Segment { from, to, .. } = self.entry(i).segment(start, true);
            let kept = clamped(*moved, from, to);
            stopped += usize::from(kept != *moved);
            *moved = kept;
        }
        stopped
    }

    fn close(&self, mut indices: Vec<usize>) -> Vec<usize> {
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    fn restrict(&self, indices: &[usize]) -> Arc<dyn Blocks> {
        Arc::new(Self::new(indices.len(), |k| self.entry(indices[k])))
    }

    fn is_norm(&self) -> bool {
        let is_cone = |bound: f64| bound == 0.0 || bound.is_infinite();
        matches!(*self, Self::Uniform(Entry { weight, lower, upper }) if weight > 0.0 && is_cone(lower) && is_cone(upper))
    }

    fn entrywise(&self) -> Option<&Entrywise> {
        Some(self)
    }
}
