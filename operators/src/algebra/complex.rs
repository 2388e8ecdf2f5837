//! Between real and complex operators.

use std::any::Any;

use ndarray::{ArrayView, Dimension};

use crate::error::{Result, require};
use crate::operator::Profile;
use crate::scalar::{parts, parts_mut};
use crate::support::parallel::{Rows, share};
use crate::support::scratch::{Pool, Scratch, aligned};
use crate::support::{simd, timing};
use crate::{Complex64, Cost, LinearOperator, Operator, Scalar};

impl Operator<f64> {
    /// The same matrix on complex arrays: it acts on the real and the imaginary part in turn.
    pub fn to_complex(&self) -> Operator<Complex64> {
        let promoted = Promoted { real: self.clone(), scratch: Scratch::default(), lists: Pool::default() };
        let profile = Profile { sparse_path: self.profile().sparse_path, ..self.profile().wrapped() };
        Operator::build_or_defer("to_complex", promoted, profile)
    }
}

impl Operator<Complex64> {
    /// The same map on real `x` only. Its adjoint is the real part of `Aᴴ y`.
    pub fn real_input(&self) -> Operator<f64, Complex64> {
        let restricted =
            RealInput { complex: self.clone(), scratch: Scratch::default(), lists: Pool::default() };
        Operator::build_or_defer("real_input", restricted, self.profile().wrapped())
    }
}

impl<X: Scalar> Operator<X, Complex64> {
    /// `factor · self`.
    pub fn scale_complex(&self, factor: Complex64) -> Result<Self> {
        require!(factor.is_finite(), "scale: the factor is {factor}, but it must be finite");
        Operator::build(
            "scale",
            Multiple { inner: self.clone(), factor, scratch: Scratch::default() },
            self.profile().wrapped(),
        )
    }
}

/// The operator of real or complex `values`, given how to `build` that of real ones. It must be linear
/// in the values.
pub(crate) fn by_parts<T: Scalar, D: Dimension>(
    values: ArrayView<T, D>,
    build: impl Fn(ArrayView<f64, D>) -> Result<Operator>,
) -> Result<Operator<T>> {
    let part = |part: usize| values.mapv(|value| parts(&[value])[part]);
    let real = build(part(0).view())?;
    let operator: Box<dyn Any> = if T::PARTS == 1 {
        Box::new(real)
    } else if part(1).iter().all(|&value| value == 0.0) {
        Box::new(real.to_complex())
    } else {
        Box::new(real.to_complex().sum(&build(part(1).view())?.to_complex().scale_complex(Complex64::I)?)?)
    };
    Ok(*operator.downcast().expect("T is f64 if it has one part and Complex64 otherwise"))
}

struct Promoted {
    real: Operator,
    scratch: Scratch,
    lists: Pool<(usize, f64)>,
}

impl Promoted {
    /// Sets `out` from what `call(0, _)` and `call(1, _)` write for its real and imaginary parts.
    fn join(&self, out: &mut [Complex64], mut call: impl FnMut(usize, &mut [f64]) -> Result) -> Result {
        let (len, pitch) = (out.len(), aligned::<f64>(out.len()));
        let mut memory = self.scratch.take(2 * pitch)?;
        let (real, imaginary) = memory.split_at_mut(pitch);
        call(0, &mut real[..len])?;
        call(1, &mut imaginary[..len])?;
        share(Rows(parts_mut(out), 2), timing::pass::<Complex64>(len), |first, out| {
            simd::interleave(&real[first..], &imaginary[first..], out.0);
        });
        Ok(())
    }

    fn call(
        &self,
        from: &[Complex64],
        to: &mut [Complex64],
        call: fn(&Operator, &[f64], &mut [f64]) -> Result,
    ) -> Result {
        let (len, pitch) = (from.len(), aligned::<f64>(from.len()));
        let mut memory = self.scratch.take(2 * pitch)?;
        let (real, imaginary) = memory.split_at_mut(pitch);
        share(
            (Rows(real, 1), Rows(imaginary, 1)),
            timing::pass::<Complex64>(len),
            |first, (real, imaginary)| {
                simd::deinterleave(parts(&from[first..]), real.0, imaginary.0);
            },
        );
        self.join(to, |part, to| call(&self.real, &memory[part * pitch..][..len], to))
    }
}

impl LinearOperator for Promoted {
    type Input = Complex64;
    type Output = Complex64;

    fn input_shape(&self) -> &[usize] {
        self.real.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.real.output_shape()
    }

