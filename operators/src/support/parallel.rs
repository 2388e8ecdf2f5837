//! Sharing a pass among threads.
//!
//! The split depends only on sizes and the thread count, so results repeat bit for bit.

use std::ops::Range;

use bytemuck::Pod;
use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};

use super::scratch::{Scratch, aligned};
use super::timing;
use crate::error::Result;

/// Output that can be cut into independent units.
pub(crate) trait Divisible: Send + Sized {
    fn units(&self) -> usize;
    fn divide(self, units: usize) -> (Self, Self);
}

/// A slice in units of the given length. The last may be shorter.
pub(crate) struct Rows<'a, T>(pub(crate) &'a mut [T], pub(crate) usize);

impl<T: Send> Divisible for Rows<'_, T> {
    fn units(&self) -> usize {
        self.0.len().div_ceil(self.1)
    }

    fn divide(self, units: usize) -> (Self, Self) {
        let (head, tail) = self.0.split_at_mut((units * self.1).min(self.0.len()));
        (Self(head, self.1), Self(tail, self.1))
    }
}

/// An array in units of the given number of indices along an axis.
pub(crate) struct Slabs<'a, T>(pub(crate) ArrayViewMut3<'a, T>, pub(crate) Axis, pub(crate) usize);

impl<T: Send> Divisible for Slabs<'_, T> {
    fn units(&self) -> usize {
        self.0.len_of(self.1).div_ceil(self.2)
    }

    fn divide(self, units: usize) -> (Self, Self) {
        let (head, tail) = self.0.split_at(self.1, units * self.2);
        (Self(head, self.1, self.2), Self(tail, self.1, self.2))
    }
}

/// Arrays of one length that follow one another, all cut at the same units. The last may be shorter.
pub(crate) struct Bands<'a>(ArrayViewMut2<'a, f64>, usize);

impl<'a> Bands<'a> {
    pub(crate) fn new(values: &'a mut [f64], len: usize, unit: usize) -> Self {
        let bands = ArrayViewMut2::from_shape((values.len() / len, len), values);
        Self(bands.expect("the bands are whole"), unit)
    }

    /// This share of one band.
    pub(crate) fn band(&mut self, index: usize) -> &mut [f64] {
        self.0.row_mut(index).into_slice().expect("a band is contiguous")
    }

    /// Where each unit lies in this share.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (len, unit) = (self.0.ncols(), self.1);
        (0..len).step_by(unit).map(move |start| start..len.min(start + unit))
    }
}

impl Divisible for Bands<'_> {
    fn units(&self) -> usize {
        self.0.ncols().div_ceil(self.1)
    }

    fn divide(self, units: usize) -> (Self, Self) {
        let (head, tail) = self.0.split_at(Axis(1), units * self.1);
        (Self(head, self.1), Self(tail, self.1))
    }
}

/// Two outputs cut at the same units. The first has at least as many as the second.
impl<A: Divisible, B: Divisible> Divisible for (A, B) {
    fn units(&self) -> usize {
        self.0.units()
    }

    fn divide(self, units: usize) -> (Self, Self) {
        let (a, b) = (self.0.divide(units), self.1.divide(units));
        ((a.0, b.0), (a.1, b.1))
    }
}

/// How many threads a pass of `cost` nanoseconds should use.
pub(crate) fn task_count(cost: f64) -> usize {
    match (cost / timing::TASK) as usize {
        0 | 1 => 1,
        tasks => tasks.min(rayon::current_num_threads()),
    }
}

/// Calls `work(first unit, share)` on shares of `output`, a pass of `cost` nanoseconds in all.
pub(crate) fn share<O: Divisible>(output: O, cost: f64, work: impl Fn(usize, O) + Sync) {
    let tasks = task_count(cost).min(output.units());
    fork::<O, f64>(output, 0, tasks, &mut [], &|first, share, _| work(first, share));
}

/// As [`share`], and lends each share at least `len` values of working memory.
pub(crate) fn share_with<O: Divisible, W: Pod + Send>(
    output: O,
    cost: f64,
    (scratch, len): (&Scratch, usize),
    work: impl Fn(usize, O, &mut [W]) + Sync,
) -> Result {
    let tasks = task_count(cost).min(output.units());
    fork(output, 0, tasks, &mut scratch.take(tasks * aligned::<W>(len))?, &work);
    Ok(())
}

fn fork<O: Divisible, W: Send>(
    output: O,
    first: usize,
    tasks: usize,
    memory: &mut [W],
    work: &(impl Fn(usize, O, &mut [W]) + Sync),
) {
    if tasks <= 1 {
        return work(first, output, memory);
    }
    let head_tasks = tasks / 2;
    let head_units = output.units() * head_tasks / tasks;
    let (head, tail) = output.divide(head_units);
    let (head_memory, tail_memory) = memory.split_at_mut(memory.len() / tasks * head_tasks);
    rayon::join(
        || fork(head, first, head_tasks, head_memory, work),
        || fork(tail, first + head_units, tasks - head_tasks, tail_memory, work),
    );
}
