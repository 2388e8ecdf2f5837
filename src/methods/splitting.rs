//! Many active columns under a blur whose Gram matrix can be inverted: Douglas–Rachford splitting (ADMM).
//!
//! With `z = prox_{p/ρ}(w)`, a step is `w ← w + θ (x − z)`, where `x` minimises the loss plus
//! `(ρ/2) ‖x − (2z − w)‖²`. That takes one filter and no application. The loss is modelled around the last
//! point that the true operator saw, so errors of the probed spectrum fade as the steps shrink.
//!
//! Lions and Mercier (1979); for blurs, Afonso, Bioucas-Dias and Figueiredo, *Fast image recovery using variable
//! splitting and constrained optimization* (2010).

use std::mem::{replace, swap};
use std::sync::Arc;

use ssnal_operators::{LinearOperator, Operator};

use super::{Advance, Context, Method};
use crate::Route;
use crate::math::vector::{all_finite, spread, sums, update};
use crate::model::Point;
use crate::oracle::Step;
use crate::probe::spectrum::Spectrum;

/// `θ`. Towards 2 the slow modes get faster, and the fast ones ring.
const RELAXATION: f64 = 1.8;
/// The least and most steps between looks at the true operator.
const STEPS_PER_LOOK: (usize, usize) = (10, 50);
/// Entries of `x` that are looked at to choose `ρ`.
const SAMPLED: usize = 1024;
/// `ρ` is kept until it is off by this factor, since a new one needs a new filter.
const STALE: f64 = 2.0;
/// Eigenvalues below this share of the largest may be errors of the probe.
const LEAST_EIGENVALUE: f64 = 1e-7;
/// It has failed after this many looks without progress,
const PATIENCE: usize = 10;
/// or once the objective has grown by this factor, as it does if the spectrum is wrong where it is small.
const DIVERGED: f64 = 1e4;
/// The steps that it takes to find the support, which are its price. After them `ρ` also follows the balance of the
/// last step.
const FIRST_STEPS: usize = 30;
/// At the best `ρ`, a step is about this many times as long on the support as off it.
const BALANCE: f64 = 1.5;
/// A look corrects `ρ` by this power of the imbalance,
const CORRECTION_POWER: f64 = 0.2;
/// which counts up to this factor, as does the whole correction.
const MOST_CORRECTION: f64 = 20.0;
/// Nanoseconds for each entry in the passes of a step,
const PASS_COST: f64 = 1.5;
/// and in its filter, on a grid that transforms fast.
const FILTER_COST: f64 = 4.0;

#[derive(Default)]
pub(crate) struct Splitting {
    /// Set up at the first step.
    state: Option<State>,
}

impl Method for Splitting {
    fn price(&mut self, cx: &mut Context<'_>, _point: &Point) -> Step<Option<f64>> {
        let suits = cx.model.is_piecewise_quadratic() && cx.probes.may_have_spectrum();
        let step = step_cost(cx, self.state.as_ref().map(|state| &*state.spectrum));
        Ok(suits.then(|| FIRST_STEPS as f64 * (step + cx.applications(2.0) / STEPS_PER_LOOK.0 as f64)))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        let Some(spectrum) = cx.probes.spectrum()?.filter(|_| cx.idle < PATIENCE) else {
            return Ok(Advance::Stuck);
        };
        match &mut self.state {
            Some(state) => state,
            None => self.state.insert(State::new(cx, spectrum, point)?),
        }
        .advance(cx, point)
    }

    fn restart(&mut self) {
        self.state.iter_mut().for_each(|state| state.in_step = false);
    }
}

struct State {
    spectrum: Arc<Spectrum>,
    rho: f64,
    /// `(AᵀA + ρI)⁻¹`.
    inverse: Operator,
    /// The factor on the guess at `ρ`.
    correction: f64,
    w: Vec<f64>,
    /// Whether `w` belongs to the current point.
    in_step: bool,
    next: Point,
    /// The filter's input and output.
    pull: Vec<f64>,
    filtered: Vec<f64>,
    /// The size of the objective at the start.
    first_size: f64,
    /// Steps so far.
    steps: usize,
}

impl State {
    fn new(cx: &Context<'_>, spectrum: Arc<Spectrum>, point: &Point) -> Step<Self> {
        let rho = guess_rho(cx, &spectrum, &point.x);
        Ok(Self {
            inverse: spectrum.inverse(rho)?,
            spectrum,
            rho,
            correction: 1.0,
            w: vec![0.0; point.x.len()],
            in_step: false,
            next: Point::zeros(cx.oracle),
            filtered: vec![0.0; point.x.len()],
            pull: vec![0.0; point.x.len()],
            first_size: cx.gap.size,
            steps: 0,
        })
    }

