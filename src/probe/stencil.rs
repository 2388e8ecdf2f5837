//! The Gram matrix `AᵀA` as a convolution: its response to one central spike, and how well that holds.
//!
//! Where a short axis of `x` counts kernels, each of its places has a spike and a response of its own: a layer.

use std::sync::Arc;

use ndarray::Array3;
use ssnal_operators::{Boundary, LinearOperator, convolution};

use super::sample::Sample;
use crate::Error;
use crate::math::grid::{AXES, Grid, Position, combine, minus, plus};
use crate::math::vector::{add_scaled, norm_squared};
use crate::oracle::{Oracle, Step};

/// Unless some other column correlates this much with the central one, there is no local
/// ill-conditioning to undo.
const LEAST_CORRELATION: f64 = 0.3;
/// The stencil is of no use if it misses this share of the response to noise.
const USELESS_ERROR: f64 = 0.7;
/// Correlations below this hardly couple two entries.
const WEAK_CORRELATION: f64 = 0.2;
/// Entries of the Gram matrix below this share of its diagonal count as zero.
const NEGLIGIBLE: f64 = 1e-6;
/// The error that leaving those out can cause.
pub(super) const EXACT_ERROR: f64 = 1e-4;
/// An axis of up to this many places may count kernels,
const MOST_LAYERS: isize = 8;
/// which is tried if one stencil has a larger error than this.
const LAYERED_ERROR: f64 = 0.1;
/// The offsets that a search for correlated neighbours goes through.
const NEIGHBOURS: usize = 256;

pub(crate) struct Stencil {
    pub grid: Grid,
    /// The axis that counts the layers, if there are several.
    layer_axis: Option<usize>,
    /// The central column of the Gram matrix in each layer.
    layers: Vec<Vec<f64>>,
    /// Its largest diagonal entry.
    peak: f64,
    /// `AᵀA v` for `v =` [`Sample::input`].
    pub(super) noise_response: Arc<[f64]>,
    /// Whether the stencil wraps around the grid's edges.
    pub periodic: bool,
    /// The relative error of the stencil on a random vector.
    pub error: f64,
    /// On each axis, the distance beyond which correlations are weak.
    pub width: Position,
    /// On each axis, the distance beyond which they are negligible.
    pub reach: Position,
    /// Offsets to the most correlated entries, the strongest first.
    pub neighbours: Vec<Position>,
}

impl Stencil {
    /// Two applications, a third if the response looks local, and two more for each further spike.
    pub fn probe(
        oracle: &mut Oracle,
        noise_response: impl FnOnce(&mut Oracle) -> Step<Arc<[f64]>>,
    ) -> Step<Option<Self>> {
        let mut grid = oracle.grid();
        let values = respond(oracle, grid, grid.center())?;
        let center = grid.flat(grid.center()) as usize;
        let is_correlated = |i: usize| i != center && values[i].abs() > LEAST_CORRELATION * values[center];
        if values[center] <= 0.0 || !(0..grid.len()).any(is_correlated) {
            return Ok(None);
        }
        let noise_response = noise_response(oracle)?;
        let mut best = Self::new(grid, None, vec![values], noise_response.clone())?;
        while let Some(finer) = folded(grid, best.values()).filter(|_| best.grid == grid) {
            grid = finer;
            let other =
                Self::new(grid, None, vec![respond(oracle, grid, grid.center())?], noise_response.clone())?;
            // Rows that run on into each other hide their ends, so the flat error can be the smaller by chance.
            if other.error <= 2.0 * best.error + EXACT_ERROR {
                best = other;
            }
        }
        let (grid, is_short) = (best.grid, |&axis: &usize| (2..=MOST_LAYERS).contains(&best.grid.0[axis]));
        let axis = (0..AXES).filter(is_short).min_by_key(|&axis| grid.0[axis]);
        if let Some(axis) = axis
            .filter(|&axis| best.error > LAYERED_ERROR && grid.len() as isize > MOST_LAYERS * grid.0[axis])
        {
            let layer = |place| match spike(grid, Some(axis), place) {
                at if at == grid.center() => Ok(best.values().to_vec()),
                at => respond(oracle, grid, at),
            };
            let other = Self::new(
                grid,
                Some(axis),
                (0..grid.0[axis]).map(layer).collect::<Step<_>>()?,
                noise_response,
            )?;
            if other.error < best.error {
                best = other;
            }
        }
        Ok((best.error < USELESS_ERROR && !best.neighbours.is_empty()).then_some(best))
    }

