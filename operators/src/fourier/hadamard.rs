//! The fast Walsh–Hadamard transform.

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Bands, Rows, share, share_with};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// Entries of a block, which stays in the nearest cache through all of its stages.
const BLOCK: usize = 2048;
/// Entries of each block that go through the stages across blocks together.
const STRIP: usize = 64;

/// The orthonormal Walsh–Hadamard transform along every axis, in Sylvester's order. It is its own inverse.
///
/// On the flattened array, `y[k] = n^(−1/2) Σⱼ (−1)^b x[j]`, where `b` counts the bits that `j` and `k`
/// share. Every length must be a power of two.
pub fn hadamard(shape: &[usize]) -> Result<Operator> {
    let len = checked_len("hadamard: the shape", shape)?;
    require!(len.is_power_of_two(), "hadamard: the shape is {shape:?}; pad every length to a power of two");
    Operator::build(
        "hadamard",
        Hadamard { shape: shape.to_vec(), scratch: Scratch::default() },
        Profile::DENSE,
    )
}

struct Hadamard {
    shape: Vec<usize>,
    scratch: Scratch,
}

#[inline(always)]
fn four([a, b, c, d]: [f64; 4]) -> [f64; 4] {
    [(a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)]
}

/// Runs the stages that pair entries `span` or more apart, two at a time.
#[inline(always)]
fn stages(values: &mut [f64], mut span: usize) {
    while 4 * span <= values.len() {
        for group in values.chunks_exact_mut(4 * span) {
            let (front, back) = group.split_at_mut(2 * span);
            let ((a, b), (c, d)) = (front.split_at_mut(span), back.split_at_mut(span));
            for (((a, b), c), d) in a.iter_mut().zip(b).zip(c).zip(d) {
                [*a, *b, *c, *d] = four([*a, *b, *c, *d]);
            }
        }
        span *= 4;
    }
    if span < values.len() {
        let (front, back) = values.split_at_mut(span);
        front.iter_mut().zip(back).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
    }
}

/// Transforms a block. Its first four stages are too short for loops, and run in registers.
#[inline(always)]
fn transform_block(from: &[f64], to: &mut [f64], factor: f64) {
    if to.len() < 16 {
        to.iter_mut().zip(from).for_each(|(to, from)| *to = factor * from);
        return stages(to, 1);
    }
    let squares = from.as_chunks::<4>().0.as_chunks::<4>().0;
    for (to, from) in to.as_chunks_mut::<4>().0.as_chunks_mut::<4>().0.iter_mut().zip(squares) {
        let mut square = [four(from[0]), four(from[1]), four(from[2]), four(from[3])];
        for column in 0..4 {
            let [a, b, c, d] = square.each_mut().map(|row| &mut row[column]);
            [*a, *b, *c, *d] = four([factor * *a, factor * *b, factor * *c, factor * *d]);
        }
        *to = square;
    }
    stages(to, 16);
}

impl Hadamard {
    fn duration(&self) -> f64 {
        let len = shape::len(&self.shape);
        timing::FILTER_TAP * len as f64 * f64::from(len.ilog2()) + 2.0 * timing::pass::<f64>(len)
    }
}

impl LinearOperator for Hadamard {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let (block, factor) = (BLOCK.max(1 << (x.len().ilog2() / 2)), (x.len() as f64).sqrt().recip());
        share(Rows(y, block), self.duration() / 2.0, |first, Rows(y, _)| {
            for (y, x) in y.chunks_mut(block).zip(x.chunks(block).skip(first)) {
                vectorized!(transform_block(x, y, factor));
            }
        });
        if x.len() <= block {
            return Ok(());
        }
        let len = x.len() / block * STRIP;
        share_with(
            Bands::new(y, block, STRIP),
            self.duration() / 2.0,
            (&self.scratch, len),
            |_, mut y, strip| {
                for range in y.ranges() {
                    for (index, row) in strip[..len].chunks_mut(STRIP).enumerate() {
                        row.copy_from_slice(&y.band(index)[range.clone()]);
                    }
                    vectorized!(stages(&mut strip[..len], STRIP));
                    for (index, row) in strip[..len].chunks(STRIP).enumerate() {
                        y.band(index)[range.clone()].copy_from_slice(row);
                    }
                }
            },
        )
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.apply(y, x)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()))
    }
}
