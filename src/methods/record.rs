//! The least objective and gap among some iterates, and how long they have stood.

use crate::model::gap::Gap;

/// A gap must fall to this share of the record to count as progress.
pub(crate) const GAP_PROGRESS: f64 = 0.9;

pub(crate) struct Record {
    objective: f64,
    pub gap: f64,
    /// Iterates since either last improved.
    pub idle: usize,
}

impl Record {
    pub fn new(first: Gap) -> Self {
        Self { objective: first.objective, gap: first.estimate, idle: 0 }
    }

    /// Takes note of an iterate. A fall of the objective counts if it exceeds `resolution`.
    pub fn note(&mut self, Gap { objective, estimate, .. }: Gap, resolution: f64) {
        if objective < self.objective - resolution || estimate < GAP_PROGRESS * self.gap {
            *self = Self { objective: objective.min(self.objective), gap: estimate.min(self.gap), idle: 0 };
        } else {
            self.idle += 1;
        }
    }
}