    fn new(
        grid: Grid,
        layer_axis: Option<usize>,
        layers: Vec<Vec<f64>>,
        noise_response: Arc<[f64]>,
    ) -> Result<Self, Error> {
        let own =
            |(layer, values): (isize, &Vec<f64>)| values[grid.flat(spike(grid, layer_axis, layer)) as usize];
        let peak = (0..).zip(&layers).map(own).fold(f64::MIN_POSITIVE, f64::max);
        let (values, center) = (&layers[layers.len() / 2], grid.flat(grid.center()) as usize);
        let mut strongest: Vec<usize> =
            (0..grid.len()).filter(|&i| i != center && values[i].abs() > NEGLIGIBLE * peak).collect();
        let by_strength = |a: &usize, b: &usize| values[*b].abs().total_cmp(&values[*a].abs()).then(a.cmp(b));
        if strongest.len() > NEIGHBOURS {
            strongest.select_nth_unstable_by(NEIGHBOURS, by_strength);
            strongest.truncate(NEIGHBOURS);
        }
        strongest.sort_unstable_by(by_strength);
        let neighbours =
            strongest.into_iter().map(|index| minus(grid.position(index), grid.center())).collect();
        let (width, reach) = ([0; AXES], [0; AXES]);
        let mut stencil = Self {
            grid,
            layer_axis,
            layers,
            peak,
            noise_response,
            periodic: true,
            error: 0.0,
            width,
            reach,
            neighbours,
        };
        (stencil.width, stencil.reach) = (stencil.reach_of(WEAK_CORRELATION), stencil.reach_of(NEGLIGIBLE));
        stencil.compare()?;
        Ok(stencil)
    }

    /// The central column of the Gram matrix.
    pub(super) fn values(&self) -> &[f64] {
        &self.layers[self.layers.len() / 2]
    }

    /// Whether the Gram matrix's entries depend on the offset alone.
    pub fn has_one_layer(&self) -> bool {
        self.layer_axis.is_none()
    }

    /// The layer of the entry at `index`.
    pub fn layer_of(&self, index: usize) -> usize {
        self.layer_axis.map_or(0, |axis| self.grid.position(index)[axis] as usize)
    }

    /// Finds how well the stencil predicts the response to noise, and under which boundary.
    fn compare(&mut self) -> Result<(), Error> {
        self.error = f64::INFINITY;
        for boundary in [Boundary::Periodic, Boundary::Zero] {
            let error = (norm_squared(&self.misses(boundary)?) / norm_squared(&self.noise_response)).sqrt();
            if error < self.error {
                (self.error, self.periodic) = (error, boundary == Boundary::Periodic);
            }
            if self.is_exact() {
                break;
            }
        }
        Ok(())
    }

    /// The response to noise that the stencil predicts under `boundary`, less the true one.
    pub(super) fn misses(&self, boundary: Boundary) -> Result<Vec<f64>, Error> {
        let (mut plane, mut extent) =
            (self.grid, Grid(combine(Grid::around(self.reach).0, self.grid.0, isize::min)));
        self.layer_axis.iter().for_each(|&axis| (plane.0[axis], extent.0[axis]) = (1, 1));
        let index = |layer: usize, mut at: Position| {
            self.layer_axis.iter().for_each(|&axis| at[axis] = layer as isize);
            self.grid.flat(at) as usize
        };
        let (corner, input) = (minus(self.grid.center(), extent.center()), Sample::input(self.grid.len()));
        let (mut misses, mut output) = (vec![0.0; input.len()], vec![0.0; plane.len()]);
        for (from, values) in self.layers.iter().enumerate() {
            let input: Vec<f64> = plane.positions().map(|at| input[index(from, at)]).collect();
            for to in 0..self.layers.len() {
                let kernel = extent.positions().map(|at| values[index(to, plus(corner, at))]).collect();
                let kernel = Array3::from_shape_vec(extent.shape(), kernel)
                    .expect("there is one value for each position");
                convolution(&plane.shape(), &kernel, boundary)?.apply(&input, &mut output)?;
                plane.positions().zip(&output).for_each(|(at, value)| misses[index(to, at)] += value);
            }
        }
        add_scaled(&mut misses, -1.0, &self.noise_response);
        Ok(misses)
    }

    /// On each axis, the distance beyond which the stencil is below `share` of its peak.
    pub(super) fn reach_of(&self, share: f64) -> Position {
        let extents = self.layers.iter().map(|values| extent(self.grid, values, share * self.peak));
        let mut reach = extents.fold([0; AXES], |far, extent| combine(far, extent, isize::max));
        self.layer_axis.iter().for_each(|&axis| reach[axis] = self.grid.0[axis] - 1);
        reach
    }

