//! A fast operator that does the work of a dear one exactly, as far as a random vector can tell.
//!
//! A solve with terms takes hundreds of steps whatever the operator, so it pays to find out first whether a black
//! box is a convolution, a mask, a set of Fourier samples or a small matrix. The certificate never uses the result.

use bytemuck::cast_slice;
use ndarray::{Array2, ArrayD, ArrayViewD, Dimension, Slice};
use ssnal_operators::{
    Boundary, Complex64, LinearOperator, Operator, convolution, diagonal, fft, identity, matrix,
};

use super::cosines::Cosines;
use super::sample::Sample;
use crate::Error;
use crate::math::dense::STREAMED_COST;
use crate::math::vector::{distance_squared, norm_squared};
use crate::oracle::real_view::real_view;
use crate::oracle::{Door, Oracle, Step};

/// A stand-in must reproduce the response to noise to this share,
const EXACT: f64 = 1e-11;
/// and entries or eigenvalues below this share of the largest are rounding.
const ROUNDING: f64 = 1e-14;
/// It must be expected to be this many times as fast as the operator.
const FASTER: f64 = 3.0;
/// The most applications that reading a matrix may take. It is about what a short solve would.
const MOST_LINES: usize = 500;

pub(crate) struct StandIn {
    pub door: Door,
    /// For a stand-in `R` that only has `RᵀR = AᵀA`, and so serves the plain squared loss alone: `(Rᵀ)⁺`.
    pub inverse_transpose: Option<Door>,
}

impl StandIn {
    pub fn probe(
        oracle: &mut Oracle,
        cosines: &Cosines,
        sample: &Sample,
        is_squared: bool,
    ) -> Step<Option<Self>> {
        let (rows, columns, budget) = (oracle.rows(), oracle.columns(), oracle.cost().application / FASTER);
        let same = |operator| Some(Self { door: Door::uncounted(operator), inverse_transpose: None });
        if cosines.cost() <= budget {
            if let Some(convolution) = as_convolution(oracle, cosines, sample)? {
                return Ok(same(convolution));
            }
            if is_squared && let Some(root) = as_root(oracle, cosines, sample)? {
                return Ok(Some(root));
            }
        }
        let entries = rows as f64 * columns as f64;
        let fits = 2.0 * entries * size_of::<f64>() as f64 <= oracle.memory_budget as f64;
        if rows.min(columns) <= MOST_LINES && STREAMED_COST * entries <= budget && fits {
            return Ok(same(as_matrix(oracle)?));
        }
        Ok(None)
    }
}

fn agree(predicted: &[f64], found: &[f64]) -> bool {
    distance_squared(predicted, found) <= EXACT.powi(2) * norm_squared(found)
}

/// The convolution by the response to a spike, if under some boundary that is the operator: one application.
fn as_convolution(oracle: &mut Oracle, cosines: &Cosines, sample: &Sample) -> Step<Option<Operator>> {
    if oracle.rows() != oracle.columns() || cosines.parts != 1 || cosines.shape.is_empty() {
        return Ok(None);
    }
    let (shape, mut response) = (&cosines.shape[..], vec![0.0; oracle.rows()]);
    oracle.apply(&cosines.central_spike(), &mut response)?;
    let least = ROUNDING * response.iter().fold(0.0, |most, value| value.abs().max(most));
    let (mut kernel, mut reach) =
        (ArrayViewD::from_shape(shape, &response).expect("it is square"), vec![0; shape.len()]);
    for (index, _) in kernel.indexed_iter().filter(|(_, value)| value.abs() > least) {
        for ((reach, at), len) in reach.iter_mut().zip(index.slice()).zip(shape) {
            *reach = at.abs_diff(len / 2).max(*reach);
        }
    }
    kernel.slice_each_axis_inplace(|axis| {
        let reach = reach[axis.axis.index()];
        Slice::from(axis.len / 2 - reach..axis.len.min(axis.len / 2 + reach + 1))
    });
    let (noise, mut predicted) = (Sample::input(response.len()), vec![0.0; response.len()]);
    for boundary in [Boundary::Periodic, Boundary::Zero, Boundary::Symmetric] {
        // A kernel past the limits of a convolution is no stand-in.
        let Ok(candidate) = convolution(shape, &kernel, boundary) else { break };
        candidate.apply(&noise, &mut predicted)?;
        if agree(&predicted, &sample.image) {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}

/// `√G T`, if `AᵀA = Tᵀ G T` for a diagonal `G`, with `T` the identity or the Fourier transform: five applications.
fn as_root(oracle: &mut Oracle, cosines: &Cosines, sample: &Sample) -> Step<Option<StandIn>> {
    let (noise, mut response) = (Sample::input(cosines.len()), vec![0.0; cosines.len()]);
    oracle.adjoint(&sample.image, &mut response)?;
    let on_x = |operator: Operator<Complex64>| match cosines.parts {
        1 => real_view(operator.real_input()),
        _ => real_view(operator),
    };
    for is_fourier in [false, true] {
        let (transform, eigenvalues) = if is_fourier {
            let Ok(transform) = fft(&cosines.shape).map(on_x) else { break };
            let spike = cosines.central_spike();
            let (input, output) =
                (transform.apply_array(&spike)?, transform.apply_array(&oracle.gram_times(&spike)?)?);
            let bins = input.iter().zip(&output).map(|(input, output)| input * output).collect::<Vec<_>>();
            // Each bin of the spike has the squared modulus 1/n.
            let unscale = (bins.len() / 2) as f64;
            (
                transform,
                cast_slice::<f64, [f64; 2]>(&bins)
                    .iter()
                    .flat_map(|[re, im]| [unscale * (re + im); 2])
                    .collect(),
            )
        } else {
            (identity(&[noise.len()])?, oracle.gram_times(&vec![1.0; noise.len()])?)
        };
        let root = power(&transform, &eigenvalues, 0.5)?;
        let door = Door::uncounted(root);
        if agree(&door.gram_times(&mut oracle.meter, &noise)?, &response) {
            let inverse_transpose = Some(Door::uncounted(power(&transform, &eigenvalues, -0.5)?));
            return Ok(Some(StandIn { door, inverse_transpose }));
        }
    }
    Ok(None)
}

/// `G^exponent T`, with zero for the eigenvalues that are rounding.
fn power(transform: &Operator, eigenvalues: &[f64], exponent: f64) -> Result<Operator, Error> {
    let least = ROUNDING * eigenvalues.iter().copied().fold(0.0, f64::max);
    let powers = eigenvalues.iter().map(|&value| if value > least { value.powf(exponent) } else { 0.0 });
    let powers =
        ArrayD::from_shape_vec(transform.output_shape(), powers.collect()).expect("each bin has one");
    Ok(diagonal(&powers)?.product(transform)?)
}

/// The matrix itself, by its rows or its columns, whichever are fewer.
fn as_matrix(oracle: &mut Oracle) -> Step<Operator> {
    let (rows, columns) = (oracle.rows(), oracle.columns());
    let (mut lines, mut unit) = (Array2::zeros((rows.min(columns), rows.max(columns))), vec![0.0; rows]);
    for (index, line) in lines.rows_mut().into_iter().enumerate() {
        let line = line.into_slice().expect("a row is contiguous");
        if columns <= rows {
            oracle.column(index, line)?;
        } else {
            unit[index] = 1.0;
            oracle.adjoint(&unit, line)?;
            unit[index] = 0.0;
        }
    }
    Ok(matrix(if columns <= rows { lines.t() } else { lines.view() })?)
}
