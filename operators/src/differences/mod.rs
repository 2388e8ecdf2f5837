//! Finite differences: the gradient and the Hessian.

mod stencil;

use std::f64::consts::SQRT_2;

use self::stencil::{Kind, Stencil, Window};
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::checked_len;
use crate::support::parallel::{Bands, Rows, share_with};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator};

/// Entries that go through all bands together: few enough to stay in the nearest cache meanwhile.
const TILE: usize = 1024;

/// Forward differences along each axis, from `shape` to `[axes, ...shape]`.
///
/// Band `a` is `Dₐx`: the next entry along axis `a` less this one, zero at the end, divided by
/// `spacing[a]`. An empty `spacing` means all ones. An infinite one leaves its axis out, with no band.
pub fn gradient(shape: &[usize], spacing: &[f64]) -> Result<Operator> {
    let bands = differences("gradient", shape, spacing)?.into_iter().map(Band::single).collect();
    build("gradient", shape, bands)
}

/// Second differences, from `shape` to `[pairs, ...shape]`, whose norm across the bands is the Hessian's
/// Frobenius norm.
///
/// For each pair of axes `a ≤ b`, in row-major order, the band is `−DₐᵀDₐx` if they are equal and
/// `√2 DₐD_b x` if not. `Dₐ` and `spacing` are those of [`gradient`].
pub fn hessian(shape: &[usize], spacing: &[f64]) -> Result<Operator> {
    let along = differences("hessian", shape, spacing)?;
    let mut bands = Vec::new();
    for (a, &outer) in along.iter().enumerate() {
        bands.push(Band::single(Stencil { kind: Kind::Second, weight: outer.weight.powi(2), ..outer }));
        let first = Some(Stencil { weight: SQRT_2 * outer.weight, ..outer });
        bands.extend(along[a + 1..].iter().map(|&last| Band { first, last }));
    }
    build("hessian", shape, bands)
}

/// `Dₐ` for each axis that has a finite spacing.
fn differences(name: &str, shape: &[usize], spacing: &[f64]) -> Result<Vec<Stencil>> {
    checked_len(&format!("{name}: the shape"), shape)?;
    require!(
        spacing.is_empty() || spacing.len() == shape.len(),
        "{name}: there are {} spacings for the shape {shape:?}; give one for each axis",
        spacing.len()
    );
    let mut stencils = Vec::new();
    for (axis, (&len, stride)) in shape.iter().zip(shape::strides(shape)).enumerate() {
        let step = spacing.get(axis).copied().unwrap_or(1.0);
        require!(
            step > 0.0 && step.powi(-2).is_finite(),
            "{name}: the spacing of axis {axis} is {step:?}; give a positive one, or infinity to leave it out"
        );
        if step.is_finite() {
            stencils.push(Stencil { kind: Kind::Forward, stride, len, weight: step.recip() });
        }
    }
    require!(!stencils.is_empty(), "{name}: every axis is left out; keep at least one");
    Ok(stencils)
}

fn build(name: &str, shape: &[usize], bands: Vec<Band>) -> Result<Operator> {
    let halo = bands.iter().filter(|band| band.first.is_some()).map(|band| band.last.stride).max();
    let differences = Differences {
        input: shape.to_vec(),
        output: [&[bands.len()], shape].concat(),
        halo: halo.unwrap_or(0),
        bands,
        scratch: Scratch::default(),
    };
    Operator::build(name, differences, Profile { density: 3.0 / shape::len(shape) as f64, ..Profile::DENSE })
}

/// A difference along one axis, or one along each of two. They commute, and `last` has the shorter stride.
#[derive(Clone, Copy)]
struct Band {
    first: Option<Stencil>,
    last: Stencil,
}

impl Band {
    fn single(last: Stencil) -> Self {
        Self { first: None, last }
    }

    fn transposed(self) -> Self {
        Self { first: self.first.map(Stencil::transposed), last: self.last.transposed() }
    }

    fn write<const ADD: bool>(&self, array: &[f64], start: usize, out: &mut [f64], memory: &mut [f64]) {
        let mut source = Window { values: array, start: 0 };
        if let Some(first) = self.first {
            let reach = self.last.reach(start..start + out.len(), array.len());
            let middle = &mut memory[..reach.len()];
            first.write::<false>(source, reach.start, middle);
            source = Window { values: middle, start: reach.start };
        }
        self.last.write::<ADD>(source, start, out);
    }
}

struct Differences {
    input: Vec<usize>,
    output: Vec<usize>,
    bands: Vec<Band>,
    /// How far past a tile the first of two differences is needed.
    halo: usize,
    scratch: Scratch,
}

impl Differences {
    /// Entries in a tile. The halo is computed twice, so it stays a small part.
    fn tile(&self) -> usize {
        TILE.max(4 * self.halo).min(shape::len(&self.input))
    }

    fn duration(&self) -> f64 {
        let stencils = self.bands.iter().map(|band| 1 + usize::from(band.first.is_some())).sum::<usize>();
        timing::pass::<f64>(stencils * shape::len(&self.input))
    }
}

impl LinearOperator for Differences {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let tile = self.tile();
        let memory = (&self.scratch, tile + self.halo);
        share_with(Bands::new(y, x.len(), tile), self.duration(), memory, |first, mut y, memory| {
            for (unit, range) in (first..).zip(y.ranges()) {
                for (index, band) in self.bands.iter().enumerate() {
                    band.write::<false>(x, unit * tile, &mut y.band(index)[range.clone()], memory);
                }
            }
        })
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let (tile, len) = (self.tile(), x.len());
        let memory = (&self.scratch, tile + self.halo);
        share_with(Rows(x, tile), self.duration(), memory, |first, Rows(x, _), memory| {
            for (unit, x) in (first..).zip(x.chunks_mut(tile)) {
                // The last band has the shortest rows, which are quicker to set than to add.
                for (done, (band, y)) in self.bands.iter().zip(y.chunks_exact(len)).rev().enumerate() {
                    match done {
                        0 => band.transposed().write::<false>(y, unit * tile, x, memory),
                        _ => band.transposed().write::<true>(y, unit * tile, x, memory),
                    }
                }
            }
        })
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()))
    }
}