    /// Takes some steps, and evaluates where they end: two applications.
    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        let steps = (self.steps / STEPS_PER_LOOK.0).clamp(STEPS_PER_LOOK.0, STEPS_PER_LOOK.1);
        cx.oracle.meter.note(Route::Splitting);
        self.prepare(cx, point)?;
        for _ in 0..steps {
            cx.oracle.meter.spend(step_cost(cx, Some(&self.spectrum)))?;
            self.step(cx, point)?;
        }
        if self.steps >= FIRST_STEPS {
            self.correct(point);
        }
        self.shrink(cx);
        // An iterate that has diverged could overflow in the operator, which would then get the blame.
        let is_tame = cx.model.regularizer.value(&self.next.x) <= DIVERGED * self.first_size;
        if !(is_tame && all_finite(&self.next.x)) {
            return Ok(Advance::Stuck);
        }
        cx.model.update(cx.oracle, &mut self.next)?;
        swap(point, &mut self.next);
        Ok(Advance::Moved)
    }

    /// Sets `next.x` to `z`.
    fn shrink(&mut self, cx: &Context<'_>) {
        update(&mut self.next.x, [&self.w], |_, [w]| w);
        cx.model.regularizer.prox(&mut self.next.x, self.rho.recip());
    }

    /// One step. It leaves `x − anchor.x` in `filtered`.
    fn step(&mut self, cx: &Context<'_>, anchor: &Point) -> Step {
        self.shrink(cx);
        let (z, pull, rho) = (&self.next.x, &mut self.pull, self.rho);
        update(pull, [z, &self.w, &anchor.x, &anchor.gradient], move |_, [z, w, x, gradient]| {
            rho * ((z - w) + (z - x)) - gradient
        });
        self.inverse.apply(pull, &mut self.filtered)?;
        update(&mut self.w, [&self.filtered, &anchor.x, z], |w, [moved, x, z]| {
            w + RELAXATION * (moved + (x - z))
        });
        self.steps += 1;
        Ok(())
    }

    /// What is left of a step belongs to the slowest modes. A smaller `ρ` speeds those on the support, and a
    /// larger one those off it.
    fn correct(&mut self, anchor: &Point) {
        let [on, off] = sums([&self.filtered, &anchor.x, &self.next.x], |[moved, x, z]| {
            let square = (moved + (x - z)).powi(2);
            if z != 0.0 { [square, 0.0] } else { [0.0, square] }
        });
        let limited = |factor: f64| factor.clamp(MOST_CORRECTION.recip(), MOST_CORRECTION);
        if on > 0.0 && on.is_finite() {
            let imbalance = limited(BALANCE * (off / on).sqrt());
            self.correction = limited(self.correction * imbalance.powf(CORRECTION_POWER));
        }
    }

    /// Brings `ρ` and `w = x + u/ρ` up to date, where `u` is a subgradient of the penalty at `x`.
    fn prepare(&mut self, cx: &Context<'_>, point: &Point) -> Step {
        let rho = self.correction * guess_rho(cx, &self.spectrum, &point.x);
        if !(STALE.recip()..STALE).contains(&(rho / self.rho)) {
            let factor = self.rho / rho;
            update(&mut self.w, [&point.x], move |w, [x]| x + factor * (w - x));
            (self.rho, self.inverse) = (rho, self.spectrum.inverse(rho)?);
        }
        if !replace(&mut self.in_step, true) {
            // A short proximal step shows the subgradient that is nearest to cancelling the gradient.
            let (step, rho) = (self.spectrum.exceeded_by(0.0).recip(), self.rho);
            cx.model.regularizer.descend(&mut self.w, &point.x, &point.gradient, step);
            update(&mut self.w, [&point.x, &point.gradient], move |z, [x, g]| z + ((x - z) / step - g) / rho);
        }
        Ok(())
    }
}

fn step_cost(cx: &Context<'_>, spectrum: Option<&Spectrum>) -> f64 {
    let len = cx.oracle.columns() as f64;
    spectrum.map_or(FILTER_COST * len, Spectrum::inverse_cost) + PASS_COST * len
}

/// `ρ` is the geometric mean of two guesses, which fail in opposite directions. One is the least eigenvalue
/// that a face of this size should feel. The other makes the threshold `λ/ρ` a typical entry's size.
fn guess_rho(cx: &Context<'_>, spectrum: &Spectrum, x: &[f64]) -> f64 {
    let (strength, largest) = (cx.model.regularizer.strength, spectrum.exceeded_by(0.0));
    let entry = |i| cx.model.regularizer.blocks.entrywise().map(|penalty| (penalty.entry(i), x[i]));
    let free = spread(x.len(), SAMPLED).filter_map(entry).filter(|&(entry, x)| entry.is_free(x));
    let mut slopes: Vec<f64> =
        free.map(|(entry, x)| strength.lambda * entry.weight / x.abs().max(f64::MIN_POSITIVE)).collect();
    if slopes.is_empty() {
        return largest + strength.l2;
    }
    let (density, middle) = (slopes.len() as f64 / x.len().min(SAMPLED) as f64, slopes.len() / 2);
    let typical = *slopes.select_nth_unstable_by(middle, f64::total_cmp).1;
    let root = |guess: f64| (guess.clamp(LEAST_EIGENVALUE * largest, largest) + strength.l2).sqrt();
    root(spectrum.exceeded_by(density)) * root(typical)
}
