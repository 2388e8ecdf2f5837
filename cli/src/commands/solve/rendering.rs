//! What becomes of x once it is solved: the array that is written, and the preview.

use anyhow::{Result, ensure};
use ndarray::ArrayD;
use ssnal::operators::{AnyOperator, Scalar};
use ssnal::{Complex64, LinearOperator, Operator, Progress};

use crate::files::{Array, Output};
use crate::limits::checked_len;
use crate::preview::{self, MAX_SHOWN, Shown};
use crate::problem_file::{Part, Recipe};

/// The problem file's `output` and `output_part`.
pub struct Rendering {
    pub operator: Option<AnyOperator>,
    pub part: Option<Part>,
}

impl Rendering {
    /// What will be written, without its values. `stacked` counts the solutions of a path or a batch.
    pub fn blank(&self, data: &Array, x: &Array, stacked: Option<usize>) -> Result<Array> {
        let Some(operator) = &self.operator else {
            return Ok(Array { complex: x.complex && self.part.is_none(), ..data.blank(&x.shape) });
        };
        let (taken, given) = (operator.input_shape(), &x.shape[stacked.iter().len()..]);
        let fits = ssnal::operators::identity::<f64>(given).and_then(|x| operator.product(&x.into())).is_ok();
        ensure!(fits, "`output` takes shape {taken:?}, but x has shape {given:?}");
        let shape: Vec<_> = stacked.iter().chain(operator.output_shape()).copied().collect();
        checked_len(&shape)?;
        let complex = x.complex || matches!(operator, AnyOperator::Complex(_));
        Ok(Array { complex: complex && self.part.is_none(), ..data.blank(&shape) })
    }

    /// Gives a [`Self::blank`] array its values.
    pub fn fill(&self, blank: Array, x: Array) -> Result<Array> {
        let mapped = match &self.operator {
            Some(operator) => apply_to_each(operator, &x)?,
            None => x,
        };
        let values = match self.part {
            None => mapped.values,
            Some(Part::Real) => mapped.numbers().map(|value| value.re).collect(),
            Some(Part::Magnitude) => mapped.numbers().map(Complex64::norm).collect(),
        };
        Ok(Array { values, ..blank })
    }
}

/// The operator applied to each of the solutions in `x`, as `[solutions, ...its output]`.
fn apply_to_each(operator: &AnyOperator, x: &Array) -> Result<Array> {
    fn each<T: Scalar>(operator: &Operator<T>, x: &[T]) -> Result<Array> {
        let count = x.len() / operator.input_len();
        let shape = [&[count], operator.output_shape()].concat();
        let mut values = vec![0.0; T::PARTS * checked_len(&shape)?];
        let images = bytemuck::cast_slice_mut(&mut values).chunks_mut(operator.output_len());
        x.chunks(operator.input_len()).zip(images).try_for_each(|(x, y)| operator.apply(x, y))?;
        Ok(Array { complex: T::PARTS == 2, ..Array::real(shape, values) })
    }
    match operator {
        AnyOperator::Real(operator) if !x.complex => each(operator, &x.values),
        _ => each(&operator.to_complex(), &x.numbers().collect::<Vec<_>>()),
    }
}

/// What `--preview` needs beside the answer.
pub struct Sketch {
    operator: AnyOperator,
    /// Turns x into what is drawn, if x is not that itself.
    picture: Option<AnyOperator>,
    data: Array,
}

impl Sketch {
    pub fn new(
        operator: &AnyOperator,
        output: &Option<AnyOperator>,
        synthesis: Option<Recipe>,
        data: &Array,
    ) -> Result<Self> {
        let picture = output.clone().map(Ok).or_else(|| synthesis.map(|build| build())).transpose()?;
        Ok(Self { operator: operator.clone(), picture, data: data.clone().into_dense()? })
    }

    /// Draws the data, the picture and the residual of a few solutions, spread from the first to the last.
    pub fn write(self, output: &Output, x: &Array, history: &[Progress], caption: &str) -> Result<()> {
        let [input, measured] = [self.operator.input_shape(), self.operator.output_shape()];
        let len = input.iter().product::<usize>() * x.parts();
        let (count, data) = (x.values.len() / len, &self.data);
        let (shown, mut panels) = (count.min(MAX_SHOWN), Vec::new());
        for index in (0..shown).map(|place| place * (count - 1) / (shown - 1).max(1)) {
            let values = x.values[index * len..][..len].to_vec();
            let x = Array { complex: x.complex, ..Array::real(input.into(), values) };
            let fit = apply_to_each(&self.operator, &x)?;
            // A batch has data for each solution, and a path the same for all.
            let rows = measured.iter().product::<usize>();
            let given = || data.numbers().skip(index * rows % (data.values.len() / data.parts())).take(rows);
            let picture = self.picture.as_ref().map(|picture| apply_to_each(picture, &x)).transpose()?;
            let picture = picture.unwrap_or(x);
            let arrays = [
                drawable(measured, given())?,
                drawable(&picture.shape, picture.numbers())?,
                drawable(measured, given().zip(fit.numbers()).map(|(given, fit)| given - fit))?,
            ];
            panels.push((if count > 1 { format!("solution {}", index + 1) } else { String::new() }, arrays));
        }
        let shown = panels.iter().map(|(label, arrays)| Shown {
            label: label.clone(),
            arrays: arrays.each_ref().map(|array| array.view()),
        });
        preview::write(output, &shown.collect::<Vec<_>>(), 1.0, history, caption)
    }
}

/// Real values as they are and complex ones by their modulus, on at most three axes that are longer than one.
fn drawable(shape: &[usize], values: impl Iterator<Item = Complex64>) -> Result<ArrayD<f64>> {
    /// An imaginary part of this share of the largest value is too small to see.
    const UNSEEN: f64 = 1e-3;
    let values: Vec<_> = values.collect();
    let largest = |part: fn(&Complex64) -> f64| values.iter().map(part).fold(0.0, f64::max);
    let complex = largest(|value| value.im.abs()) > UNSEEN * largest(|value| value.re.abs());
    let mut shape: Vec<_> = shape.iter().copied().filter(|&len| len > 1).collect();
    if shape.len() > 3 || shape.is_empty() {
        let merged = shape.drain(..shape.len().saturating_sub(2)).product();
        shape.insert(0, merged);
    }
    let shown = values.iter().map(|value| if complex { value.norm() } else { value.re });
    Ok(ArrayD::from_shape_vec(shape, shown.collect())?)
}
