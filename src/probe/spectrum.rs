//! The eigenvalues of a Gram matrix that a fast transform diagonalises, and the inverses that they give.
//!
//! The Fourier transform does so for a periodic blur, and the cosine transform for an even blur with
//! mirrored edges.

use ndarray::ArrayView3;
use num_complex::Complex64;
use ssnal_operators::{Boundary, LinearOperator, Operator, convolution, dct, diagonal, fft};

use super::sample::Sample;
use super::stencil::{EXACT_ERROR, Stencil};
use crate::Error;
use crate::math::grid::Grid;
use crate::math::vector::{distance_squared, larger, norm_squared, reduce, spread, update};

/// Eigenvalues kept in order, to stand for their distribution.
const RANKED: usize = 1024;

enum Transform {
    Fourier(Operator<Complex64>),
    Cosine(Operator),
}

pub(crate) struct Spectrum {
    grid: Grid,
    transform: Transform,
    eigenvalues: Vec<f64>,
    /// An even sample of them, the largest first.
    ranked: Vec<f64>,
}

impl Spectrum {
    /// The spectrum, if the stencil's two probes agree on one. It takes no application.
    pub fn of(stencil: &Stencil) -> Result<Option<Self>, Error> {
        let grid = stencil.grid;
        let (transform, mut eigenvalues) = if stencil.is_circulant() {
            let transform = fft(&grid.shape())?;
            let mut column = vec![Complex64::ZERO; grid.len()];
            for (index, &value) in grid.indices_from_center().zip(stencil.values()) {
                column[index].re = value;
            }
            let unscale = (grid.len() as f64).sqrt();
            let eigenvalues = applied(&transform, &column)?.iter().map(|bin| unscale * bin.re).collect();
            (Transform::Fourier(transform), eigenvalues)
        } else {
            let transform = dct(&grid.shape())?;
            let Some(eigenvalues) = cosine_gains(&transform, stencil)? else { return Ok(None) };
            (Transform::Cosine(transform), eigenvalues)
        };
        update(&mut eigenvalues, [], |eigenvalue, []| larger(eigenvalue, 0.0));
        let mut ranked: Vec<f64> = spread(grid.len(), RANKED).map(|i| eigenvalues[i]).collect();
        ranked.sort_unstable_by(|a, b| b.total_cmp(a));
        // The sample can miss a narrow peak.
        [ranked[0]] = reduce([&eigenvalues], |value| value, |[a], [b]| [larger(a, b)]);
        Ok((ranked[0] > 0.0).then_some(Self { grid, transform, eigenvalues, ranked }))
    }

    /// The eigenvalue that `share` of them exceed.
    pub fn exceeded_by(&self, share: f64) -> f64 {
        self.ranked[(share * (self.ranked.len() - 1) as f64) as usize]
    }

    /// Nanoseconds to apply an inverse: two real transforms, which cost as much as one complex one.
    pub fn inverse_cost(&self) -> f64 {
        let (cost, count) = match &self.transform {
            Transform::Fourier(transform) => (transform.cost(), 1.0),
            Transform::Cosine(transform) => (transform.cost(), 2.0),
        };
        count * cost.expect("built-in transforms state their cost").application
    }

    /// `(AᵀA + shift · I)⁻¹`.
    pub fn inverse(&self, shift: f64) -> Result<Operator, Error> {
        self.filter(&|eigenvalue| (eigenvalue + shift).recip())
    }

    /// `(AᵀA)^½`.
    pub fn root(&self) -> Result<Operator, Error> {
        self.filter(&f64::sqrt)
    }

    fn filter(&self, gain: &dyn Fn(f64) -> f64) -> Result<Operator, Error> {
        let (grid, shape) = (self.grid, self.grid.shape());
        let gains = self.eigenvalues.iter().copied().map(gain);
        let shaped =
            |values| ArrayView3::from_shape(shape, values).expect("there is one value for each entry");
        Ok(match &self.transform {
            Transform::Fourier(transform) => {
                // The gains are even, so the forward transform serves as the inverse.
                let column = applied(transform, &gains.map(Complex64::from).collect::<Vec<_>>())?;
                let scale = (grid.len() as f64).sqrt().recip();
                let kernel: Vec<f64> =
                    grid.indices_from_center().map(|index| scale * column[index].re).collect();
                convolution(&shape, shaped(&kernel), Boundary::Periodic)?
            }
            Transform::Cosine(transform) => {
                let gains: Vec<f64> = gains.collect();
                transform.adjoint().product(&diagonal(shaped(&gains))?.product(transform)?)?
            }
        })
    }
}

/// Each cosine's gain in the response to noise, if those gains also explain the response to the spike.
fn cosine_gains(transform: &Operator, stencil: &Stencil) -> Result<Option<Vec<f64>>, Error> {
    let (mut gains, mut spike) =
        (applied(transform, &stencil.noise_response)?, vec![0.0; stencil.grid.len()]);
    update(&mut gains, [&applied(transform, &Sample::input(spike.len()))?], |output, [input]| output / input);
    spike[stencil.grid.flat(stencil.grid.center()) as usize] = 1.0;
    let (mut predicted, found) = (applied(transform, &spike)?, applied(transform, stencil.values())?);
    update(&mut predicted, [&gains], |input, [gain]| input * gain);
    Ok((distance_squared(&predicted, &found) <= EXACT_ERROR.powi(2) * norm_squared(&found)).then_some(gains))
}

fn applied<T: ssnal_operators::Scalar>(transform: &Operator<T>, input: &[T]) -> Result<Vec<T>, Error> {
    let mut output = vec![T::default(); input.len()];
    transform.apply(input, &mut output)?;
    Ok(output)
}
