//! Same-size convolution, by whichever path is estimated to be fastest.

mod boundary;
mod direct;
mod padding;
mod separable;
mod spectral;
mod spectral_line;
mod stencil;
mod varying;

use ndarray::{ArrayViewD, AsArray, Dimension};

pub use self::boundary::Boundary;
use self::direct::Direct;
use self::padding::Padding;
pub use self::padding::{crop, pad};
use self::separable::Separable;
use self::spectral::Spectral;
use self::spectral_line::SpectralLine;
use self::stencil::Stencil;
pub use self::varying::{varying_convolution, varying_convolution_within};
use crate::algebra::by_parts;
use crate::error::{Result, require};
use crate::fourier::plan::{check_lengths, fast_len};
use crate::operator::Profile;
use crate::support::limits::{check_values, checked_len};
use crate::support::scratch::Scratch;
use crate::support::shape::{self, shapes};
use crate::support::timing;
use crate::{Cost, LinearOperator, Operator, Scalar};

/// `y[i] = Σₖ kernel[k] · x[i + c − k]` on arrays of the given shape, where the origin `c` is `len / 2`
/// on each axis of the kernel and `boundary` continues `x` past its edges.
///
/// The kernel has as many axes as `shape`, may be even-sized or larger than the array, and is not
/// normalised.
pub fn convolution<'a, T: Scalar, D: Dimension>(
    shape: &[usize],
    kernel: impl AsArray<'a, T, D>,
    boundary: Boundary,
) -> Result<Operator<T>> {
    let kernel = kernel.into().into_dyn();
    checked_len("convolution: the shape", shape)?;
    require!(
        kernel.ndim() == shape.len(),
        "convolution: the kernel has shape {:?} and the array {shape:?}; they need the same number of axes, \
         so give the kernel length 1 along any axis it does not blur",
        kernel.shape()
    );
    check_values("convolution: the kernel", &kernel)?;
    by_parts(kernel, |kernel| real_convolution(shape, kernel, boundary))
}

fn real_convolution(shape: &[usize], kernel: ArrayViewD<f64>, boundary: Boundary) -> Result<Operator> {
    let mut stencil = Stencil::new(kernel, shape, boundary);
    // Axes of length one would only make rows short.
    let mut grid = shape.to_vec();
    for axis in (0..shape.len()).rev() {
        if shape[axis] == 1 && grid.len() > 1 {
            stencil.collapse(axis, boundary);
            grid.remove(axis);
        }
    }
    let operator = Route::fastest(&grid, &stencil, boundary).build(&grid, &stencil, boundary)?;
    operator.reshape(shape, shape)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Path {
    Direct,
    Separable,
    Spectral,
}

/// A path, run on the array itself or periodically on a padded grid.
#[derive(Clone, Copy, Debug)]
struct Route {
    path: Path,
    padded: bool,
}

impl Route {
    /// Every route that gives this convolution.
    fn all(shape: &[usize], stencil: &Stencil, boundary: Boundary) -> impl Iterator<Item = Self> {
        let separable = Separable::duration(shape, stencil).is_finite() && stencil.factors().is_some();
        [Path::Direct, Path::Separable, Path::Spectral]
            .into_iter()
            .filter(move |&path| path != Path::Separable || separable)
            .flat_map(|path| [false, true].map(|padded| Self { path, padded }))
            .filter(move |route| match boundary {
                Boundary::Periodic => true,
                Boundary::Zero => route.padded || route.path != Path::Spectral,
                Boundary::Symmetric => route.padded,
            })
    }

    fn fastest(shape: &[usize], stencil: &Stencil, boundary: Boundary) -> Self {
        let duration = |route: Self| {
            let grid = route.grid(shape, stencil, boundary);
            route.path.duration(&grid, stencil)
                + if route.padded && !route.pads_itself(boundary) {
                    2.0 * Padding::duration(&grid)
                } else {
                    0.0
                }
        };
        let timed = Self::all(shape, stencil, boundary).map(|route| (duration(route), route));
        timed.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a padded route always applies").1
    }

    /// The spectral path adds zeros as it goes, with no padded copy.
    fn pads_itself(self, boundary: Boundary) -> bool {
        self.path == Path::Spectral && boundary == Boundary::Zero
    }

    fn grid(self, shape: &[usize], stencil: &Stencil, boundary: Boundary) -> Vec<usize> {
        let padded_len = |(axis, &len): (usize, &usize)| {
            let (before, after) = stencil.margins(axis);
            // One margin of zeros serves both ends of a periodic grid.
            let len = len + if boundary == Boundary::Zero { before.max(after) } else { before + after };
            if self.path == Path::Spectral { fast_len(len) } else { len }
        };
        if self.padded { shape.iter().enumerate().map(padded_len).collect() } else { shape.to_vec() }
    }

    fn build(self, shape: &[usize], stencil: &Stencil, boundary: Boundary) -> Result<Operator> {
        if !self.padded {
            return self.path.build(shape, stencil, boundary);
        }
        let grid = self.grid(shape, stencil, boundary);
        if self.pads_itself(boundary) {
            return spectral(shape, &grid, stencil);
        }
        let corner: Vec<_> = (0..shape.len()).map(|axis| stencil.margins(axis).0).collect();
        let pad = |boundary| {
            Padding { shape: shape.to_vec(), grid: grid.clone(), corner: corner.clone(), boundary }
                .into_operator()
        };
        let (extend, crop) = (pad(boundary)?, pad(Boundary::Zero)?.adjoint());
        crop.product(&self.path.build(&grid, stencil, Boundary::Periodic)?)?.product(&extend)
    }
}

impl Path {
    fn duration(self, shape: &[usize], stencil: &Stencil) -> f64 {
        match self {
            Self::Direct => Direct::duration(shape, stencil),
            Self::Separable => Separable::duration(shape, stencil),
            Self::Spectral if shape.len() == 1 => SpectralLine::duration(shape[0]),
            Self::Spectral => Spectral::duration(shape),
        }
    }

    fn build(self, shape: &[usize], stencil: &Stencil, boundary: Boundary) -> Result<Operator> {
        let (reversed, duration) = (stencil.reversed(), self.duration(shape, stencil));
        match self {
            Self::Direct => {
                filters(shape, duration, [stencil, &reversed].map(|s| Direct::new(shape, s, boundary)))
            }
            Self::Separable => {
                let mut factors = stencil.factors().expect("the route is offered only if there are factors");
                let forward = Separable::new(shape, stencil, &factors, boundary);
                factors.iter_mut().for_each(|factor| factor.reverse());
                filters(shape, duration, [forward, Separable::new(shape, &reversed, &factors, boundary)])
            }
            Self::Spectral => spectral(shape, shape, stencil),
        }
    }
}

fn spectral(shape: &[usize], grid: &[usize], stencil: &Stencil) -> Result<Operator> {
    check_lengths("convolution", grid)?;
    match *shape {
        [len] => Operator::build("convolution", SpectralLine::new(len, grid[0], stencil)?, Profile::DENSE),
        _ => Operator::build("convolution", Spectral::new(shape, grid, stencil)?, Profile::DENSE),
    }
}

/// What a spectral path multiplies by: the kernel's response, its conjugate, or their product.
#[derive(Clone, Copy)]
enum Response {
    Forward,
    Adjoint,
    Normal,
}

/// The cost of a spectral path. If nothing is cropped, `AᴴA` is one filter.
fn spectral_cost(duration: f64, cropped: bool) -> Cost {
    Cost { normal: (!cropped).then_some(duration), ..Cost::new(duration) }
}

/// Nanoseconds to sum `taps` shifted copies of an array.
fn taps_duration(shape: &[usize], taps: usize) -> f64 {
    /// A row shorter than this leaves vector lanes idle or waits on each multiply-add.
    const FULL_ROW: usize = 32;
    let (&width, leading) = shape.split_last().expect("there is an axis");
    let row = timing::ROW + timing::FILTER_TAP * taps as f64 * width.max(FULL_ROW) as f64;
    shape::len(leading) as f64 * row + timing::pass::<f64>(shape::len(shape))
}

/// One direction of a convolution in the array's own domain.
trait Filter: Send + Sync + 'static {
    fn run(&self, from: &[f64], to: &mut [f64], scratch: &Scratch) -> Result;
}

