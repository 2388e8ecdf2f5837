//! The weights of a first-order step `x ← prox(x + β Δx − α (g + γ Δg))`, where `Δ` is the change over the last step.
//!
//! FISTA has `γ = β` and `α = 1/L`. On a face the step is stable up to an `α` that goes with `1 / (1 + 2γ)`, and
//! slow modes move at a speed that goes with `√α`. So a smaller `γ` is faster, and pays by damping the fast modes
//! less, which matters less the longer a solve is.

/// Bold steps keep `γ = β` for this many steps. After them `γ / β` falls with the root of their number,
const PLAIN_STEPS: f64 = 15.0;
/// down to this share.
const LEAST_LOOKAHEAD: f64 = 0.1;
/// The share of its momentum that a bold sequence resumes with after an overshoot, and after another method has
/// moved the point. The conditioning that called for it is still there.
const KEPT: (f64, f64) = (0.7, 0.6);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    /// FISTA's steps.
    Plain,
    /// Longer steps, for the squared loss. No proof covers them, so their user must fall back when they idle.
    Bold,
}

#[derive(Clone, Copy)]
pub(super) struct Weights {
    /// `β`.
    pub inertia: f64,
    /// `γ`.
    pub lookahead: f64,
}

impl Weights {
    /// `α L`.
    pub fn stretch(self) -> f64 {
        (1.0 + 2.0 * self.inertia) / (1.0 + 2.0 * self.lookahead)
    }
}

pub(super) struct Momentum {
    pub style: Style,
    /// Nesterov's `t`.
    t: f64,
    /// Whether the last step is to be ignored.
    at_rest: bool,
    /// The largest `β` that can pay.
    most_inertia: f64,
    steps: f64,
}

impl Momentum {
    pub fn new(style: Style) -> Self {
        Self { style, t: 1.0, at_rest: true, most_inertia: 1.0, steps: 0.0 }
    }

    fn next_t(&self) -> f64 {
        0.5 + (0.25 + self.t * self.t).sqrt()
    }

    pub fn weights(&self) -> Weights {
        let inertia =
            if self.at_rest { 0.0 } else { ((self.t - 1.0) / self.next_t()).min(self.most_inertia) };
        let share = match self.style {
            Style::Plain => 1.0,
            Style::Bold => (PLAIN_STEPS / self.steps).sqrt().clamp(LEAST_LOOKAHEAD, 1.0),
        };
        Weights { inertia, lookahead: share * inertia }
    }

    /// Takes note that no mode's curvature is below `share` of `L`. Bold steps then keep `β ≤ (1 − √q) / (1 + √q)`
    /// with `q = share · α L`, since more would only make the slowest mode ring.
    pub fn note_convexity(&mut self, share: f64) {
        if self.style == Style::Bold {
            let root = (share * self.weights().stretch()).min(1.0).sqrt();
            self.most_inertia = (1.0 - root) / (1.0 + root);
        } else {
            self.most_inertia = 1.0;
        }
    }

    /// Takes note of a step, which `overshot` if the momentum opposed it.
    pub fn record(&mut self, overshot: bool) {
        self.steps += 1.0;
        if overshot {
            self.stop(KEPT.0);
        } else {
            (self.t, self.at_rest) = (self.next_t(), false);
        }
    }

    /// Forgets the last step, as is needed when another method has moved the point.
    pub fn restart(&mut self) {
        self.stop(KEPT.1);
    }

    fn stop(&mut self, kept: f64) {
        let kept = if self.style == Style::Bold { kept } else { 0.0 };
        (self.t, self.at_rest) = (1.0 + kept * (self.t - 1.0), true);
    }
}
