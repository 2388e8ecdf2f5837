//! The FFT of a complex array that zeros fill up to a larger grid.
//!
//! The axes grow one at a time, from the last, so no line of zeros is ever stored or transformed. Nothing is
//! normalised.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{ArrayView2, aview_mut1, aview1, s};
use pulp::Simd;

use super::butterfly::{Pair, Pairs};
use super::plan::{self, ComplexPlan};
use super::strip::{Placement, STRIP, for_each_strip, lines_of, tile_count};
use super::tile::TilePlan;
use crate::Complex64;
use crate::error::Result;
use crate::scalar::{parts, parts_mut};
use crate::support::scratch::{AlignedVec, Scratch, aligned};
use crate::support::simd::{lanes, vectorized};
use crate::support::timing;

/// One axis. Sample `k` is multiplied by its factor and lies at `k − samples / 2` in a period.
pub(crate) struct Extent {
    pub(crate) factors: Vec<f64>,
    pub(crate) period: usize,
    /// How many bins are written. Past a period they repeat, though by less than another.
    pub(crate) bins: usize,
}

impl Extent {
    fn samples(&self) -> usize {
        self.factors.len()
    }

    fn place(&self, sample: usize) -> usize {
        let origin = self.samples() / 2;
        if sample < origin { sample + self.period - origin } else { sample - origin }
    }

    /// The places in a period that hold no sample.
    fn gap(&self) -> std::ops::Range<usize> {
        self.samples().div_ceil(2)..self.period - self.samples() / 2
    }
}

/// What a pass does to each line.
#[derive(Clone, Copy)]
enum Step<'a> {
    /// From samples to bins.
    Forward,
    /// Its adjoint, but for the repeated bins, which it ignores.
    Backward,
    /// From samples to samples, multiplying the bins by a real response.
    Filter(&'a [f64]),
}

/// The passes along one axis of an array with two or more.
struct Tiled {
    extent: Extent,
    plan: TilePlan,
    /// Entries of the axes before it, which have not grown, and of those after it, which have.
    outer: usize,
    inner: usize,
    /// For samples and for bins.
    slots: [Vec<u32>; 2],
}

impl Tiled {
    fn new(extent: Extent, outer: usize, inner: usize) -> Self {
        let plan = TilePlan::new(extent.period);
        let samples = (0..extent.samples()).map(|sample| plan.sample_slots[extent.place(sample)]);
        let bins = plan.bin_slots.iter().copied().cycle().take(extent.bins);
        // Along the last axis, the two parts of a value are successive positions of a real line.
        let both = |slot: u32| slot..slot + if inner == 1 { 2 } else { 1 };
        let slots = [samples.flat_map(both).collect(), bins.flat_map(both).collect()];
        Self { extent, plan, outer, inner, slots }
    }

    fn duration(&self) -> f64 {
        (self.outer * self.inner * self.plan.len) as f64 * TilePlan::value_duration(self.plan.len)
    }

    /// The distance between the positions of a real line, and how many lines a strip has.
    fn layout(&self) -> (usize, usize) {
        if self.inner == 1 { (1, lanes()) } else { (2 * self.inner, STRIP) }
    }

