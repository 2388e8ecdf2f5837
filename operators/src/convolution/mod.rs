//! Same-size convolution, by whichever path is estimated to be fastest.

mod boundary;
mod direct;
mod padding;
mod separable;
mod spectral;
mod stencil;

use ndarray::{ArrayViewD, AsArray, Axis, Dimension};

pub use self::boundary::Boundary;
use self::direct::Direct;
use self::padding::Padding;
use self::separable::Separable;
use self::spectral::Spectral;
use self::stencil::Stencil;
use crate::algebra::by_parts;
use crate::error::{Result, require};
use crate::fourier::plan::fast_len;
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
            let is_inside = |position| boundary.source(position, 1).is_some();
            let mut sum = ndarray::ArrayD::zeros(stencil.weights.index_axis(Axis(axis), 0).raw_dim());
            for (position, slab) in (stencil.start.remove(axis)..).zip(stencil.weights.axis_iter(Axis(axis)))
            {
                if is_inside(position) {
                    sum += &slab;
                }
            }
            stencil.weights = sum;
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
                + if route.padded { 2.0 * Padding::duration(&grid) } else { 0.0 }
        };
        let timed = Self::all(shape, stencil, boundary).map(|route| (duration(route), route));
        timed.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a padded route always applies").1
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
            Self::Spectral => Operator::build("convolution", Spectral::new(shape, stencil)?, Profile::DENSE),
        }
    }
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
