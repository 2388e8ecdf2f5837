//! Rounds of windows, one after another, and what to change when they slow down.

use std::sync::Arc;

use super::run::{Run, Turn};
use crate::math::vector::count_nonzero;
use crate::methods::windows::{Round, Windows};
use crate::model::Point;
use crate::probe::patches::Patches;
use crate::probe::stencil::Stencil;

/// Rounds that together cover the grid. Progress is judged from one such cycle to the next.
const CYCLE: usize = 4;
/// A cycle is slow if it gains more than this share of what the one before gained.
const SLOW: f64 = 0.5;
/// With an exact model only the margins hold it back, so windows grow until it gains less than this share.
const FAST: f64 = 0.1;
/// The factor on a window's volume when it grows.
const GROWTH: f64 = 2.0;
/// Slow cycles in a row after which other routes get a turn.
const PATIENCE: usize = 3;
/// Windows take over another route's point unless its support is this many times theirs. A first-order
/// iterate's is far larger, and costs more to prune than to build anew.
const LEAN: f64 = 1.5;
/// A round of windows may cost this many applications, plus the work so far,
const FIRST_ROUND: f64 = 10.0;
/// up to this share of what the stencil predicts for first-order steps.
const ROUND_OF_PREDICTED: f64 = 0.18;
/// Beyond that, it may cost this share of the other routes' work: of what they spent, and of what they
/// still seem to need.
const ROUND_OF_SPENT: f64 = 0.2;
/// Until windows reach a lower objective than the other routes, all their rounds together may cost this share of
/// the prediction. On a photograph they never do.
const BEHIND_OF_PREDICTED: f64 = 0.07;
/// The first probes for patches may cost this share of what the rounds seem to need without them,
const PATCHES_OF_REMAINING: f64 = 0.5;
/// and must leave memory for this many times as many patches.
const PATCH_GROWTH: usize = 2;

/// What rounds are weighed against, in estimated work.
pub(super) struct Stakes {
    /// The work done before this solve.
    pub started: f64,
    /// What first-order steps should take for the whole solve, and what they still seem to need.
    pub predicted: f64,
    pub remaining: f64,
}

/// A turn for other routes that does not wait for the windows to slow down.
pub(super) struct Pause {
    /// The windows' work before it,
    pub after: f64,
    /// and the others' during it.
    pub rest: f64,
}

pub(super) struct Sweeps {
    windows: Windows,
    /// The windows' own iterate.
    pub point: Point,
    /// The work spent so far.
    pub work: f64,
    /// The cost of the round that was last refused.
    refused: f64,
    /// The total work before which slow windows are not tried again.
    resume_at: f64,
    pause: Option<Pause>,
    /// Patches that have not been worth their probes so far.
    unused_patches: Option<Patches>,
}

impl Sweeps {
    pub fn new(run: &Run<'_, '_>, stencil: Arc<Stencil>, start: Point, pause: Option<Pause>) -> Self {
        Self {
            windows: Windows::new(&run.lasso.cx, stencil),
            point: start,
            work: 0.0,
            refused: 0.0,
            resume_at: 0.0,
            pause,
            unused_patches: None,
        }
    }

    pub fn stencil(&self) -> &Stencil {
        &self.windows.stencil
    }

    /// The most that the next round may cost.
    fn allowance(&self, run: &Run<'_, '_>, stakes: &Stakes, is_behind: bool) -> f64 {
        let spent = run.work() - stakes.started;
        let mut in_advance = (ROUND_OF_PREDICTED * stakes.predicted)
            .min(FIRST_ROUND * run.lasso.cx.oracle.cost().application + spent);
        if is_behind {
            in_advance = in_advance.min(BEHIND_OF_PREDICTED * stakes.predicted - self.work);
        }
        in_advance.max(ROUND_OF_SPENT * (spent - self.work)).min(ROUND_OF_SPENT * stakes.remaining)
    }