fn filters(shape: &[usize], duration: f64, [forward, adjoint]: [impl Filter; 2]) -> Result<Operator> {
    let pair = FilterPair { shape: shape.to_vec(), forward, adjoint, duration, scratch: Scratch::default() };
    Operator::build("convolution", pair, Profile::DENSE)
}

struct FilterPair<F> {
    shape: Vec<usize>,
    forward: F,
    adjoint: F,
    duration: f64,
    scratch: Scratch,
}

impl<F: Filter> LinearOperator for FilterPair<F> {
    type Input = f64;
    type Output = f64;
    shapes!(shape);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        self.forward.run(x, y, &self.scratch)
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        self.adjoint.run(y, x, &self.scratch)
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::ArrayD;

    use super::*;

    /// The integration tests compare the fastest route with the definition; this ties the others to it.
    #[test]
    fn every_route_gives_the_same_operator() {
        let sizes: [(&[usize], &[usize]); 7] = [
            (&[37], &[6]),
            (&[2, 3], &[7, 8]),
            (&[22, 13], &[4, 5]),
            (&[35, 72], &[9, 2]),
            (&[256, 48], &[3, 3]),
            (&[5, 11, 20], &[2, 3, 4]),
            (&[4, 3, 6, 2], &[3, 2, 3, 2]),
        ];
        for (shape, size) in sizes {
            let kernel =
                ArrayD::from_shape_fn(size, |k| k.slice().iter().map(|&k| (k as f64).cos()).product());
            let x: Vec<_> = (0..shape::len(shape)).map(|k| ((k * k) as f64).sin()).collect();
            for boundary in [Boundary::Periodic, Boundary::Zero, Boundary::Symmetric] {
                let stencil = Stencil::new(kernel.view(), shape, boundary);
                let expected = convolution(shape, &kernel, boundary).unwrap().apply_array(&x).unwrap();
                for route in Route::all(shape, &stencil, boundary) {
                    let operator = route.build(shape, &stencil, boundary).unwrap();
                    let error = operator.apply_array(&x).unwrap() - &expected;
                    assert!(
                        error.iter().all(|error| error.abs() < 1e-13),
                        "{shape:?} {boundary:?} {route:?}"
                    );
                    assert!(
                        crate::adjoint_test(&operator).unwrap() < 1e-13,
                        "{shape:?} {boundary:?} {route:?}"
                    );
                }
            }
        }
    }
}