    /// The Gram matrix's largest diagonal entry.
    pub fn peak(&self) -> f64 {
        self.peak
    }

    pub fn is_exact(&self) -> bool {
        self.error <= EXACT_ERROR
    }

    /// Whether the Gram matrix is exactly a periodic convolution.
    pub fn is_circulant(&self) -> bool {
        self.periodic && self.is_exact() && self.has_one_layer()
    }

    /// The flat index of a position, wrapped if the stencil is periodic.
    #[inline]
    pub fn index(&self, position: Position) -> Option<usize> {
        if self.periodic { Some(self.grid.wrapped_index(position)) } else { self.grid.index(position) }
    }

    /// The Gram entry between an entry in `layer` and the one at `offset` from it.
    fn at(&self, layer: isize, offset: Position) -> f64 {
        let other = self.layer_axis.map_or(0, |axis| layer + offset[axis]);
        if !(0..self.layers.len() as isize).contains(&other) {
            return 0.0;
        }
        let offset = if self.periodic { combine(offset, self.grid.0, |at, len| at % len) } else { offset };
        let value = |layer: isize, offset| {
            let index = self.index(plus(spike(self.grid, self.layer_axis, layer), offset));
            index.map_or(0.0, |index| self.layers[layer as usize][index])
        };
        // The two sides differ near an edge or under a varying blur, and a Gram matrix is symmetric.
        0.5 * (value(layer, offset) + value(other, offset.map(|at| -at)))
    }

    /// The Gram entries for all offsets up to `reach`.
    pub fn table(&self, reach: Position) -> Table {
        let grid = Grid::around(reach);
        let layer = |layer| grid.positions().map(|position| self.at(layer, minus(position, reach))).collect();
        Table { grid, layers: (0..self.layers.len() as isize).map(layer).collect() }
    }
}

/// The centre of a layer.
fn spike(grid: Grid, layer_axis: Option<usize>, layer: isize) -> Position {
    std::array::from_fn(|axis| if Some(axis) == layer_axis { layer } else { grid.center()[axis] })
}

/// The Gram matrix's column at a position: two applications.
fn respond(oracle: &mut Oracle, grid: Grid, at: Position) -> Step<Vec<f64>> {
    let mut spike = vec![0.0; grid.len()];
    spike[grid.flat(at) as usize] = 1.0;
    oracle.gram_times(&spike)
}

/// The grid with its first axis cut into rows, if the central column `values` shows that it was flattened: a blur
/// then echoes one row away, with next to nothing halfway there.
fn folded(grid: Grid, values: &[f64]) -> Option<Grid> {
    let axis = (0..AXES).find(|&axis| grid.0[axis] > 1).filter(|&axis| axis > 0)?;
    let (len, center) = (grid.0[axis], grid.center());
    let along = |step: isize| {
        let at =
            |step: isize| grid.index(std::array::from_fn(|a| center[a] + if a == axis { step } else { 0 }));
        [step, -step].into_iter().filter_map(at).map(|index| values[index].abs()).fold(0.0, f64::max)
    };
    let echoes = |&row: &isize| {
        len % row == 0
            && along(row) > WEAK_CORRELATION * along(0)
            && along(row / 2) < WEAK_CORRELATION * along(row)
    };
    let (row, mut finer) = ((MOST_LAYERS..=len / 2).find(echoes)?, grid);
    (finer.0[axis - 1], finer.0[axis]) = (len / row, row);
    Some(finer)
}

/// On each axis, how far from the centre there are values above `level`.
fn extent(grid: Grid, values: &[f64], level: f64) -> Position {
    let above = (0..grid.len()).filter(|&i| values[i].abs() > level);
    let offsets = above.map(|index| minus(grid.position(index), grid.center()));
    offsets.fold([0; AXES], |far, at| combine(far, at, |a, b| a.max(b.abs())))
}

/// Gram entries by offset, laid out so that a look-up is one subtraction.
pub(crate) struct Table {
    grid: Grid,
    layers: Vec<Vec<f64>>,
}

impl Table {
    /// A position's key for [`Self::between`].
    pub fn key(&self, position: Position) -> isize {
        self.grid.flat(position)
    }

    /// The Gram entry of two positions that are within the table's reach of each other, where `other`
    /// lies in `layer`.
    #[inline(always)]
    pub fn between(&self, key: isize, other: isize, layer: usize) -> f64 {
        let values = &self.layers[layer];
        values[(values.len() as isize / 2 + key - other) as usize]
    }
}
