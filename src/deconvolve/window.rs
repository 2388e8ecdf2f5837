//! Boxes of an array.

use std::ops::Range;

use ndarray::{AxisDescription, Dimension, Slice};

/// A range along each axis.
pub type Window = Vec<Range<usize>>;

pub fn whole(shape: &[usize]) -> Window {
    shape.iter().map(|&len| 0..len).collect()
}

pub fn shape_of(window: &[Range<usize>]) -> Vec<usize> {
    window.iter().map(Range::len).collect()
}

/// The argument of `slice_each_axis` that picks `window`.
pub fn at(window: &[Range<usize>]) -> impl Fn(AxisDescription) -> Slice {
    |axis| Slice::from(window[axis.axis.index()].clone())
}

/// One window for each choice of a range along each axis, in row-major order.
pub fn product(ranges: &[Vec<Range<usize>>]) -> Vec<Window> {
    let counts: Vec<usize> = ranges.iter().map(Vec::len).collect();
    let window = |cell: &[usize]| ranges.iter().zip(cell).map(|(ranges, &k)| ranges[k].clone()).collect();
    ndarray::indices(counts).into_iter().map(|cell| window(cell.slice())).collect()
}

/// Windows with these sides, spaced evenly from border to border. They cover `shape` if `most` of them can.
pub fn lattice(shape: &[usize], sides: &[usize], most: usize) -> Vec<Window> {
    let mut counts: Vec<usize> = shape.iter().zip(sides).map(|(len, side)| len.div_ceil(*side)).collect();
    while counts.iter().product::<usize>() > most.max(1) {
        counts.iter_mut().max().into_iter().for_each(|count| *count -= 1 + *count / 16);
    }
    let along = |axis: usize| {
        let start = |k: usize| (shape[axis] - sides[axis]) * k / (counts[axis] - 1).max(1);
        (0..counts[axis]).map(|k| start(k)..start(k) + sides[axis]).collect()
    };
    product(&(0..shape.len()).map(along).collect::<Vec<_>>())
}
