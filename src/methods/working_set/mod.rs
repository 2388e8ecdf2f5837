//! A working set, for few active columns: solve on a probed set of them, find violators with one adjoint, and repeat.
//!
//! Osborne, Presnell and Turlach, *A new approach to variable selection in least squares problems* (2000). With SSNAL
//! inside, it is the adaptive sieving of Yuan, Lin, Sun and Toh (arXiv:2306.17369).

mod restricted;

use super::violators::prominence;
use super::{Advance, Context, Method};
use crate::Route;
use crate::math::dense::{BLOCKED_COST, STREAMED_COST, times};
use crate::math::grid::Grid;
use crate::math::vector::{count_nonzero, norm_squared, scatter, sums, update};
use crate::model::Point;
use crate::oracle::Step;
use crate::probe::columns::Columns;

/// The fewest columns that a round adds.
const LEAST_BATCH: f64 = 3.0;
/// Where columns are dear a round adds this share of the support, so that the rounds are few.
const BATCH_SHARE: f64 = 0.25;
/// Where they are cheap it adds at most this many, and this many more for each in the support.
const MOST_BATCH: (usize, usize) = (64, 2);
/// Whole groups may make a batch this many times as large. Complex pairs always do.
const MOST_OVERRUN: usize = 2;
/// Violators looked through for each one added.
const POOL: usize = 16;
/// Scores that agree to this share belong to equal columns.
const EQUAL_SCORES: f64 = 1e-10;

/// Columns this many times cheaper than an application are always worth a try.
const CHEAP_COLUMNS: f64 = 8.0;
/// From zero, dear ones are if the best alone gains this share of what a step along the whole gradient does.
const TELLING_COLUMN: f64 = 0.4;

/// Where the support's columns are all cached, the start is near and the small problem takes this share of its usual work.
const WARM_SHARE: f64 = 0.06;

/// Makes the method that solves the problem on the cached columns.
pub(crate) type Inner = fn() -> Box<dyn Method>;

pub(crate) struct WorkingSet {
    inner: Inner,
    /// Whether an entrywise penalty is left to pivoting instead.
    may_pivot: bool,
}

impl WorkingSet {
    /// Pivots under an entrywise penalty, and leaves any other to `inner`.
    pub fn new(inner: Inner) -> Self {
        Self { inner, may_pivot: true }
    }

    /// Leaves every penalty to `inner`, and suits only an operator whose columns are cheap.
    pub fn around(inner: Inner) -> Self {
        Self { inner, may_pivot: false }
    }

    /// Whether dear columns promise enough to start on them from zero.
    fn are_telling(cx: &mut Context<'_>, point: &Point) -> Step<bool> {
        if cx.model.regularizer.blocks.entrywise().is_some() {
            cx.probes.stencil(cx.oracle)?;
        }
        // The test fetches one column. More are from an earlier solve, and cost nothing now.
        Ok(!cx.probes.is_blur()
            && (cx.probes.columns.indices().len() > 1
                || gain_of_best_column(cx, point)? * cx.curvature_along_gradient(point)?
                    >= TELLING_COLUMN * norm_squared(&point.gradient)))
    }
}

impl Method for WorkingSet {
    fn price(&mut self, cx: &mut Context<'_>, point: &Point) -> Step<Option<f64>> {
        let (support, cost) = (count_nonzero(&point.x), cx.oracle.cost());
        let size = support + batch(cx, support);
        let suits = Columns::fit(cx.oracle, size, true)
            && ((CHEAP_COLUMNS * cost.column <= cost.application && !cx.probes.is_blur())
                || (self.may_pivot && (support > 0 || Self::are_telling(cx, point)?)));
        let cached = cx.probes.columns.indices().iter().filter(|&&i| point.x[i] != 0.0).count();
        let (added, is_warm) =
            (size - cached, cached > 0 && cached == support && !cx.model.is_piecewise_quadratic());
        let probing = cost.column + BLOCKED_COST * cx.oracle.rows() as f64 * size as f64;
        let solving = restricted::cost(cx, size, added) * if is_warm { WARM_SHARE } else { 1.0 };
        Ok(suits.then_some(cost.application + added as f64 * probing + solving))
    }

    fn advance(&mut self, cx: &mut Context<'_>, point: &mut Point) -> Step<Advance> {
        let is_entrywise = cx.model.regularizer.blocks.entrywise().is_some();
        let inner = (!(self.may_pivot && is_entrywise)).then_some(self.inner);
        Ok(if cx.idle == 0 && round(cx, point, inner)? { Advance::Moved } else { Advance::Stuck })
    }

    fn needs_sparse_iterates(&self) -> bool {
        true
    }
}

/// `g² / ‖a‖²` for the column `a` with the steepest gradient `g`: twice what it alone can gain. One application.
fn gain_of_best_column(cx: &mut Context<'_>, point: &Point) -> Step<f64> {
    let Some(&best) = violators(cx, point, 1)?.first().filter(|_| Columns::fit(cx.oracle, 1, true)) else {
        return Ok(0.0);
    };
    cx.probes.columns.fetch(cx.oracle, &[best])?;
    let (rows, slot) = (cx.oracle.rows(), cx.probes.columns.slots(&[best])[0]);
    let (column, weights) =
        (&cx.probes.columns.values(rows)[slot * rows..][..rows], cx.model.fit.curvature(&point.image));
    let curvature =
        weights.map_or_else(|| norm_squared(column), |w| sums([&w, column], |[w, a]| [w * a * a])[0]);
    Ok(point.gradient[best].powi(2) / curvature)
}

