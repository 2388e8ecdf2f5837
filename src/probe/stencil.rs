//! The Gram matrix `AᵀA` as a convolution: its response to one central spike, and how well that holds.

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
/// The offsets that a search for correlated neighbours goes through.
const NEIGHBOURS: usize = 256;

pub(crate) struct Stencil {
    pub grid: Grid,
    /// The central column of the Gram matrix.
    pub(super) values: Vec<f64>,
    /// `AᵀA v` for `v =` [`Sample::input`].
    pub(super) noise_response: Vec<f64>,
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
    /// Two applications, and a third if the response looks local.
    pub fn probe(oracle: &mut Oracle, sample: &Sample) -> Step<Option<Self>> {
        let grid = oracle.grid();
        let center = grid.flat(grid.center()) as usize;
        let mut spike = vec![0.0; grid.len()];
        spike[center] = 1.0;
        let values = oracle.gram_times(&spike)?;
        let peak = values[center];
        let above = |share: f64| {
            let values = &values;
            (0..grid.len()).filter(move |&i| i != center && values[i].abs() > share * peak)
        };
        if peak <= 0.0 || above(LEAST_CORRELATION).next().is_none() {
            return Ok(None);
        }
        let offset = |index: usize| minus(grid.position(index), grid.center());
        let [width, reach] = [WEAK_CORRELATION, NEGLIGIBLE].map(|share| extent(grid, &values, share * peak));
        let mut strongest: Vec<usize> = above(NEGLIGIBLE).collect();
        let by_strength = |a: &usize, b: &usize| values[*b].abs().total_cmp(&values[*a].abs()).then(a.cmp(b));
        if strongest.len() > NEIGHBOURS {
            strongest.select_nth_unstable_by(NEIGHBOURS, by_strength);
            strongest.truncate(NEIGHBOURS);
        }
        strongest.sort_unstable_by(by_strength);
        let neighbours = strongest.into_iter().map(offset).collect();

        let mut noise_response = spike;
        oracle.adjoint(&sample.image, &mut noise_response)?;
        let mut stencil =
            Self { grid, values, noise_response, periodic: true, error: 0.0, width, reach, neighbours };
        stencil.compare()?;
        Ok((stencil.error < USELESS_ERROR).then_some(stencil))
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
        let extent = Grid(combine(Grid::around(self.reach).0, self.grid.0, isize::min));
        let corner = minus(self.grid.center(), extent.center());
        let value = |at| self.values[self.grid.flat(plus(corner, at)) as usize];
        let kernel = Array3::from_shape_vec(extent.shape(), extent.positions().map(value).collect());
        let kernel = kernel.expect("there is one value for each position");
        let mut misses = vec![0.0; self.grid.len()];
        convolution(&self.grid.shape(), &kernel, boundary)?
            .apply(&Sample::input(misses.len()), &mut misses)?;
        add_scaled(&mut misses, -1.0, &self.noise_response);
        Ok(misses)
    }

    /// On each axis, the distance beyond which the stencil is below `share` of its peak.
    pub(super) fn reach_of(&self, share: f64) -> Position {
        extent(self.grid, &self.values, share * self.peak())
    }

    /// The Gram matrix's diagonal entry.
    pub fn peak(&self) -> f64 {
        self.at([0; AXES])
    }

    /// The condition number to expect of a face: the Gram matrix's gain on a source's own width, over its
    /// least eigenvalue on three adjacent entries, with `ridge` added to both.
    pub fn condition(&self, ridge: f64) -> f64 {
        let gain: f64 = self.neighbours.iter().map(|&offset| self.at(offset).abs()).sum();
        let nearest = self.neighbours[0];
        let (one, two) = (self.at(nearest).abs(), self.at(nearest.map(|at| 2 * at)));
        let least = self.peak() + 0.5 * (two - (two * two + 8.0 * one * one).sqrt());
        (self.peak() + gain + ridge) / (least.min(self.peak() - two).max(NEGLIGIBLE * self.peak()) + ridge)
    }

    pub fn is_exact(&self) -> bool {
        self.error <= EXACT_ERROR
    }

    /// Whether the Gram matrix is exactly a periodic convolution.
    pub fn is_circulant(&self) -> bool {
        self.periodic && self.is_exact()
    }

    /// The flat index of a position, wrapped if the stencil is periodic.
    #[inline]
    pub fn index(&self, position: Position) -> Option<usize> {
        if self.periodic { Some(self.grid.wrapped_index(position)) } else { self.grid.index(position) }
    }

    fn at(&self, offset: Position) -> f64 {
        let offset = if self.periodic { combine(offset, self.grid.0, |at, len| at % len) } else { offset };
        let value =
            |offset| self.index(plus(self.grid.center(), offset)).map_or(0.0, |index| self.values[index]);
        // The two sides differ near an edge or under a varying blur, and a Gram matrix is symmetric.
        0.5 * (value(offset) + value(offset.map(|at| -at)))
    }

    /// The Gram entries for all offsets up to `reach`.
    pub fn table(&self, reach: Position) -> Table {
        let grid = Grid::around(reach);
        Table { grid, values: grid.positions().map(|position| self.at(minus(position, reach))).collect() }
    }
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
    values: Vec<f64>,
}

impl Table {
    /// A position's key for [`Self::between`].
    pub fn key(&self, position: Position) -> isize {
        self.grid.flat(position)
    }

    /// The Gram entry of two positions that are within the table's reach of each other.
    #[inline(always)]
    pub fn between(&self, key: isize, other: isize) -> f64 {
        self.values[(self.values.len() as isize / 2 + key - other) as usize]
    }
}
