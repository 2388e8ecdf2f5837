//! A blur that varies over the field.
//!
//! Each kernel of the grid blurs the part of the array around its own place, weighted by a tent, and the
//! results add up (Hirsch, Sra, Schölkopf and Harmeling, *Efficient filter flow for space-variant multiframe
//! blind deconvolution*, 2010).

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::{ArrayViewD, AsArray, Axis, Dimension};

use super::padding::remainder;
use super::{Boundary, convolution, pad};
use crate::error::{Result, require};
use crate::fourier::plan::fast_len;
use crate::operator::Profile;
use crate::support::limits::{check_values, checked_len};
use crate::support::parallel::{Rows, share, share_with};
use crate::support::scratch::{Scratch, aligned};
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// A [`convolution`] whose kernel changes over the array. For `d` axes, `kernels` has `2d`: a grid of
/// kernels, such as `[rows of the grid, columns of the grid, kernel rows, kernel columns]`.
///
/// The grid cuts the array into equal cells, and each kernel belongs to the centre of its cell. Every entry of
/// `x` spreads by the multilinear interpolation of the kernels around it. Past the outer centres, and where
/// `boundary` continues `x`, the kernel stays that of the nearest centre.
pub fn varying_convolution<'a, D: Dimension>(
    shape: &[usize],
    kernels: impl AsArray<'a, f64, D>,
    boundary: Boundary,
) -> Result<Operator> {
    let none = vec![0; shape.len()];
    varying_convolution_within(shape, kernels, boundary, &none, &none)
}

/// As [`varying_convolution`], for an array with a margin around the field that the grid covers:
/// `before[a]` entries at the start of each axis `a` and `after[a]` at its end.
pub fn varying_convolution_within<'a, D: Dimension>(
    shape: &[usize],
    kernels: impl AsArray<'a, f64, D>,
    boundary: Boundary,
    before: &[usize],
    after: &[usize],
) -> Result<Operator> {
    let (kernels, field) =
        (kernels.into().into_dyn(), remainder("varying_convolution", shape, before, after)?);
    require!(
        kernels.ndim() == 2 * shape.len(),
        "varying_convolution: the kernels have shape {:?} and the array {shape:?}; they need twice its axes, \
         first those of the grid and then those of one kernel",
        kernels.shape()
    );
    check_values("varying_convolution: the kernels", &kernels)?;
    let (grid, size) = kernels.shape().split_at(shape.len());
    require!(
        grid.iter().zip(&field).all(|(cells, len)| cells <= len),
        "varying_convolution: a grid of {grid:?} kernels is finer than the field of {field:?}; \
         the grid's axes come first"
    );
    if shape::len(grid) == 1 {
        return convolution(shape, kernel_at(&kernels, &vec![0; shape.len()]), boundary);
    }
    // What lies outside, and reaches the array.
    let reach = |len: usize| if boundary == Boundary::Zero { (0, 0) } else { ((len - 1) / 2, len / 2) };
    let (ahead, behind): (Vec<_>, Vec<_>) = size.iter().copied().map(reach).unzip();
    let extend = pad(shape, &ahead, &behind, boundary)?;
    let along = |axis: usize| Cells {
        count: grid[axis],
        field: ahead[axis] + before[axis]..ahead[axis] + before[axis] + field[axis],
        output: ahead[axis]..ahead[axis] + shape[axis],
        len: extend.output_shape()[axis],
        kernel: size[axis],
    };
    let axes: Vec<_> = (0..shape.len()).map(along).collect();
    let patches = ndarray::indices(grid).into_iter().map(|cell| Patch::new(&axes, cell.slice(), &kernels));
    let patches = patches.collect::<Result<Vec<_>>>()?;
    let pitch = aligned::<f64>(patches.iter().map(|patch| patch.blur.input_len()).fold(0, usize::max));
    checked_len("varying_convolution: the working memory", &[patches.len(), pitch])?;
    let (input, output) = (extend.output_shape().to_vec(), shape.to_vec());
    let varying = Varying { input, output, patches, pitch, scratch: Scratch::default() };
    let density = (shape::len(size) as f64 / shape::len(shape) as f64).min(1.0);
    let blur = Operator::build("varying_convolution", varying, Profile { density, ..Profile::DENSE })?;
    if boundary == Boundary::Zero { Ok(blur) } else { blur.product(&extend) }
}

fn kernel_at<'a>(kernels: &ArrayViewD<'a, f64>, cell: &[usize]) -> ArrayViewD<'a, f64> {
    cell.iter().fold(kernels.clone(), |rest, &index| rest.index_axis_move(Axis(0), index))
}

/// One axis of the continued array, of `len` entries, and the cells that divide its field.
struct Cells {
    count: usize,
    field: Range<usize>,
    output: Range<usize>,
    len: usize,
    kernel: usize,
}

/// Along one axis, the entries of an array that a patch exchanges with it.
struct Overlap {
    in_array: usize,
    in_patch: usize,
    weights: Vec<f64>,
}