/// How many violators to add: as many as cost about one application, within limits.
fn batch(cx: &Context<'_>, support: usize) -> usize {
    let (cost, size) = (cx.oracle.cost(), support as f64);
    let each = cost.column + (BLOCKED_COST * cx.oracle.rows() as f64 + STREAMED_COST * size) * size;
    let affordable = (cost.application / each) as usize;
    let least = LEAST_BATCH + BATCH_SHARE * size;
    affordable.min(MOST_BATCH.0 + MOST_BATCH.1 * support).max(least as usize)
}

/// One round. Returns false if it could not move or its columns do not fit in memory.
fn round(cx: &mut Context<'_>, point: &mut Point, inner: Option<Inner>) -> Step<bool> {
    let before = cx.model.gap(point);
    let support: Vec<usize> = (0..point.x.len()).filter(|&i| point.x[i] != 0.0).collect();
    let count = batch(cx, support.len());
    let mut wanted = violators(cx, point, count)?;
    // Each violator brings its whole group, and the round was priced for `count` columns.
    let joining = cx.model.regularizer.blocks.close(wanted.clone()).len();
    if joining > MOST_OVERRUN * count {
        wanted.truncate((wanted.len() * count).div_ceil(joining));
    }
    wanted.extend(support);
    let wanted = cx.model.regularizer.blocks.close(wanted);
    if !Columns::fit(cx.oracle, wanted.len(), true) {
        return Ok(false);
    }
    cx.oracle.meter.note(Route::WorkingSet);
    cx.oracle.meter.counts.outer_steps += 1;
    evict(cx, point, &wanted);
    let wanted = cx.model.regularizer.blocks.close([&wanted, cx.probes.columns.indices()].concat());
    cx.probes.columns.fetch(cx.oracle, &wanted)?;

    let indices = cx.probes.columns.indices().to_vec();
    if indices.is_empty() {
        return Ok(false);
    }
    let x = restricted::solve(cx, point, before.estimate, inner)?;
    let mut next = point.clone();
    scatter(&mut next.x, &indices, &x);
    next.image = times(cx.probes.columns.matrix(next.image.len()), &x);
    next.fresh = false;
    cx.model.update_loss(&mut next);
    if cx.model.objective(&next) > before.objective + cx.resolution() || next.loss.is_nan() {
        return Ok(false);
    }
    cx.model.update_gradient(cx.oracle, &mut next)?;
    *point = next;
    Ok(true)
}

/// How far a proximal step would move each entry that is zero and not cached.
fn scores(cx: &mut Context<'_>, point: &Point) -> Step<Vec<f64>> {
    let step = cx.probes.sample(cx.oracle)?.mean_norm.max(f64::MIN_POSITIVE).recip();
    let mut scores = vec![0.0; point.x.len()];
    cx.model.regularizer.descend(&mut scores, &point.x, &point.gradient, step);
    update(&mut scores, [&point.x], |moved, [x]| if x == 0.0 { moved.abs() } else { 0.0 });
    cx.probes.columns.indices().iter().for_each(|&i| scores[i] = 0.0);
    Ok(scores)
}

/// Up to `count` entries that are not cached and that a proximal step would move off zero.
///
/// Equal scores mark equal columns, so repeats go last.
fn violators(cx: &mut Context<'_>, point: &Point, count: usize) -> Step<Vec<usize>> {
    let scores = scores(cx, point)?;
    let rank = |i: usize| scores[i] * prominence(Grid::of(&[scores.len()]), &scores, i);
    let by_rank = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    let (mut ranked, mut floor, pool) = (Vec::new(), 0.0, POOL * count);
    for (i, &score) in scores.iter().enumerate() {
        if score > floor && rank(i) > floor {
            ranked.push((rank(i), i));
            if ranked.len() == 2 * pool {
                floor = ranked.select_nth_unstable_by(pool, by_rank).1.0;
                ranked.truncate(pool);
            }
        }
    }
    ranked.sort_unstable_by(by_rank);
    let repeats = |k: usize| k > 0 && ranked[k - 1].0 - ranked[k].0 <= EQUAL_SCORES * ranked[k].0;
    let (first, repeated): (Vec<usize>, Vec<usize>) = (0..ranked.len()).partition(|&k| !repeats(k));
    Ok(first.into_iter().chain(repeated).take(count).map(|k| ranked[k].1).collect())
}

/// Forgets the idle columns with the weakest gradients, once they slow a round by more than probing
/// them again would cost.
fn evict(cx: &mut Context<'_>, point: &Point, wanted: &[usize]) {
    let columns = &mut cx.probes.columns;
    let mut idle: Vec<usize> =
        columns.indices().iter().copied().filter(|i| wanted.binary_search(i).is_err()).collect();
    let upkeep = BLOCKED_COST * (cx.oracle.rows() * wanted.len()) as f64;
    let mut room = (wanted.len() as f64 * (cx.oracle.cost().column / upkeep).max(1.0)) as usize;
    while room > 0 && !Columns::fit(cx.oracle, wanted.len() + room.min(idle.len()), true) {
        room /= 2;
    }
    if idle.len() > room {
        idle.sort_by(|&a, &b| point.gradient[b].abs().total_cmp(&point.gradient[a].abs()));
        idle.truncate(room);
        idle.extend(wanted);
        columns.keep_only(cx.oracle, &idle);
    }
}
