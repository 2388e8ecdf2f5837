//! One round of windows: its plan, their solves, and the step that they give together.

use std::mem::{replace, swap};
use std::sync::Arc;

use rayon::prelude::*;

use super::local::{Shared, Window};
use super::tiling::Tiling;
use crate::Route;
use crate::math::grid::{AXES, combine};
use crate::math::vector::{larger, reduce, sums, update};
use crate::methods::Context;
use crate::model::Point;
use crate::model::penalties::Strength;
use crate::model::penalties::entrywise::Entrywise;
use crate::oracle::Step;
use crate::probe::patches::{Comb, Patches};
use crate::probe::stencil::{Stencil, Table};

/// Windows are solved to this share of the tolerance,
const INNER_TOLERANCE: f64 = 0.1;
/// or of the worst descent rate anywhere, if that is looser. Those within it already are skipped.
const INNER_PROGRESS: f64 = 1e-3;
/// When the solves cost less than this share of a round's two applications, windows grow by this factor:
/// larger ones need fewer rounds.
const CHEAP_ROUND: (f64, f64) = (0.5, 1.7);
/// A window that is solved at once to a small `λ` fits its neighbours' light and the stencil's errors with entries
/// that must all leave again. So a round's `λ` is at least this share of the worst descent rate,
const STAGE_OF_RATE: f64 = 0.2;
/// unless that is more than this share of the last round's.
const STAGE_OF_LAST: f64 = 0.5;
/// A shortened step keeps the old support beside the new, so one is taken only if it is this short.
const SHORT_STEP: f64 = 0.6;
/// A step is shortened to no less than this share at a time, and at most so often.
const LEAST_SHARE: f64 = 0.1;
const MOST_SHORTENINGS: usize = 6;
/// Patches that fill this share of the memory budget are thinned out.
const FULL: f64 = 0.75;
/// Windows solved between checks of the time limit and the callback.
const WINDOWS_PER_POLL: usize = 256;

/// A round that is ready to run.
pub(super) struct Plan {
    /// The objective at the point that it is for.
    pub from: f64,
    /// Its work, which is infinite if it would exceed the memory budget.
    pub price: f64,
    /// The part of that which the solves take.
    solving: f64,
    pub strength: Strength,
    tolerance: f64,
    table: Table,
    windows: Vec<Window>,
    combs: Vec<Comb>,
}

pub(super) struct Rounds {
    pub stencil: Arc<Stencil>,
    pub tiling: Tiling,
    /// The last round's `λ`.
    stage: f64,
    /// The cost of the last round's solves.
    last_solving: f64,
    next: Point,
    /// The rate at which each entry could lower the objective.
    rates: Vec<f64>,
    /// Whether the stencil is the objective's true Hessian.
    is_exact: bool,
    /// True columns where the stencil is wrong, once it has proven too slow without them.
    pub patches: Option<Patches>,
}

impl Rounds {
    pub fn new(cx: &Context<'_>, stencil: Arc<Stencil>) -> Self {
        Self {
            is_exact: stencil.is_exact() && cx.model.fit.is_squared(),
            tiling: Tiling::new(stencil.clone()),
            stencil,
            stage: f64::INFINITY,
            last_solving: f64::INFINITY,
            next: Point::zeros(cx.oracle),
            rates: vec![0.0; cx.oracle.columns()],
            patches: None,
        }
    }

    /// Sets the descent rates at `point`, and returns the largest.
    fn find_rates(&mut self, penalty: &Entrywise, point: &Point, strength: Strength) -> f64 {
        penalty.descent_rates(&mut self.rates, &point.x, &point.gradient, strength);
        reduce([&self.rates], |rate| rate, |[a], [b]| [larger(a, b)])[0]
    }

    pub fn plan(&mut self, cx: &Context<'_>, penalty: &Entrywise, point: &Point) -> Plan {
        let mut strength = cx.model.regularizer.strength;
        let mut worst = self.find_rates(penalty, point, strength);
        // Stages take more rounds to save solving, so they fade where that is cheap.
        let share = STAGE_OF_RATE * (self.last_solving / cx.oracle.cost().application).min(1.0);
        let stage = (share * worst).min(STAGE_OF_LAST * self.stage);
        if stage > strength.lambda && cx.model.fit.is_squared() {
            strength.lambda = stage;
            worst = self.find_rates(penalty, point, strength);
        }
        let (regions, rates) = (self.tiling.regions(), &self.rates);
        let tolerance = (INNER_TOLERANCE * worst.min(cx.tol * strength.lambda)).max(INNER_PROGRESS * worst);

        let extent = regions.iter().fold([0; AXES], |far, region| combine(far, region.extent.0, isize::max));
        let table = self.stencil.table(extent.map(|len| len - 1));
        let shared = Shared { stencil: &self.stencil, table: &table, penalty, strength, point, tolerance };
        let windows: Vec<Window> =
            regions.par_iter().filter_map(|region| Window::choose(&shared, region, rates)).collect();
        let budget = cx.oracle.memory_budget;
        let (combs, patch_bytes) = match &mut self.patches {
            Some(patches) => plan_patches(patches, &windows, &shared, rates, budget),
            None => (Vec::new(), 0),
        };
        let largest = windows.iter().map(|window| window.indices.len()).max().unwrap_or(0);
        let fits =
            2 * rayon::current_num_threads() * largest * largest * size_of::<f64>() + patch_bytes <= budget;
        let solving = windows.iter().map(Window::cost).sum::<f64>();
        let price =
            if fits { cx.applications(2.0 * (1 + combs.len()) as f64) + solving } else { f64::INFINITY };
        Plan { from: cx.model.objective(point), price, solving, strength, tolerance, table, windows, combs }
    }