    fn placement(&self, side: usize) -> Placement<'_> {
        let slots = &self.slots[side];
        if self.inner == 1 { Placement::single(slots) } else { Placement::paired(slots, self.plan.pitch) }
    }

    fn memory_len(&self) -> usize {
        tile_count(self.layout().1) * self.plan.pitch + self.plan.work_len()
    }

    fn run(&self, step: Step, from: &[Complex64], to: &mut [Complex64], scratch: &Scratch) -> Result {
        let [source, target] = match step {
            Step::Forward => [0, 1],
            Step::Backward => [1, 0],
            Step::Filter(_) => [0, 0],
        };
        let (stride, width) = self.layout();
        let from = lines_of(aview1(parts(from)), self.slots[source].len(), stride);
        let to = lines_of(aview_mut1(parts_mut(to)), self.slots[target].len(), stride);
        let period = self.slots[1].len() / self.extent.bins * self.extent.period;
        let (positions, memory) = (period.min(from.dim().1), (scratch, self.memory_len()));
        for_each_strip(to, width, self.duration(), memory, |block, first, strip, memory| {
            let lines = from.slice(s![block, ..positions, first..first + strip.ncols()]);
            self.transform(step, lines, tile_count(first), memory);
            self.placement(target).scatter(memory, strip);
        })
    }

    /// Gathers the lines into tiles, of which the first has the given number, and takes the step there.
    fn transform(&self, step: Step, lines: ArrayView2<f64>, first: usize, memory: &mut [f64]) {
        let (tiles, work) = memory.split_at_mut(tile_count(lines.ncols()) * self.plan.pitch);
        self.placement(usize::from(matches!(step, Step::Backward))).gather(lines, tiles);
        for (number, tile) in (first..).zip(tiles.chunks_mut(self.plan.pitch)) {
            vectorized!(|simd| self.transform_tile(simd, step, number, tile, work));
        }
    }

    #[inline(always)]
    fn transform_tile<S: Simd>(
        &self,
        simd: S,
        step: Step,
        number: usize,
        tile: &mut [f64],
        work: &mut [f64],
    ) {
        let (extent, len, mixed) = (&self.extent, self.plan.len, self.inner > 1);
        // Across lines, the parts of a value start as neighbouring lanes. Shuffles part them and join them.
        let pairs = &mut cast_slice_mut::<f64, Pair<S>>(tile)[..len];
        if let Step::Backward = step {
            for pair in pairs.iter_mut().take(if mixed { len } else { 0 }) {
                *pair = simd.deinterleave_shfl_f64s(*pair);
            }
        } else {
            pairs[extent.gap()].fill([simd.splat_f64s(0.0); 2]);
            for (sample, &factor) in extent.factors.iter().enumerate() {
                let pair = &mut pairs[extent.place(sample)];
                *pair = simd.scaled(if mixed { simd.deinterleave_shfl_f64s(*pair) } else { *pair }, factor);
            }
            self.plan.run(false, tile, work);
        }
        let pairs = &mut cast_slice_mut::<f64, Pair<S>>(tile)[..len];
        match step {
            Step::Forward => {
                for pair in pairs.iter_mut().take(if mixed { len } else { 0 }) {
                    *pair = simd.interleave_shfl_f64s(*pair);
                }
                return;
            }
            Step::Backward => {}
            Step::Filter(response) => {
                for (pair, &gain) in
                    pairs.iter_mut().zip(&cast_slice::<f64, S::f64s>(response)[number * len..])
                {
                    *pair = [simd.mul_f64s(pair[0], gain), simd.mul_f64s(pair[1], gain)];
                }
            }
        }
        self.plan.run(true, tile, work);
        let pairs = cast_slice_mut::<f64, Pair<S>>(tile);
        for (sample, &factor) in extent.factors.iter().enumerate() {
            let pair = &mut pairs[extent.place(sample)];
            let scaled = simd.scaled(*pair, factor);
            *pair = if mixed { simd.interleave_shfl_f64s(scaled) } else { scaled };
        }
    }

    /// The real part of the bins of the first axis, in the order in which a filter meets them.
    fn response(&self, from: &[Complex64], scratch: &Scratch) -> Result<AlignedVec> {
        let (len, (stride, width)) = (self.plan.len * lanes(), self.layout());
        let from = lines_of(aview1(parts(from)), self.slots[0].len(), stride);
        let (mut response, mut memory) =
            (AlignedVec::zeros(tile_count(stride) * len)?, scratch.take(self.memory_len())?);
        for (first, gains) in (0..).step_by(width).zip(response.chunks_mut(tile_count(width) * len)) {
            self.transform(
                Step::Forward,
                from.slice(s![0, .., first..stride.min(first + width)]),
                0,
                &mut memory,
            );
            for (gains, tile) in gains.chunks_mut(len).zip(memory.chunks(self.plan.pitch)) {
                vectorized!(|simd| real_parts(simd, tile, gains));
            }
        }
        Ok(response)
    }

    /// Adds the bins past a period to those that they repeat.
    fn fold(&self, bins: &mut [Complex64]) {
        for block in bins.chunks_mut(self.extent.bins * self.inner) {
            let (period, repeated) = block.split_at_mut(self.extent.period * self.inner);
            crate::support::simd::add(period, repeated);
        }
    }
}

#[inline(always)]
fn real_parts<S: Simd>(simd: S, tile: &[f64], out: &mut [f64]) {
    for (out, &pair) in cast_slice_mut::<f64, S::f64s>(out).iter_mut().zip(cast_slice::<f64, Pair<S>>(tile)) {
        *out = simd.deinterleave_shfl_f64s(pair)[0];
    }
}

/// An array of one axis, whose one line would leave a tile's lanes idle.
struct Line {
    extent: Extent,
    plan: ComplexPlan,
}

impl Line {
    fn run(&self, step: Step, from: &[Complex64], to: &mut [Complex64], scratch: &Scratch) -> Result {
        let extent = &self.extent;
        let mut memory = scratch.take(aligned::<Complex64>(extent.period) + self.plan.work_len())?;
        let (line, work) = memory.split_at_mut(aligned::<Complex64>(extent.period));
        let line = &mut line[..extent.period];
        let samples =
            || extent.factors.iter().enumerate().map(|(sample, factor)| (extent.place(sample), factor));
        if let Step::Backward = step {
            line.copy_from_slice(&from[..extent.period]);
            crate::support::simd::add(line, &from[extent.period..]);
        } else {
            line[extent.gap()].fill(Complex64::ZERO);
            samples().zip(from).for_each(|((place, factor), from)| line[place] = from * factor);
            self.plan.run(false, line, work);
        }
        match step {
            Step::Forward => {
                to.chunks_mut(line.len()).for_each(|to| to.copy_from_slice(&line[..to.len()]));
                return Ok(());
            }
            Step::Backward => {}
            Step::Filter(response) => line.iter_mut().zip(response).for_each(|(bin, gain)| *bin *= gain),
        }
        self.plan.run(true, line, work);
        samples().zip(to).for_each(|((place, factor), to)| *to = line[place] * factor);
        Ok(())
    }
}