    /// Gives the windows true columns where the stencil is wrong, if the first probes cost less than `allowance`
    /// and less than rounds of `round_work` would at the present `share` of gain a cycle. Returns whether it did.
    fn try_patches(&mut self, run: &Run<'_, '_>, share: f64, round_work: f64, allowance: f64) -> Turn<bool> {
        let stencil = &self.windows.stencil;
        if self.windows.patches.is_some() || stencil.periodic || stencil.is_exact() {
            return Ok(false);
        }
        // What is left to gain goes with the gap's square.
        let cycles = if share < 1.0 {
            2.0 * (run.lasso.cx.tol / run.lasso.cx.gap.estimate).ln() / share.ln()
        } else {
            f64::INFINITY
        };
        let budget = allowance.min(PATCHES_OF_REMAINING * cycles * CYCLE as f64 * round_work);
        let patches = self.unused_patches.take().map_or_else(|| Patches::new(stencil), Ok)?;
        let x = &self.point.x;
        let needed: Vec<usize> = (0..x.len()).filter(|&i| x[i] != 0.0 && patches.lacks(i)).collect();
        let pays = patches.room_for(needed.len()) <= run.lasso.cx.oracle.memory_budget / PATCH_GROWTH
            && 2.0 * run.lasso.cx.oracle.cost().application * patches.plan(&needed, &[]).len() as f64
                <= budget;
        *(if pays { &mut self.windows.patches } else { &mut self.unused_patches }) = Some(patches);
        Ok(pays)
    }

    /// Runs rounds while they are fast and cheap beside the `stakes`. Returns whether any ran at the problem's
    /// own `λ`. The few spikes of an earlier stage are a worse start for other routes than none.
    pub fn run(&mut self, run: &mut Run<'_, '_>, rival: &Point, stakes: &Stakes) -> Turn<bool> {
        if self.allowance(run, stakes, false) < self.refused || run.work() < self.resume_at {
            return Ok(false);
        }
        let to_beat = run.lasso.cx.model.objective(rival);
        let mut is_behind = to_beat < run.lasso.cx.model.objective(&self.point);
        if is_behind && count_nonzero(&rival.x) as f64 <= LEAN * count_nonzero(&self.point.x) as f64 {
            self.point.clone_from(rival);
            is_behind = false;
        } else if self.allowance(run, stakes, is_behind) < self.refused {
            return Ok(false);
        }
        let (mut gains, mut slow_cycles, mut just_grown) = (Vec::new(), 0, false);
        let first_work = self.work;
        while slow_cycles < PATIENCE {
            let (before, allowance) = (run.work(), self.allowance(run, stakes, is_behind));
            let (round, moved) = self.windows.round(&mut run.lasso.cx, &mut self.point, allowance)?;
            if moved {
                run.observe(&mut self.point)?;
            }
            self.work += run.work() - before;
            match round {
                Round::Staged => {}
                Round::Gained(gain) => gains.push(gain),
                Round::TooDear(_) if just_grown => {
                    just_grown = false;
                    self.windows.tiling.grow(GROWTH.recip());
                    continue;
                }
                Round::TooDear(cost) => {
                    self.refused = cost;
                    return Ok(!gains.is_empty());
                }
            }
            is_behind = is_behind && to_beat < run.lasso.cx.model.objective(&self.point);
            if let Some(Pause { rest, .. }) = self.pause.take_if(|pause| self.work > pause.after) {
                self.resume_at = run.work() + rest;
                return Ok(!gains.is_empty());
            }
            just_grown = false;
            if let ([.., earlier, latest], []) = gains.as_chunks::<CYCLE>() {
                let share = latest.iter().sum::<f64>() / earlier.iter().sum::<f64>();
                slow_cycles = if share < SLOW { 0 } else { slow_cycles + 1 };
                if self.try_patches(run, share, (self.work - first_work) / gains.len() as f64, allowance)? {
                    slow_cycles = 0;
                }
                if self.windows.is_exact && (slow_cycles > 0 || share > FAST) {
                    self.windows.tiling.grow(GROWTH);
                    just_grown = true;
                }
            }
        }
        self.windows.tiling.grow(if self.windows.is_exact { 1.0 } else { GROWTH });
        self.resume_at = run.work() + self.work;
        Ok(true)
    }
}
