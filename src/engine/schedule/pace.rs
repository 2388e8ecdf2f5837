//! How fast a method gains, and how much work a solve still seems to need.

use crate::model::gap::Gap;

/// The least objective and the least gap among some iterates.
#[derive(Clone, Copy)]
pub(super) struct Level {
    pub objective: f64,
    size: f64,
    pub gap: f64,
}

impl Level {
    pub fn of(Gap { objective, size, estimate, .. }: Gap) -> Self {
        Self { objective, size, gap: estimate.min(1.0) }
    }

    pub fn least(self, other: Self) -> Self {
        Self { gap: self.gap.min(other.gap), ..if other.objective < self.objective { other } else { self } }
    }

    /// A guess at the objective's error, which goes with the square of the gap.
    fn error(self) -> f64 {
        (self.size * self.gap * self.gap).max(f64::MIN_POSITIVE)
    }
}

/// A method's steps, each with its work and the levels before and after it.
#[derive(Default)]
pub(super) struct History(Vec<(f64, Level, Level)>);

/// The factors of `e` by which some steps cut the objective's error and the gap, for each unit of work.
pub(super) struct Pace {
    objective: f64,
    gap: f64,
    /// How far they lowered the objective.
    fall: f64,
}

impl History {
    pub fn push(&mut self, work: f64, from: Level, to: Level) {
        self.0.push((work, from, to));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The pace of the fewest last steps that took `work`, with the optimum guessed from the `best` level so far.
    pub fn pace(&self, work: f64, best: Level) -> Pace {
        let error = |level: Level| level.objective - best.objective + best.error();
        let (mut taken, mut objective, mut gap, mut fall) = (f64::MIN_POSITIVE, 0.0, 0.0, 0.0);
        for &(step, from, to) in self.0.iter().rev() {
            objective += ((from.objective - to.objective) / error(to)).ln_1p();
            gap += (from.gap / to.gap).ln();
            fall += from.objective - to.objective;
            taken += step;
            if taken >= work {
                break;
            }
        }
        Pace { objective: objective / taken, gap: gap / taken, fall }
    }
}

impl Pace {
    /// This pace over another. The objective is the steadier measure, as long as it falls by more than `resolution`.
    pub fn over(&self, other: &Self, resolution: f64) -> f64 {
        let ratio = if self.fall.max(other.fall) > resolution {
            self.objective / other.objective
        } else {
            self.gap / other.gap
        };
        if ratio.is_nan() { 0.0 } else { ratio }
    }
}

/// The least gap so far, against the work at which it was recorded.
pub(super) struct Forecast {
    history: Vec<(f64, f64)>,
}

impl Forecast {
    pub fn new(first_gap: f64) -> Self {
        Self { history: vec![(0.0, first_gap)] }
    }

    pub fn record(&mut self, work: f64, gap: f64) {
        self.history.push((work, gap));
    }

    /// The work to reach `tol` if the gap goes on falling as it did over the later half of the work.
    pub fn remaining_work(&self, tol: f64) -> f64 {
        // A relative gap lingers just below 1 at first, where its odds show the progress.
        let odds = |gap: f64| gap / (1.0 - gap).max(tol);
        let Some(&(work, gap)) = self.history.last().filter(|&&(_, gap)| gap > tol) else {
            return f64::INFINITY;
        };
        match self.history[..self.history.partition_point(|&(then, _)| 2.0 * then <= work)].last() {
            Some(&(then, earlier)) if earlier > gap => {
                (work - then) * (odds(gap) / tol).ln() / (odds(earlier) / odds(gap)).ln()
            }
            _ => f64::INFINITY,
        }
    }
}
