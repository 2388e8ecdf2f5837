//! Few active columns: solve on a probed set of them, look for violators with one adjoint, and repeat.

mod restricted;

use crate::Route;
use crate::math::dense::{BLOCKED_COST, STREAMED_COST, times};
use crate::math::vector::{count_nonzero, norm_squared, scatter, sums, update};
use crate::methods::Context;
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
/// A violator next to a stronger one in memory is ranked at this share of its score.
const SHOULDER_RANK: f64 = 0.3;
/// Scores below this share of the best are mostly its echo, and vanish once it has joined.
const FAINT: f64 = 0.03;
/// Violators looked through for each one added.
const POOL: usize = 16;
/// Scores that agree to this share belong to equal columns.
const EQUAL_SCORES: f64 = 1e-10;

/// The cost of a round that ends with `size` columns after probing `added`; infinite if they do not fit in memory.
pub(crate) fn round_cost(cx: &Context<'_>, size: usize, added: usize) -> f64 {
    if !Columns::fit(cx.oracle, size, true) {
        return f64::INFINITY;
    }
    let probing = cx.oracle.cost().column + BLOCKED_COST * cx.oracle.rows() as f64 * size as f64;
    cx.oracle.cost().application + added as f64 * probing + restricted::cost(cx, size, added)
}

/// The cost of a round from `point`.
pub(crate) fn next_round_cost(cx: &Context<'_>, point: &Point) -> f64 {
    let support = count_nonzero(&point.x);
    let size = support + batch(cx, support);
    round_cost(cx, size, size - cached_support(cx, point))
}

/// Whether every non-zero entry's column is cached, as after an earlier solve that ended on the working set.
pub(crate) fn holds_support(cx: &Context<'_>, point: &Point) -> bool {
    let cached = cached_support(cx, point);
    cached > 0 && cached == count_nonzero(&point.x)
}

fn cached_support(cx: &Context<'_>, point: &Point) -> usize {
    cx.probes.columns.indices().iter().filter(|&&i| point.x[i] != 0.0).count()
}

/// If every violator joined: the cost of that round, and the [`Columns::dispersion`] to expect.
pub(crate) fn with_all_violators(cx: &mut Context<'_>, point: &Point) -> Step<Option<(f64, f64)>> {
    let Some(dispersion) = cx.probes.columns.dispersion(cx.model.regularizer.strength.l2) else {
        return Ok(None);
    };
    let (cached, added) = (cx.probes.columns.indices().len(), count_nonzero(&scores(cx, point)?));
    let size = cached + added;
    Ok(Some((round_cost(cx, size, added), dispersion * size as f64 / cached as f64)))
}

/// `g² / ‖a‖²` for the column `a` with the steepest gradient `g`: twice what it alone can gain. One application.
pub(crate) fn gain_of_best_column(cx: &mut Context<'_>, point: &Point) -> Step<f64> {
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
pub(crate) fn round(cx: &mut Context<'_>, point: &mut Point) -> Step<bool> {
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
    let x = restricted::solve(cx, point, before.estimate)?;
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
/// Neighbours in memory are often nearly the same column, and equal scores mark equal columns. One of a
/// kind does most of the good, so peaks go first and repeats last.
fn violators(cx: &mut Context<'_>, point: &Point, count: usize) -> Step<Vec<usize>> {
    let scores = scores(cx, point)?;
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
