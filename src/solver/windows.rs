//! Many active columns, each like its neighbours: exact Newton solves on windows of the grid.
//!
//! A blur is ill-conditioned because adjacent columns are nearly the same, which is local. A round
//! solves all windows at once by pivoting on the probed Gram matrix, each with its surroundings held.
//! Margins keep the windows apart, and they shift from round to round. The true operator then gives the
//! step length and the next gradient, for two applications a round.

use std::array::from_fn;
use std::sync::Arc;

use rayon::prelude::*;

use super::run::Run;
use super::window::{Region, Shared, Window};
use crate::Route;
use crate::math::grid::{AXES, Grid, Position, combine};
use crate::math::vector::{distance_squared, larger, reduce, update};
use crate::model::Point;
use crate::model::metered::Step;
use crate::probe::stencil::Stencil;

/// A window's first side, in widths of the stencil.
const FIRST_SIDE: f64 = 5.0;
/// The fewest entries in a window. Below it, setting a window up costs more than solving it.
const LEAST_AREA: f64 = 64.0;
/// Windows are solved to this share of the tolerance,
const INNER_TOLERANCE: f64 = 0.1;
/// or of the worst descent rate anywhere, if that is looser. Those within it already are skipped.
const INNER_PROGRESS: f64 = 1e-3;
/// A shortened step keeps the old support beside the new, so one is taken only if it is this short.
const SHORT_STEP: f64 = 0.6;
/// Shifts by multiples of the golden ratio spread evenly, however many rounds there are.
const SHIFT: f64 = 0.618_033_988_749_895;
/// Windows solved between checks of the time limit and the callback.
const WINDOWS_PER_POLL: usize = 256;

/// How a round ended.
pub(super) enum Round {
    /// It lowered the objective by this much.
    Gained(f64),
    /// It did not run, as it would have cost this much.
    TooDear(f64),
}

pub(super) struct Windows {
    pub stencil: Arc<Stencil>,
    /// A window's side on each axis, before it is fitted to the grid.
    sides: [f64; AXES],
    rounds: usize,
    /// Whether to probe the Gram columns that the stencil gets wrong.
    pub probe_patches: bool,
}

impl Windows {
    pub fn new(stencil: Arc<Stencil>) -> Self {
        let sides = stencil.width.map(|width| (FIRST_SIDE * width as f64).max(1.0));
        let mut windows = Self { stencil, sides, rounds: 0, probe_patches: false };
        windows.grow((LEAST_AREA / sides.iter().product::<f64>()).max(1.0));
        windows
    }

    /// Multiplies a window's volume by `factor`. Returns false if it is the whole grid already.
    pub fn grow(&mut self, factor: f64) -> bool {
        let Stencil { reach, grid, .. } = *self.stencil;
        let open: Vec<usize> =
            (0..AXES).filter(|&a| reach[a] > 0 && self.sides[a] < grid.0[a] as f64).collect();
        open.iter().for_each(|&a| self.sides[a] *= factor.powf((open.len() as f64).recip()));
        !open.is_empty()
    }

    /// The stretches `start..end` of this round's windows along one axis. Where the stencil is periodic,
    /// the last may run past the end of the grid.
    fn stretches(&self, axis: usize) -> Vec<(isize, isize)> {
        let len = self.stencil.grid.0[axis];
        let margin = (1.0 * self.stencil.width[axis] as f64) as isize;
        if self.sides[axis] + margin as f64 >= len as f64 {
            return vec![(0, len)];
        }
        let count = (len as f64 / (self.sides[axis] + margin as f64)).ceil() as isize;
        let shift = (self.rounds as f64 * SHIFT).fract();
        let edge = |k: isize| ((k as f64 + shift) * len as f64 / count as f64).floor() as isize;
        let stretch = |k| (edge(k), (edge(k + 1) - margin).max(edge(k) + 1));
        match self.stencil.periodic {
            true => (0..count).map(stretch).collect(),
            false => (-1..count)
                .map(stretch)
                .map(|(from, to)| (from.max(0), to.min(len)))
                .filter(|(a, b)| a < b)
                .collect(),
        }
    }

    fn regions(&self) -> Vec<Region> {
        let stretches: [_; AXES] = from_fn(|axis| self.stretches(axis));
        let region = |at: Position| {
            let stretch: [_; AXES] = from_fn(|axis| stretches[axis][at[axis] as usize]);
            Region {
                corner: stretch.map(|(from, _)| from),
                extent: Grid(stretch.map(|(from, to)| to - from)),
            }
        };
        Grid(from_fn(|axis| stretches[axis].len() as isize)).positions().map(region).collect()
    }

