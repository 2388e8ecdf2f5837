//! Few active columns: solve on a probed set of them, look for violators with one adjoint, and repeat.

use super::restricted;
use super::run::Run;
use crate::Route;
use crate::math::dense::{BLOCKED_COST, STREAMED_COST, times};
use crate::math::vector::{count_nonzero, norm_squared, scatter, sums, update};
use crate::model::Point;
use crate::model::metered::Step;
use crate::probe::columns::Columns;

/// The fewest columns that a round adds.
const LEAST_BATCH: f64 = 3.0;
/// Where columns are dear a round adds this share of the support, so that the rounds are few.
const BATCH_SHARE: f64 = 0.25;
/// Where they are cheap it adds at most this many, and this many more for each in the support.
const MOST_BATCH: (usize, usize) = (64, 2);
/// Whole groups may make a batch this many times as large. Complex pairs always do.
const MOST_OVERRUN: usize = 2;
/// A violator next to a stronger one in memory is ranked at this share of its score.
const SHOULDER_RANK: f64 = 0.3;
/// Scores below this share of the best are mostly its echo, and vanish once it has joined.
const FAINT: f64 = 0.03;
/// Violators looked through for each one added.
const POOL: usize = 16;
/// Scores that agree to this share belong to equal columns.
const EQUAL_SCORES: f64 = 1e-10;

/// The cost of a round that ends with `size` columns after probing `added`; infinite if they do not fit in memory.
pub(super) fn round_cost(run: &Run<'_>, size: usize, added: usize) -> f64 {
    if !Columns::fit(run.operator, size, true) {
        return f64::INFINITY;
    }
    let probing = run.operator.cost.column + BLOCKED_COST * run.operator.rows() as f64 * size as f64;
    run.operator.cost.application + added as f64 * probing + restricted::cost(run, size, added)
}

/// The cost of a round from `point`.
pub(super) fn next_round_cost(run: &Run<'_>, point: &Point) -> f64 {
    let support = count_nonzero(&point.x);
    let size = support + batch(run, support);
    round_cost(run, size, size - cached_support(run, point))
}

/// Whether every non-zero entry's column is cached, as after an earlier solve that ended on the working set.
pub(super) fn holds_support(run: &Run<'_>, point: &Point) -> bool {
    let cached = cached_support(run, point);
    cached > 0 && cached == count_nonzero(&point.x)
}

fn cached_support(run: &Run<'_>, point: &Point) -> usize {
    run.probes.columns.indices().iter().filter(|&&i| point.x[i] != 0.0).count()
}

/// If every violator joined: the cost of that round, and the [`Columns::dispersion`] to expect.
pub(super) fn with_all_violators(run: &mut Run<'_>, point: &Point) -> Step<Option<(f64, f64)>> {
    let Some(dispersion) = run.probes.columns.dispersion(run.model.regularizer.strength.l2) else {
        return Ok(None);
    };
    let (cached, added) = (run.probes.columns.indices().len(), count_nonzero(&scores(run, point)?));
    let size = cached + added;
    Ok(Some((round_cost(run, size, added), dispersion * size as f64 / cached as f64)))
}

/// `g² / ‖a‖²` for the column `a` with the steepest gradient `g`: twice what it alone can gain. One application.
pub(super) fn gain_of_best_column(run: &mut Run<'_>, point: &Point) -> Step<f64> {
    let Some(&best) = violators(run, point, 1)?.first().filter(|_| Columns::fit(run.operator, 1, true))
    else {
        return Ok(0.0);
    };
    run.probes.columns.fetch(run.operator, &[best])?;
    let (rows, slot) = (run.operator.rows(), run.probes.columns.slots(&[best])[0]);
    let (column, weights) =
        (&run.probes.columns.values(rows)[slot * rows..][..rows], run.model.fit.curvature(&point.image));
    let curvature =
        weights.map_or_else(|| norm_squared(column), |w| sums([&w, column], |[w, a]| [w * a * a])[0]);
    Ok(point.gradient[best].powi(2) / curvature)
}

/// How many violators to add: as many as cost about one application, within limits.
fn batch(run: &Run<'_>, support: usize) -> usize {
    let (cost, size) = (run.operator.cost, support as f64);
    let each = cost.column + (BLOCKED_COST * run.operator.rows() as f64 + STREAMED_COST * size) * size;
    let affordable = (cost.application / each) as usize;
    let least = LEAST_BATCH + BATCH_SHARE * size;
    affordable.min(MOST_BATCH.0 + MOST_BATCH.1 * support).max(least as usize)
}

