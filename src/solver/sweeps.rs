//! Rounds of windows, one after another, and what to change when they slow down.

use std::sync::Arc;

use super::run::Run;
use super::windows::{Round, Windows};
use crate::math::vector::count_nonzero;
use crate::model::Point;
use crate::model::metered::Step;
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
}

impl Sweeps {
    pub fn new(run: &Run<'_>, stencil: Arc<Stencil>, start: Point, pause: Option<Pause>) -> Self {
        Self {
            windows: Windows::new(run, stencil),
            point: start,
            work: 0.0,
            refused: 0.0,
            resume_at: 0.0,
            pause,
        }
    }

    pub fn stencil(&self) -> &Stencil {
        &self.windows.stencil
    }

    /// Runs rounds while they are fast and each costs at most `allowance(run)`. Returns whether any ran.
    pub fn run(
        &mut self,
        run: &mut Run<'_>,
        rival: &Point,
        allowance: impl Fn(&Run<'_>) -> f64,
    ) -> Step<bool> {
        if allowance(run) < self.refused || run.work() < self.resume_at {
            return Ok(false);
        }
        let is_lean = count_nonzero(&rival.x) as f64 <= LEAN * count_nonzero(&self.point.x) as f64;
        if is_lean && run.model.objective(rival) < run.model.objective(&self.point) {
            self.point.clone_from(rival);
        }
        let (mut gains, mut slow_cycles, mut just_grown) = (Vec::new(), 0, false);
        let mut any_ran = false;
        while slow_cycles < PATIENCE {
            let before = run.work();
            let round = self.windows.round(run, &mut self.point, allowance(run))?;
            self.work += run.work() - before;
            match round {
                Round::Staged => {}
                Round::Gained(gain) => gains.push(gain),
                Round::TooDear(_) if just_grown => {
                    just_grown = false;
                    self.windows.grow(GROWTH.recip());
                    continue;
                }
                Round::TooDear(cost) => {
                    self.refused = cost;
                    return Ok(any_ran);
                }
            }
            any_ran = true;
            if let Some(Pause { rest, .. }) = self.pause.take_if(|pause| self.work > pause.after) {
                self.resume_at = run.work() + rest;
                return Ok(true);
            }
            just_grown = false;
            if let ([.., earlier, latest], []) = gains.as_chunks::<CYCLE>() {
                let share = latest.iter().sum::<f64>() / earlier.iter().sum::<f64>();
                slow_cycles = if share < SLOW { 0 } else { slow_cycles + 1 };
                if self.windows.is_exact && (slow_cycles > 0 || share > FAST) {
                    self.windows.grow(GROWTH);
                    just_grown = true;
                }
            }
        }
        self.windows.grow(if self.windows.is_exact { 1.0 } else { GROWTH });
        self.resume_at = run.work() + self.work;
        Ok(true)
    }
}