    /// One round, unless it would cost more than `allowance` or exceed the memory budget.
    pub fn round(&mut self, run: &mut Run<'_>, point: &mut Point, allowance: f64) -> Step<Round> {
        let regularizer = run.model.regularizer.clone();
        let (penalty, strength) =
            (regularizer.structure.entrywise().expect("windows need it"), regularizer.strength);
        let mut next = point.clone();
        update(&mut next.gradient, [&point.x], move |gradient, [x]| gradient + strength.l2 * x);
        let mut rates = vec![0.0; point.x.len()];
        penalty.descent_rates(&mut rates, &point.x, &next.gradient, strength.lambda);
        let [worst] = reduce([&rates], |rate| rate, |[a], [b]| [larger(a, b)]);
        let tolerance = (INNER_TOLERANCE * worst.min(run.tol * strength.lambda)).max(INNER_PROGRESS * worst);

        self.rounds += 1;
        let (stencil, regions) = (&*self.stencil, self.regions());
        let table = stencil.table(
            regions.iter().fold([0; AXES], |far, region| combine(far, region.extent.0, |a, b| a.max(b - 1))),
        );
        let shared = Shared { stencil, table: &table, penalty, strength, point, tolerance };
        let windows: Vec<Window> =
            regions.par_iter().filter_map(|region| Window::choose(&shared, region, &rates)).collect();
        let largest = windows.iter().map(|window| window.indices.len()).max().unwrap_or(0);
        if 2 * rayon::current_num_threads() * largest * largest * size_of::<f64>()
            > run.operator.settings.memory_budget
        {
            return Ok(Round::TooDear(f64::INFINITY));
        }
        let cost = 2.0 * run.operator.cost.application + windows.iter().map(Window::cost).sum::<f64>();
        if cost > allowance {
            return Ok(Round::TooDear(cost));
        }
        if self.probe_patches {
            let members: Vec<usize> = windows.iter().flat_map(|window| &window.indices).copied().collect();
            let affordable =
                |combs: &Vec<_>| 2.0 * combs.len() as f64 * run.operator.cost.application <= allowance;
            if let Some(combs) = run.probes.patches.plan(run.operator, stencil, &members).filter(affordable) {
                run.probes.patches.probe(run.operator, stencil, &combs)?;
            }
        }
        run.operator.counts.note(Route::Windows);
        run.operator.counts.outer_steps += 1;

        let mut descent = 0.0;
        for batch in windows.chunks(WINDOWS_PER_POLL) {
            let patches = self.probe_patches.then_some(&run.probes.patches);
            let solved: Vec<_> = batch.par_iter().map(|window| window.solve(&shared, patches)).collect();
            for (window, (x, steps, work)) in batch.iter().zip(solved) {
                for (&i, new) in window.indices.iter().zip(x) {
                    let old = std::mem::replace(&mut next.x[i], new);
                    descent += next.gradient[i] * (new - old)
                        + strength.lambda * penalty.entry(i).weight * (new.abs() - old.abs());
                }
                run.operator.counts.newton_steps += steps;
                run.operator.spend(work)?;
            }
        }
        let gain = if descent < 0.0 { settle(run, point, next, descent)? } else { 0.0 };
        Ok(Round::Gained(gain))
    }
}

/// Moves `point` to `next.x`, or part of the way if the windows together overshoot. `descent` is the
/// change of the objective over the whole step, less its quadratic term. Returns the gain.
fn settle(run: &mut Run<'_>, point: &mut Point, mut next: Point, descent: f64) -> Step<f64> {
    run.model.update_image(run.operator, &mut next)?;
    let l2 = run.model.regularizer.strength.l2;
    let bend = distance_squared(&next.image, &point.image) + l2 * distance_squared(&next.x, &point.x);
    let length = Some(-descent / bend).filter(|&length| length < SHORT_STEP).unwrap_or(1.0);
    if length < 1.0 {
        run.model.shorten(point, &mut next, length);
    }
    run.model.update_gradient(run.operator, &mut next)?;
    *point = next;
    run.observe(point)?;
    Ok(-length * (descent + 0.5 * length * bend))
}
