//! Rounds of windows, one after another: how far they get for an allowance, and what to change when
//! they slow down.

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
const SLOW: f64 = 0.1;
/// The factor on a window's volume after a slow cycle.
const GROWTH: f64 = 2.0;
/// Slow cycles in a row after which other routes get a turn.
const PATIENCE: usize = 3;
/// A round is started only if the allowance has room for this many like it.
const ROUNDS_AHEAD: f64 = 3.0;
/// Windows take over another route's point unless its support is this many times theirs. A first-order
/// iterate's is far larger, and costs more to prune than to build anew.
const LEAN: f64 = 1.5;

pub(super) struct Sweeps {
    windows: Windows,
    /// The windows' own iterate.
    pub point: Point,
    /// The work spent so far.
    pub work: f64,
    /// The allowance below which it is no use to try again.
    needed: f64,
}

impl Sweeps {
    pub fn new(stencil: Arc<Stencil>, start: Point) -> Self {
        Self { windows: Windows::new(stencil), point: start, work: 0.0, needed: 0.0 }
    }

    pub fn stencil(&self) -> &Stencil {
        &self.windows.stencil
    }

    /// Runs rounds while they are fast and their total work stays within `allowance`. Returns whether any ran.
    pub fn run(&mut self, run: &mut Run<'_>, rival: &Point, allowance: f64) -> Step<bool> {
        if allowance < self.needed {
            return Ok(false);
        }
        let is_lean = count_nonzero(&rival.x) as f64 <= LEAN * count_nonzero(&self.point.x) as f64;
        if is_lean && run.model.objective(rival) < run.model.objective(&self.point) {
            self.point.clone_from(rival);
        }
        let (mut gains, mut slow_cycles) = (Vec::new(), 0);
        while slow_cycles < PATIENCE {
            let before = run.work();
            let round = self.windows.round(run, &mut self.point, (allowance - self.work) / ROUNDS_AHEAD)?;
            self.work += run.work() - before;
            match round {
                Round::Gained(gain) => gains.push(gain),
                Round::TooDear(cost) => {
                    self.needed = (self.work + ROUNDS_AHEAD * cost).max(2.0 * allowance);
                    return Ok(!gains.is_empty());
                }
            }
            if let [.., earlier, latest] = gains.as_chunks::<CYCLE>().0
                && gains.len() % CYCLE == 0
            {
                let is_slow = latest.iter().sum::<f64>() >= SLOW * earlier.iter().sum::<f64>();
                slow_cycles = if is_slow { slow_cycles + 1 } else { 0 };
                if is_slow && !self.stencil().is_exact() && !self.windows.probe_patches && 0.0 > 0.0 {
                    self.windows.probe_patches = true;
                } else if is_slow {
                    self.windows.grow(GROWTH);
                }
            }
        }
        self.needed = 2.0 * allowance;
        Ok(true)
    }
}