    /// Runs a round, and returns how much it lowered the objective at its own `λ`, if it moved the point.
    pub fn run(
        &mut self,
        cx: &mut Context<'_>,
        penalty: &Entrywise,
        point: &mut Point,
        plan: Plan,
    ) -> Step<Option<f64>> {
        let Plan { solving, strength, tolerance, table, mut windows, combs, .. } = plan;
        let shared = Shared { stencil: &self.stencil, table: &table, penalty, strength, point, tolerance };
        let scales = match cx.model.fit.cautious_curvature(&point.image) {
            Some(weights) => Some(cx.probes.column_scales(cx.oracle, &weights)?),
            None => None,
        };
        let longest_step = (point.loss - cx.model.fit.least).max(cx.gap.size)
            / (self.stencil.peak() * cx.probes.noise().powi(2));
        cx.oracle.meter.note(Route::Windows);
        cx.oracle.meter.counts.outer_steps += 1;
        self.tiling.shift();
        (self.stage, self.last_solving) = (strength.lambda, solving);

        if let Some(patches) = &mut self.patches {
            patches.fetch(cx.oracle, &combs)?;
            windows.iter_mut().for_each(|window| window.keep_known(patches));
        }

        let next_x = &mut self.next.x;
        update(next_x, [&point.x], |_, [x]| x);
        let (mut descent, mut length_squared) = (0.0, 0.0);
        for batch in windows.chunks(WINDOWS_PER_POLL) {
            let solved: Vec<_> = batch
                .par_iter()
                .map(|window| window.solve(&shared, self.patches.as_ref(), scales.as_deref(), longest_step))
                .collect();
            for (window, (x, steps, work)) in batch.iter().zip(solved) {
                for (&i, new) in window.indices.iter().zip(x) {
                    let old = replace(&mut next_x[i], new);
                    let l1_change = penalty.entry(i).weight * (new.abs() - old.abs());
                    descent +=
                        (point.gradient[i] + strength.l2 * old) * (new - old) + strength.lambda * l1_change;
                    length_squared += (new - old) * (new - old);
                }
                cx.oracle.meter.counts.newton_steps += steps;
                cx.oracle.meter.spend(work)?;
            }
        }
        if solving < CHEAP_ROUND.0 * cx.applications(2.0) && self.is_exact {
            self.tiling.grow(CHEAP_ROUND.1);
        }
        if descent < 0.0 { self.settle(cx, point, descent, strength.l2 * length_squared) } else { Ok(None) }
    }

    /// Moves `point` to `next.x`, or part of the way if the windows together overshoot, and returns the gain.
    /// Over the whole step `d` the objective changes by `descent + ½ (⟨Δ∇h, A d⟩ + ridge)`, exactly so for
    /// the squared loss.
    fn settle(
        &mut self,
        cx: &mut Context<'_>,
        point: &mut Point,
        descent: f64,
        ridge: f64,
    ) -> Step<Option<f64>> {
        let (next, mut length) = (&mut self.next, 1.0);
        cx.model.update_image(cx.oracle, next)?;
        for _ in 0..MOST_SHORTENINGS {
            let [bend] =
                sums([&next.image, &point.image, &next.residual, &point.residual], |[z, z0, y, y0]| {
                    [(z - z0) * (y - y0)]
                });
            let (slope, bend) = (length * descent, bend + length * length * ridge);
            let share =
                if next.loss.is_finite() { (-slope / bend.abs()).max(LEAST_SHARE) } else { LEAST_SHARE };
            // Under another loss the quadratic is only an estimate, which may miss a rise.
            let rises = !cx.model.fit.is_squared()
                && cx.model.objective(next) > cx.model.objective(point) + cx.resolution();
            let share = if rises { share.min(0.5) } else { share };
            if share >= SHORT_STEP {
                cx.model.update_gradient(cx.oracle, next)?;
                swap(point, next);
                return Ok(Some(-slope - 0.5 * bend));
            }
            cx.model.shorten(point, next, share);
            length *= share;
        }
        Ok(None)
    }
}

/// The probes for the windows' non-zero entries that lack a patch, and for the worst violators that do, with
/// the bytes that all patches then take.
fn plan_patches(
    patches: &mut Patches,
    windows: &[Window],
    shared: &Shared<'_>,
    rates: &[f64],
    budget: usize,
) -> (Vec<Comb>, usize) {
    if patches.room_for(0) as f64 > FULL * budget as f64 {
        patches.forget_idle(&shared.point.x);
    }
    let (mut needed, mut wanted) = (Vec::new(), Vec::new());
    for (support, others) in windows.iter().map(Window::members) {
        needed.extend(support.iter().filter(|&&i| patches.lacks(i)));
        wanted.extend(others.iter().filter(|&&i| rates[i] > shared.tolerance && patches.lacks(i)));
    }
    wanted.sort_unstable_by(|&a: &usize, &b: &usize| rates[b].total_cmp(&rates[a]).then(a.cmp(&b)));
    let probes = patches.plan(&needed, &wanted);
    let bytes = patches.room_for(probes.iter().map(|probe| probe.indices.len()).sum());
    (probes, bytes)
}