/// One round. Returns false if it made no progress or its columns do not fit in memory.
pub(super) fn round(run: &mut Run<'_>, point: &mut Point) -> Step<bool> {
    let before = run.model.gap(point);
    let support: Vec<usize> = (0..point.x.len()).filter(|&i| point.x[i] != 0.0).collect();
    let count = batch(run, support.len());
    let mut wanted = violators(run, point, count)?;
    // Each violator brings its whole group, and the round was priced for `count` columns.
    let joining = run.model.regularizer.structure.close(wanted.clone()).len();
    if joining > MOST_OVERRUN * count {
        wanted.truncate((wanted.len() * count).div_ceil(joining));
    }
    wanted.extend(support);
    let wanted = run.model.regularizer.structure.close(wanted);
    if !Columns::fit(run.operator, wanted.len(), true) {
        return Ok(false);
    }
    run.operator.counts.note(Route::WorkingSet);
    run.operator.counts.outer_steps += 1;
    evict(run, point, &wanted);
    let wanted = run.model.regularizer.structure.close([&wanted, run.probes.columns.indices()].concat());
    run.probes.columns.fetch(run.operator, &wanted)?;

    let indices = run.probes.columns.indices().to_vec();
    if indices.is_empty() {
        return Ok(false);
    }
    let x = restricted::solve(run, point, before.estimate)?;
    let mut next = point.clone();
    scatter(&mut next.x, &indices, &x);
    next.image = times(run.probes.columns.matrix(next.image.len()), &x);
    next.fresh = false;
    run.model.update_loss(&mut next);
    if run.model.objective(&next) > before.objective + run.resolution() || next.loss.is_nan() {
        return Ok(false);
    }
    run.model.update_gradient(run.operator, &mut next)?;
    *point = next;
    run.observe(point)?;
    Ok(run.latest.objective < before.objective - run.resolution() || run.idle() == 0)
}

/// How far a proximal step would move each entry that is zero and not cached.
fn scores(run: &mut Run<'_>, point: &Point) -> Step<Vec<f64>> {
    let step = run.probes.sample(run.operator)?.mean_norm.max(f64::MIN_POSITIVE).recip();
    let mut scores = vec![0.0; point.x.len()];
    run.model.regularizer.descend(&mut scores, &point.x, &point.gradient, step);
    update(&mut scores, [&point.x], |moved, [x]| if x == 0.0 { moved.abs() } else { 0.0 });
    run.probes.columns.indices().iter().for_each(|&i| scores[i] = 0.0);
    Ok(scores)
}

/// Up to `count` entries that are not cached and that a proximal step would move off zero.
///
/// Neighbours in memory are often nearly the same column, and equal scores mark equal columns. One of a
/// kind does most of the good, so peaks go first and repeats last.
fn violators(run: &mut Run<'_>, point: &Point, count: usize) -> Step<Vec<usize>> {
    let scores = scores(run, point)?;
    let at = |i: usize| scores.get(i).copied().unwrap_or(0.0);
    let rank = |i: usize| {
        if scores[i] > at(i.wrapping_sub(1)) && scores[i] >= at(i + 1) {
            scores[i]
        } else {
            SHOULDER_RANK * scores[i]
        }
    };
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
    let faint = FAINT * ranked.first().map_or(0.0, |&(_, best)| scores[best]);
    let strong = ranked.iter().rposition(|&(_, i)| scores[i] >= faint).map_or(0, |last| last + 1);
    ranked.truncate(strong.max(LEAST_BATCH as usize));
    let repeats = |k: usize| k > 0 && ranked[k - 1].0 - ranked[k].0 <= EQUAL_SCORES * ranked[k].0;
    let (first, repeated): (Vec<usize>, Vec<usize>) = (0..ranked.len()).partition(|&k| !repeats(k));
    Ok(first.into_iter().chain(repeated).take(count).map(|k| ranked[k].1).collect())
}

/// Forgets the idle columns with the weakest gradients, once they slow a round by more than probing
/// them again would cost.
fn evict(run: &mut Run<'_>, point: &Point, wanted: &[usize]) {
    let columns = &mut run.probes.columns;
    let mut idle: Vec<usize> =
        columns.indices().iter().copied().filter(|i| wanted.binary_search(i).is_err()).collect();
    let upkeep = BLOCKED_COST * (run.operator.rows() * wanted.len()) as f64;
    let mut room = (wanted.len() as f64 * (run.operator.cost.column / upkeep).max(1.0)) as usize;
    while room > 0 && !Columns::fit(run.operator, wanted.len() + room.min(idle.len()), true) {
        room /= 2;
    }
    if idle.len() > room {
        idle.sort_by(|&a, &b| point.gradient[b].abs().total_cmp(&point.gradient[a].abs()));
        idle.truncate(room);
        idle.extend(wanted);
        columns.keep_only(run.operator, &idle);
    }
}