    fn apply(&self, x: &[Complex64], y: &mut [Complex64]) -> Result {
        self.call(x, y, Operator::apply)
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [Complex64]) -> Result {
        self.call(y, x, Operator::apply_adjoint)
    }

    fn apply_sparse(&self, entries: &[(usize, Complex64)], y: &mut [Complex64]) -> Result {
        let list = &mut self.lists.lend().vector;
        self.join(y, |part, y| {
            list.clear();
            list.extend(entries.iter().map(|&(index, value)| (index, parts(&[value])[part])));
            self.real.apply_sparse(list, y)
        })
    }

    fn apply_normal(&self, x: &[Complex64], out: &mut [Complex64]) -> Result {
        self.call(x, out, Operator::apply_normal)
    }

    fn cost(&self) -> Option<Cost> {
        let (real, pass) = (self.real.cost()?, timing::pass::<Complex64>(self.real.input_len()));
        let normal = real.normal.map(|normal| 2.0 * (normal + pass));
        let cost = Cost { application: 2.0 * real.application + pass, column: 2.0 * real.column, normal };
        Some(cost.with_pass::<Complex64>(self.real.output_len()))
    }
}

struct RealInput {
    complex: Operator<Complex64>,
    scratch: Scratch,
    lists: Pool<(usize, Complex64)>,
}

impl LinearOperator for RealInput {
    type Input = f64;
    type Output = Complex64;

    fn input_shape(&self) -> &[usize] {
        self.complex.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.complex.output_shape()
    }

    fn apply(&self, x: &[f64], y: &mut [Complex64]) -> Result {
        let mut widened = self.scratch.take::<Complex64>(x.len())?;
        widened.iter_mut().zip(x).for_each(|(widened, x)| *widened = x.into());
        self.complex.apply(&widened, y)
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [f64]) -> Result {
        let mut widened = self.scratch.take(x.len())?;
        self.complex.apply_adjoint(y, &mut widened)?;
        x.iter_mut().zip(widened.iter()).for_each(|(x, widened)| *x = widened.re);
        Ok(())
    }

    fn apply_sparse(&self, entries: &[(usize, f64)], y: &mut [Complex64]) -> Result {
        let list = &mut self.lists.lend().vector;
        list.clear();
        list.extend(entries.iter().map(|&(index, value)| (index, value.into())));
        self.complex.apply_sparse(list, y)
    }

    fn apply_normal(&self, x: &[f64], out: &mut [f64]) -> Result {
        let mut memory = self.scratch.take::<Complex64>(2 * x.len())?;
        let (widened, back) = memory.split_at_mut(x.len());
        widened.iter_mut().zip(x).for_each(|(widened, x)| *widened = x.into());
        self.complex.apply_normal(widened, back)?;
        out.iter_mut().zip(back).for_each(|(out, back)| *out = back.re);
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        let cost = self.complex.cost()?;
        Some(Cost {
            application: cost.application + timing::pass::<Complex64>(self.complex.input_len()),
            ..cost
        })
    }
}

/// A complex multiple of an operator.
struct Multiple<X: Scalar> {
    inner: Operator<X, Complex64>,
    factor: Complex64,
    scratch: Scratch,
}

impl<X: Scalar> Multiple<X> {
    fn rescale(&self, y: &mut [Complex64]) {
        y.iter_mut().for_each(|y| *y *= self.factor);
    }
}

impl<X: Scalar> LinearOperator for Multiple<X> {
    type Input = X;
    type Output = Complex64;

    fn input_shape(&self) -> &[usize] {
        self.inner.input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        self.inner.output_shape()
    }

    fn apply(&self, x: &[X], y: &mut [Complex64]) -> Result {
        self.inner.apply(x, y).map(|()| self.rescale(y))
    }

    fn apply_adjoint(&self, y: &[Complex64], x: &mut [X]) -> Result {
        let mut scaled = self.scratch.take(y.len())?;
        scaled.iter_mut().zip(y).for_each(|(scaled, y)| *scaled = self.factor.conj() * y);
        self.inner.apply_adjoint(&scaled, x)
    }

    fn apply_sparse(&self, entries: &[(usize, X)], y: &mut [Complex64]) -> Result {
        self.inner.apply_sparse(entries, y).map(|()| self.rescale(y))
    }

    fn apply_normal(&self, x: &[X], out: &mut [X]) -> Result {
        self.inner.apply_normal(x, out).map(|()| simd::scale(out, self.factor.norm_sqr()))
    }

    fn cost(&self) -> Option<Cost> {
        Some(self.inner.cost()?.with_pass::<Complex64>(self.inner.output_len()))
    }
}
