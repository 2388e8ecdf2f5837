//! Differences along one axis of a row-major array, on any flat range of it.

use std::ops::Range;

use crate::support::simd::vectorized;

/// Which difference to take, where `D x` is the next entry less this one, and zero at the end.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// `D`.
    Forward,
    /// `Dᵀ`.
    Backward,
    /// `−DᵀD`.
    Second,
}

/// Where an entry lies along the axis.
#[derive(Clone, Copy)]
enum Place {
    First,
    Inside,
    Last,
}

/// Part of an array: `values[0]` is its entry `start`.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub(super) values: &'a [f64],
    pub(super) start: usize,
}

/// A multiple of a difference along an axis of `len` entries, `stride` apart.
#[derive(Clone, Copy)]
pub(super) struct Stencil {
    pub(super) kind: Kind,
    pub(super) stride: usize,
    pub(super) len: usize,
    pub(super) weight: f64,
}

impl Stencil {
    pub(super) fn transposed(self) -> Self {
        let kind = match self.kind {
            Kind::Forward => Kind::Backward,
            Kind::Backward => Kind::Forward,
            Kind::Second => Kind::Second,
        };
        Self { kind, ..self }
    }

    /// The entries that the results in `range` depend on, in an array of `total` entries.
    pub(super) fn reach(&self, range: Range<usize>, total: usize) -> Range<usize> {
        let (before, after) = match self.kind {
            Kind::Forward => (0, self.stride),
            Kind::Backward => (self.stride, 0),
            Kind::Second => (self.stride, self.stride),
        };
        range.start.saturating_sub(before)..total.min(range.end + after)
    }

    /// Sets `out`, or with `ADD` adds to it, the results from entry `start` on. `source` holds their reach.
    pub(super) fn write<const ADD: bool>(&self, source: Window, start: usize, out: &mut [f64]) {
        if self.len == 1 {
            return if ADD {
            } else {
                out.fill(0.0)
            };
        }
        // A constant kind lets each arm compile to its own loops.
        match self.kind {
            Kind::Forward => vectorized!(self.sweep::<ADD>(Kind::Forward, source, start, out)),
            Kind::Backward => vectorized!(self.sweep::<ADD>(Kind::Backward, source, start, out)),
            Kind::Second => vectorized!(self.sweep::<ADD>(Kind::Second, source, start, out)),
        }
    }

    #[inline(always)]
    fn sweep<const ADD: bool>(&self, kind: Kind, source: Window, start: usize, out: &mut [f64]) {
        let (stride, period, end) = (self.stride, self.stride * self.len, start + out.len());
        let periods = (start - start % period..end).step_by(period);
        if ADD {
            for origin in periods.clone() {
                let inside = origin + stride..origin + period - stride;
                self.run::<ADD>(kind, Place::Inside, inside, source, start, out);
            }
        } else {
            // Short rows would waste the vectors, so one run crosses their ends, which are then overwritten.
            let (from, to) = (source.start, source.start + source.values.len());
            let readable = match kind {
                Kind::Forward => from..to.saturating_sub(stride),
                Kind::Backward => from + stride..to,
                Kind::Second => from + stride..to.saturating_sub(stride),
            };
            self.run::<ADD>(kind, Place::Inside, readable, source, start, out);
        }
        for origin in periods {
            if ADD || !matches!(kind, Kind::Forward) {
                self.run::<ADD>(kind, Place::First, origin..origin + stride, source, start, out);
            }
            self.run::<ADD>(kind, Place::Last, origin + period - stride..origin + period, source, start, out);
        }
    }

    /// Applies the rule for `place` to the entries in `range` that `out` holds.
    #[inline(always)]
    fn run<const ADD: bool>(
        &self,
        kind: Kind,
        place: Place,
        range: Range<usize>,
        source: Window,
        start: usize,
        out: &mut [f64],
    ) {
        let (from, to) = (range.start.max(start), range.end.min(start + out.len()));
        if from >= to {
            return;
        }
        let (len, at) = (to - from, from - source.start);
        let has_before = !matches!((kind, place), (Kind::Forward, _) | (_, Place::First));
        let has_after = !matches!((kind, place), (Kind::Backward, _) | (_, Place::Last));
        let here = &source.values[at..][..len];
        let before = if has_before { &source.values[at - self.stride..][..len] } else { here };
        let after = if has_after { &source.values[at + self.stride..][..len] } else { here };
        let weight = self.weight;
        for (((out, &before), &here), &after) in
            out[from - start..][..len].iter_mut().zip(before).zip(here).zip(after)
        {
            let value = match (kind, place) {
                (Kind::Forward, Place::Last) => 0.0,
                (Kind::Forward, _) | (Kind::Second, Place::First) => weight * (after - here),
                (Kind::Backward, Place::First) => -weight * here,
                (Kind::Backward, Place::Last) => weight * before,
                (Kind::Backward, Place::Inside) | (Kind::Second, Place::Last) => weight * (before - here),
                (Kind::Second, Place::Inside) => weight * ((after - here) + (before - here)),
            };
            *out = if ADD { *out + value } else { value };
        }
    }
}