enum Axes {
    One(Line),
    Many(Vec<Tiled>),
}

/// The transform from an array of samples to a larger one of bins.
pub(crate) struct PaddedFft {
    axes: Axes,
    arrays: Scratch,
    tiles: Scratch,
}

impl PaddedFft {
    /// Nanoseconds for one transform, given each axis's samples and period.
    pub(crate) fn duration(samples: &[usize], periods: &[usize]) -> f64 {
        if let [period] = *periods {
            return plan::duration(period) + 2.0 * timing::pass::<Complex64>(period);
        }
        let pass = |axis: usize| {
            let entries: f64 =
                samples[..axis].iter().chain(&periods[axis..]).map(|&len| len as f64).product();
            entries * TilePlan::value_duration(periods[axis])
        };
        (0..periods.len()).map(pass).sum()
    }

    pub(crate) fn new(mut extents: Vec<Extent>) -> Self {
        let axes = if extents.len() == 1 {
            let extent = extents.remove(0);
            Axes::One(Line { plan: ComplexPlan::new(extent.period), extent })
        } else {
            let (mut outer, mut inner) = (1, extents.iter().map(|extent| extent.bins).product::<usize>());
            let tiled = |extent: Extent| {
                inner /= extent.bins;
                let before = outer;
                outer *= extent.samples();
                Tiled::new(extent, before, inner)
            };
            Axes::Many(extents.into_iter().map(tiled).collect())
        };
        Self { axes, arrays: Scratch::default(), tiles: Scratch::default() }
    }

    pub(crate) fn forward(&self, samples: &[Complex64], bins: &mut [Complex64]) -> Result {
        match &self.axes {
            Axes::One(line) => line.run(Step::Forward, samples, bins, &self.tiles),
            Axes::Many(axes) => self.grow(axes, samples, bins),
        }
    }

    /// The adjoint of [`Self::forward`]. Destroys `bins`.
    pub(crate) fn backward(&self, bins: &mut [Complex64], samples: &mut [Complex64]) -> Result {
        match &self.axes {
            Axes::One(line) => line.run(Step::Backward, bins, samples, &self.tiles),
            Axes::Many(axes) => self.shrink(axes, bins, samples),
        }
    }

    /// The real part of the transform of `kernel`, for [`Self::filter`] on the same periods. No bin repeats.
    pub(crate) fn response(&self, kernel: &[Complex64]) -> Result<AlignedVec> {
        match &self.axes {
            Axes::One(line) => {
                let mut bins = self.arrays.take(line.extent.bins)?;
                line.run(Step::Forward, kernel, &mut bins, &self.tiles)?;
                let mut response = AlignedVec::zeros(bins.len())?;
                response.iter_mut().zip(&*bins).for_each(|(gain, bin)| *gain = bin.re);
                Ok(response)
            }
            Axes::Many(axes) => {
                let mut grown = self.arrays.take(Self::len_before(&axes[0]))?;
                self.grow(&axes[1..], kernel, &mut grown)?;
                axes[0].response(&grown, &self.tiles)
            }
        }
    }

    /// Transforms, multiplies by the response and goes back, without storing the bins of the first axis.
    pub(crate) fn filter(&self, response: &[f64], from: &[Complex64], to: &mut [Complex64]) -> Result {
        match &self.axes {
            Axes::One(line) => line.run(Step::Filter(response), from, to, &self.tiles),
            Axes::Many(axes) => {
                let mut memory = self.arrays.take(2 * Self::len_before(&axes[0]))?;
                let (grown, filtered) = memory.split_at_mut(Self::len_before(&axes[0]));
                self.grow(&axes[1..], from, grown)?;
                axes[0].run(Step::Filter(response), grown, filtered, &self.tiles)?;
                self.shrink(&axes[1..], filtered, to)
            }
        }
    }

    /// Entries of the array just before this axis grows.
    fn len_before(axis: &Tiled) -> usize {
        axis.outer * axis.extent.samples() * axis.inner
    }

    fn grow(&self, axes: &[Tiled], from: &[Complex64], to: &mut [Complex64]) -> Result {
        if axes.len() == 1 {
            return axes[0].run(Step::Forward, from, to, &self.tiles);
        }
        let mut middle = self.arrays.take(Self::len_before(&axes[0]))?;
        self.grow(&axes[1..], from, &mut middle)?;
        axes[0].run(Step::Forward, &middle, to, &self.tiles)
    }

    fn shrink(&self, axes: &[Tiled], from: &mut [Complex64], to: &mut [Complex64]) -> Result {
        axes[0].fold(from);
        if axes.len() == 1 {
            return axes[0].run(Step::Backward, from, to, &self.tiles);
        }
        let mut middle = self.arrays.take(Self::len_before(&axes[0]))?;
        axes[0].run(Step::Backward, from, &mut middle, &self.tiles)?;
        self.shrink(&axes[1..], &mut middle, to)
    }
}
