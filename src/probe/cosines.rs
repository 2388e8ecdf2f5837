//! Filters that the cosine transform diagonalises: even convolutions with mirrored edges.

use std::f64::consts::PI;

use ndarray::{ArrayViewMutD, Axis, Slice};
use ssnal_operators::{Operator, dct};

use crate::Error;
use crate::math::vector::update;
use crate::oracle::real_view::real_view;
use crate::oracle::{Door, Meter, Step};

/// The grid of `x`, with its transform.
pub(crate) struct Cosines {
    /// The shape of `x`, without the axis of a complex value's parts.
    pub shape: Vec<usize>,
    /// Reals in a value.
    pub parts: usize,
    transform: Door,
}

impl Cosines {
    pub fn new(shape: &[usize], parts: usize) -> Result<Self, Error> {
        let real: Operator = dct(if shape.is_empty() { &[1] } else { shape })?;
        let transform = Door::uncounted(if parts == 1 { real } else { real_view(real.to_complex()) });
        Ok(Self { shape: shape.to_vec(), parts, transform })
    }

    /// The reals in `x`.
    pub fn len(&self) -> usize {
        self.transform.columns()
    }

    /// Nanoseconds for one transform.
    pub fn cost(&self) -> f64 {
        self.transform.cost.application
    }

    /// The `x` that is 1 in the middle of the grid and 0 elsewhere.
    pub fn central_spike(&self) -> Vec<f64> {
        let mut spike = vec![0.0; self.len()];
        spike[self.parts * self.shape.iter().fold(0, |index, len| index * len + len / 2)] = 1.0;
        spike
    }

    pub fn transform(&self, meter: &mut Meter, v: &[f64], coefficients: &mut [f64]) -> Step {
        self.transform.apply(meter, v, coefficients)
    }

    pub fn transform_back(&self, meter: &mut Meter, coefficients: &[f64], v: &mut [f64]) -> Step {
        self.transform.adjoint(meter, coefficients, v)
    }

    /// The eigenvalues of the filter whose response to a spike in the middle is the even part of `response`.
    ///
    /// A spike in the corner meets its mirror image, so the response to it is `h(j) + h(j + 1)` along each axis.
    /// Its transform over that of the spike gives the eigenvalues.
    pub fn eigenvalues(&self, meter: &mut Meter, mut response: Vec<f64>) -> Step<Vec<f64>> {
        let (shape, mut line) = ([&self.shape[..], &[self.parts]].concat(), Vec::new());
        let mut grid = ArrayViewMutD::from_shape(&shape[..], &mut response).expect("it has the shape of x");
        for (axis, &len) in self.shape.iter().enumerate() {
            for mut lane in grid.lanes_mut(Axis(axis)) {
                line.clear();
                line.extend(lane.iter());
                let at = |place: usize| line.get(place).copied().unwrap_or(0.0);
                let even = |j: usize| 0.5 * (at(len / 2 + j) + at((len / 2).wrapping_sub(j)));
                lane.iter_mut().enumerate().for_each(|(j, value)| *value = even(j) + even(j + 1));
            }
        }
        response.chunks_mut(self.parts).for_each(|parts| parts.fill(parts[0]));
        let mut eigenvalues = vec![0.0; response.len()];
        self.transform(meter, &response, &mut eigenvalues)?;
        let mut grid =
            ArrayViewMutD::from_shape(&shape[..], &mut eigenvalues).expect("it has the shape of x");
        for (axis, &len) in self.shape.iter().enumerate() {
            for k in 0..len {
                let spike = (if k == 0 { 1.0 } else { 2.0 } / len as f64).sqrt()
                    * (0.5 * PI * k as f64 / len as f64).cos();
                grid.slice_axis_mut(Axis(axis), Slice::from(k..=k)).mapv_inplace(|value| value / spike);
            }
        }
        update(&mut eigenvalues, [], |eigenvalue, []| eigenvalue.max(0.0));
        Ok(eigenvalues)
    }
}