impl Cells {
    /// For a cell, the length of its patch, and its overlaps with the input and the output.
    fn patch(&self, cell: usize) -> (usize, [Overlap; 2]) {
        let tent = |index: usize| {
            let place = (index as f64 - self.field.start as f64 + 0.5) / self.field.len() as f64;
            let place = (place * self.count as f64 - 0.5).clamp(0.0, (self.count - 1) as f64);
            1.0 - (place - cell as f64).abs()
        };
        let start = (0..self.len).find(|&index| tent(index) > 0.0).expect("a cell holds an entry");
        let weights: Vec<_> = (start..self.len).map(tent).take_while(|&weight| weight > 0.0).collect();
        // The patch starts where the kernel carries its first entry, and is too long to wrap around.
        let (origin, spread) = (self.kernel / 2, weights.len() + self.kernel - 1);
        let from = start.saturating_sub(origin).max(self.output.start);
        let to = (start + spread - origin).min(self.output.end);
        let output = Overlap {
            in_array: from - self.output.start,
            in_patch: from + origin - start,
            weights: vec![1.0; to - from],
        };
        let len = if spread == 1 { 1 } else { fast_len(spread) };
        (len, [Overlap { in_array: start, in_patch: origin, weights }, output])
    }
}

struct Patch {
    blur: Operator,
    /// For the input and for the output, the overlap along each axis.
    sides: [Vec<Overlap>; 2],
}

impl Patch {
    fn new(axes: &[Cells], cell: &[usize], kernels: &ArrayViewD<f64>) -> Result<Self> {
        let along = axes.iter().zip(cell).map(|(axis, &cell)| axis.patch(cell));
        let (shape, (input, output)): (Vec<_>, (Vec<_>, Vec<_>)) =
            along.map(|(len, [input, output])| (len, (input, output))).unzip();
        let blur = convolution(&shape, kernel_at(kernels, cell), Boundary::Periodic)?;
        Ok(Self { blur, sides: [input, output] })
    }

    /// Calls `work(start in the array, start in the patch, weight, weights)` for each row of a side.
    fn for_each_row(&self, side: usize, array: &[usize], mut work: impl FnMut(usize, usize, f64, &[f64])) {
        let (last, leading) = self.sides[side].split_last().expect("there is an axis");
        let patch = self.blur.input_shape();
        for mut row in 0..leading.iter().map(|overlap| overlap.weights.len()).product() {
            let (mut starts, mut strides, mut weight) = ([last.in_array, last.in_patch], [1, 1], 1.0);
            for (axis, overlap) in leading.iter().enumerate().rev() {
                let index = row % overlap.weights.len();
                row /= overlap.weights.len();
                strides = [strides[0] * array[axis + 1], strides[1] * patch[axis + 1]];
                starts[0] += (overlap.in_array + index) * strides[0];
                starts[1] += (overlap.in_patch + index) * strides[1];
                weight *= overlap.weights[index];
            }
            work(starts[0], starts[1], weight, &last.weights);
        }
    }
}

/// `sum += weight · weights · values`, over the length of `weights`.
fn add_weighted(sum: &mut [f64], values: &[f64], weight: f64, weights: &[f64]) {
    let terms = weights.iter().zip(values);
    vectorized!(sum.iter_mut().zip(terms).for_each(|(sum, (along, value))| *sum += weight * along * value));
}

struct Varying {
    input: Vec<usize>,
    output: Vec<usize>,
    patches: Vec<Patch>,
    /// Room for the largest patch.
    pitch: usize,
    scratch: Scratch,
}

impl Varying {
    fn duration(&self) -> f64 {
        let blurs = self.patches.iter().filter_map(|patch| patch.blur.cost()).map(|cost| cost.application);
        blurs.sum::<f64>() + 2.0 * self.overlap_duration()
    }

    fn overlap_duration(&self) -> f64 {
        timing::pass::<f64>(self.patches.iter().map(|patch| patch.blur.input_len()).sum())
    }

    /// Goes from one side (0 is the input, 1 the output) to the other.
    fn call(&self, side: usize, from: &[f64], to: &mut [f64]) -> Result {
        let (shapes, blur) = ([&self.input, &self.output], [Operator::apply, Operator::apply_adjoint][side]);
        let (mut blurred, failure) = (self.scratch.take(self.patches.len() * self.pitch)?, OnceLock::new());
        let memory = (&self.scratch, self.pitch);
        share_with(
            Rows(&mut blurred, self.pitch),
            self.duration(),
            memory,
            |first, Rows(out, pitch), memory| {
                for (patch, out) in self.patches[first..].iter().zip(out.chunks_mut(pitch)) {
                    let part = &mut memory[..patch.blur.input_len()];
                    part.fill(0.0);
                    patch.for_each_row(side, shapes[side], |in_array, in_patch, weight, weights| {
                        add_weighted(&mut part[in_patch..], &from[in_array..], weight, weights);
                    });
                    if let Err(error) = blur(&patch.blur, part, &mut out[..part.len()]) {
                        failure.get_or_init(|| error);
                    }
                }
            },
        )?;
        let row_len = shapes[1 - side][self.input.len() - 1];
        share(Rows(to, row_len), self.overlap_duration(), |first, Rows(to, _)| {
            to.fill(0.0);
            for (patch, blurred) in self.patches.iter().zip(blurred.chunks(self.pitch)) {
                patch.for_each_row(1 - side, shapes[1 - side], |in_array, in_patch, weight, weights| {
                    if let Some(to) = in_array.checked_sub(first * row_len).and_then(|at| to.get_mut(at..)) {
                        add_weighted(to, &blurred[in_patch..], weight, weights);
                    }
                });
            }
        });
        failure.into_inner().map_or(Ok(()), Err)
    }
}

impl LinearOperator for Varying {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.call(0, x, y)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.call(1, y, x)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()))
    }
}
