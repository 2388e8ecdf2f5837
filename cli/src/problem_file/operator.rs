//! The `[[operator]]` tables.

use anyhow::{Context, Result, bail, ensure};
use ssnal::operators::{self as op, AnyOperator, Boundary, Complex64};

use super::keys::{Keys, unknown};
use crate::files::Array;
use crate::limits::MAX_NESTING;

/// An operator whose keys are checked and whose files are read. Building it is part of the timed solve.
pub type Recipe = Box<dyn FnOnce() -> Result<AnyOperator> + Send>;

/// Far below the default tolerance, so that the certificate also holds for the exact transform.
const NUFFT_ACCURACY: f64 = 1e-9;
const COMMON_KEYS: [&str; 3] = ["kind", "adjoint", "scale"];
const KINDS: [(&str, &[&str]); 37] = [
    ("identity", &["shape"]),
    ("diagonal", &["values"]),
    ("matrix", &["values"]),
    ("polynomial", &["table", "values", "degree"]),
    ("cumsum", &["shape"]),
    ("convolution", &["shape", "kernel", "boundary"]),
    ("dct", &["shape"]),
    ("fft", &["shape", "axes", "centred"]),
    ("nufft", &["shape", "points", "accuracy"]),
    ("coil_maps", &["maps"]),
    ("hadamard", &["shape"]),
    ("stft", &["shape", "frame", "hop", "taper"]),
    ("permutation", &["shape", "indices"]),
    ("random_permutation", &["shape", "seed"]),
    ("gaussian_matrix", &["shape", "seed"]),
    ("sign_matrix", &["shape", "seed"]),
    ("crop", &["shape", "before", "after"]),
    ("pad", &["shape", "before", "after", "boundary"]),
    ("binning", &["shape", "factors"]),
    ("varying_convolution", &["shape", "kernels", "boundary", "before", "after"]),
    ("wavelet", &["shape", "name", "levels"]),
    ("stationary_wavelet", &["shape", "name", "levels"]),
    ("gradient", &["shape", "spacing", "axes"]),
    ("hessian", &["shape", "spacing", "axes"]),
    ("radon", &["shape", "angles", "bins"]),
    ("fan_beam", &["shape", "angles", "bins", "source_distance", "detector_distance", "bin_width"]),
    ("windowed_dct", &["shape", "frame", "hop"]),
    ("restriction", &["mask"]),
    ("selection", &["shape", "indices"]),
    ("mixing", &["shape", "values"]),
    ("sparse_matrix", &["shape", "rows", "columns", "values"]),
    ("product", &["parts"]),
    ("sum", &["parts"]),
    ("kronecker", &["parts"]),
    ("hstack", &["parts"]),
    ("vstack", &["parts"]),
    ("block_diagonal", &["parts"]),
];

/// Builds a real or a complex operator, as `$array` is, from the `ndarray` bound to `$values`.
macro_rules! typed {
    ($array:expr, |$values:ident| $build:expr) => {{
        let array: Array = $array;
        if array.complex {
            let $values = array.into_complex()?;
            recipe(move || Ok($build?.into()))
        } else {
            let $values = array.into_real()?;
            recipe(move || Ok($build?.into()))
        }
    }};
}

fn recipe(build: impl FnOnce() -> Result<AnyOperator> + Send + 'static) -> Recipe {
    Box::new(build)
}

/// The product of the file's `[[operator]]` tables.
pub fn read(file: Keys) -> Result<Recipe> {
    product(file.need("operator", Keys::tables)?)
}

pub fn product(tables: Vec<Keys>) -> Result<Recipe> {
    combination("product", tables, 0)
}

fn combination(kind: &'static str, tables: Vec<Keys>, depth: usize) -> Result<Recipe> {
    ensure!(depth <= MAX_NESTING, "parts are nested deeper than the limit of {MAX_NESTING}");
    let mut recipes = Vec::new();
    for (number, keys) in (1..).zip(tables) {
        let kind = keys.text("kind").ok().flatten().map_or(String::new(), |kind| format!(" ({kind})"));
        let place = format!("{} {number}{kind}", if depth == 0 { "operator" } else { "part" });
        recipes.push((table(keys, depth).with_context(|| place.clone())?, place));
    }
    Ok(recipe(move || {
        let built =
            recipes.into_iter().map(|(build, place)| Ok((build().with_context(|| place.clone())?, place)));
        let (parts, places): (Vec<_>, Vec<_>) = built.collect::<Result<_>>()?;
        let join = match kind {
            "hstack" => return Ok(AnyOperator::hstack(&parts)?),
            "vstack" => return Ok(AnyOperator::vstack(&parts)?),
            "block_diagonal" => return Ok(AnyOperator::block_diagonal(&parts)?),
            "sum" => AnyOperator::sum,
            "kronecker" => AnyOperator::kronecker,
            _ => AnyOperator::product,
        };
        let mut rest = parts[1..].iter().zip(&places[1..]);
        rest.try_fold(parts[0].clone(), |left, (right, place)| {
            join(&left, right).with_context(|| format!("{place} does not fit the one before it"))
        })
    }))
}

fn table(keys: Keys, depth: usize) -> Result<Recipe> {
    if !keys.has("kind") {
        keys.allow(&[&COMMON_KEYS[..], &KINDS.map(|kind| kind.1).concat()].concat())?;
    }
    let name = keys.need("kind", Keys::text)?;
    let known = KINDS.iter().find(|kind| kind.0 == name);
    let &(kind, own_keys) = known.ok_or_else(|| unknown("kind", name, &KINDS.map(|kind| kind.0)))?;
    if let Some(key) = super::known_keys().iter().find(|key| keys.has(key) && !own_keys.contains(key)) {
        bail!("`{key}` belongs to the whole problem; move it above the first [[operator]]");
    }
    keys.allow(&[&COMMON_KEYS, own_keys].concat())?;
    let (adjoint, scale) = (keys.flag("adjoint")?, keys.numbers("scale")?);
    let build = match own_keys {
        ["parts"] => combination(kind, keys.need("parts", Keys::tables)?, depth + 1)?,
        _ => atom(kind, keys)?,
    };
    Ok(recipe(move || {
        let operator = if adjoint { build()?.adjoint() } else { build()? };
        Ok(match scale.as_deref() {
            None => operator,
            Some(&[factor]) => operator.scale(factor)?,
            Some(&[re, im]) => operator.scale_complex(Complex64::new(re, im))?,
            Some(_) => bail!("`scale` must be a number, or [real, imaginary]"),
        })
    }))
}

fn atom(kind: &str, keys: Keys) -> Result<Recipe> {
    let array = |key| keys.need(key, Keys::finite_array);
    let count = |key| keys.need(key, Keys::count);
    match kind {
        "diagonal" => return Ok(typed!(array("values")?, |values| op::diagonal(&values))),
        "coil_maps" => return Ok(typed!(array("maps")?, |maps| op::coil_maps(&maps))),
        "matrix" => return matrix(array("values")?),
        "polynomial" => {
            ensure!(
                !keys.has("table") || !keys.has("values"),
                "`values` is another name for `table`; keep one"
            );
            let key = if keys.has("values") { "values" } else { "table" };
            let (table, degree) = (as_matrix(array(key)?).into_real()?, count("degree")?);
            return Ok(recipe(move || Ok(op::polynomial(&table, degree)?.into())));
        }
        "restriction" => {
            let mask = array("mask")?.into_real()?.mapv(|value| value != 0.0);
            return Ok(recipe(move || Ok(op::restriction::<f64, _>(&mask)?.into())));
        }
        _ => {}
    }
    let shape = keys.need("shape", Keys::shape)?;
    Ok(match kind {
        "identity" => recipe(move || Ok(op::identity::<f64>(&shape)?.into())),
        "cumsum" => recipe(move || Ok(op::cumsum(&shape)?.into())),
        "dct" => recipe(move || Ok(op::dct(&shape)?.into())),
        "hadamard" => recipe(move || Ok(op::hadamard(&shape)?.into())),
        "fft" => {
            let (axes, centred) = (axes(keys, shape.len())?, keys.flag("centred")?);
            recipe(move || Ok(op::fft_along(&shape, &axes, centred)?.into()))
        }
        "nufft" => {
            let points = array("points")?.into_real()?;
            let accuracy = keys.number("accuracy")?.unwrap_or(NUFFT_ACCURACY);
            recipe(move || Ok(op::nufft(&shape, &points, accuracy)?.into()))
        }
        "stft" => {
            let (frame, hop) = (count("frame")?, count("hop")?);
            let taper = keys.text("taper")?.unwrap_or("hann").to_owned();
            recipe(move || Ok(op::stft(&shape, frame, hop, &taper)?.into()))
        }
        "permutation" => {
            let indices = indices(keys, "indices")?;
            recipe(move || Ok(op::permutation::<f64>(&shape, &indices)?.into()))
        }
        "random_permutation" => {
            let seed = count("seed")? as u64;
            recipe(move || Ok(op::random_permutation::<f64>(&shape, seed)?.into()))
        }
        "gaussian_matrix" | "sign_matrix" => {
            let build = if kind == "sign_matrix" { op::sign_matrix } else { op::gaussian_matrix };
            let (shape, seed) = (matrix_shape(shape)?, count("seed")? as u64);
            recipe(move || Ok(build(shape, seed)?.into()))
        }
        "crop" => {
            let [before, after] = margins(keys, shape.len())?;
            recipe(move || Ok(op::crop(&shape, &before, &after)?.into()))
        }
        "pad" => {
            let [before, after] = margins(keys, shape.len())?;
            let boundary: Boundary = keys.text("boundary")?.unwrap_or("zero").parse()?;
            recipe(move || Ok(op::pad(&shape, &before, &after, boundary)?.into()))
        }
        "binning" => {
            let factors = counts(keys, "factors", shape.len())?;
            recipe(move || Ok(op::binning(&shape, &factors)?.into()))
        }
        "varying_convolution" => {
            let boundary: Boundary = keys.need("boundary", Keys::text)?.parse()?;
            let (kernels, [before, after]) = (array("kernels")?.into_real()?, margins(keys, shape.len())?);
            recipe(move || {
                Ok(op::varying_convolution_within(&shape, &kernels, boundary, &before, &after)?.into())
            })
        }
        "convolution" => {
            let boundary: Boundary = keys.need("boundary", Keys::text)?.parse()?;
            let mut kernel = array("kernel")?.into_dense()?;
            // MATLAB has no vectors, only matrices of one row or column.
            if kernel.shape.len() > shape.len() {
                kernel = kernel.squeezed();
            }
            typed!(kernel, |kernel| op::convolution(&shape, &kernel, boundary))
        }
        "wavelet" | "stationary_wavelet" => {
            let build = if kind == "wavelet" { op::wavelet } else { op::stationary_wavelet };
            let (name, levels) = (keys.need("name", Keys::text)?.to_owned(), count("levels")?);
            recipe(move || Ok(build(&shape, &name, levels)?.into()))
        }
        "gradient" | "hessian" => {
            let build = if kind == "gradient" { op::gradient } else { op::hessian };
            let spacing = spacing(keys, shape.len())?;
            recipe(move || Ok(build(&shape, &spacing)?.into()))
        }
        "radon" => {
            let (angles, bins) = (reals(keys, "angles")?, count("bins")?);
            recipe(move || Ok(op::radon(&shape, &angles, bins)?.into()))
        }
        "fan_beam" => {
            let (angles, bins) = (reals(keys, "angles")?, count("bins")?);
            let source = keys.need("source_distance", Keys::number)?;
            let detector = keys.need("detector_distance", Keys::number)?;
            let width = keys.number("bin_width")?.unwrap_or(1.0);
            recipe(move || Ok(op::fan_beam(&shape, &angles, bins, source, detector, width)?.into()))
        }
        "windowed_dct" => {
            let (frame, hop) = (count("frame")?, count("hop")?);
            recipe(move || Ok(op::windowed_dct(&shape, frame, hop)?.into()))
        }
        "selection" => {
            let indices = indices(keys, "indices")?;
            recipe(move || Ok(op::selection::<f64>(&shape, &indices)?.into()))
        }
        "mixing" => typed!(as_matrix(array("values")?), |values| op::mixing(&shape, &values)),
        _ => {
            let shape = matrix_shape(shape)?;
            let (rows, columns, values) =
                (indices(keys, "rows")?, indices(keys, "columns")?, array("values")?.into_dense()?);
            let lengths = [rows.len(), columns.len(), values.numbers().count()];
            ensure!(
                lengths == [rows.len(); 3],
                "`rows`, `columns` and `values` must be equally long, not {lengths:?}"
            );
            let entries = rows
                .into_iter()
                .zip(columns)
                .zip(values.numbers())
                .map(|((row, column), value)| (row, column, value));
            matrix(Array::sparse(shape, entries.collect(), values.complex)?)?
        }
    })
}

/// A dense or a sparse matrix, as `values` is.
fn matrix(values: Array) -> Result<Recipe> {
    let Some(positions) = &values.positions else {
        return Ok(typed!(as_matrix(values), |values| op::matrix(&values)));
    };
    let shape = [values.shape[0], values.shape[1]];
    let entries = positions.iter().zip(values.numbers());
    Ok(if values.complex {
        let entries: Vec<_> = entries.map(|(&(row, column), value)| (row, column, value)).collect();
        recipe(move || Ok(op::sparse_matrix(shape, &entries)?.into()))
    } else {
        let entries: Vec<_> = entries.map(|(&(row, column), value)| (row, column, value.re)).collect();
        recipe(move || Ok(op::sparse_matrix(shape, &entries)?.into()))
    })
}

/// A text table of one column reads as a vector, and is meant as a matrix here.
fn as_matrix(mut values: Array) -> Array {
    if values.format == "text" && values.shape.len() == 1 {
        values.shape.push(1);
    }
    values
}

/// An array of whole numbers from 0, flattened.
pub fn indices(keys: Keys, key: &str) -> Result<Vec<usize>> {
    let values = keys.need(key, Keys::finite_array)?.into_real()?;
    if let Some(bad) = values.iter().find(|&&value| value < 0.0 || value.fract() != 0.0) {
        bail!("`{key}` must hold whole numbers of 0 or more, not {bad}");
    }
    Ok(values.iter().map(|&value| value as usize).collect())
}

/// An array of real numbers, flattened.
fn reals(keys: Keys, key: &str) -> Result<Vec<f64>> {
    Ok(keys.need(key, Keys::finite_array)?.into_real()?.iter().copied().collect())
}

/// The `axes` of a shape with `count` of them: by default all.
fn axes(keys: Keys, count: usize) -> Result<Vec<usize>> {
    let axes = if keys.has("axes") { indices(keys, "axes")? } else { (0..count).collect() };
    for (place, axis) in axes.iter().enumerate() {
        ensure!(*axis < count, "`axes` names axis {axis}, but the shape has {count}, counted from 0");
        ensure!(!axes[..place].contains(axis), "`axes` names axis {axis} twice");
    }
    Ok(axes)
}

/// The `spacing` of each of `count` axes, infinite for one that `axes` leaves out.
pub fn spacing(keys: Keys, count: usize) -> Result<Vec<f64>> {
    let (steps, kept) = (keys.numbers("spacing")?.unwrap_or_else(|| vec![1.0]), axes(keys, count)?);
    ensure!(
        [1, count].contains(&steps.len()),
        "`spacing` must be one number, or one for each of {count} axes"
    );
    let step = |axis| if kept.contains(&axis) { steps[axis % steps.len()] } else { f64::INFINITY };
    Ok((0..count).map(step).collect())
}

/// Whole numbers for `axes` axes, where a single one stands for all.
fn counts(keys: Keys, key: &str, axes: usize) -> Result<Vec<usize>> {
    let counts = indices(keys, key)?;
    Ok(if counts.len() == 1 { counts.repeat(axes) } else { counts })
}

/// `before` and `after`, which are zero by default.
fn margins(keys: Keys, axes: usize) -> Result<[Vec<usize>; 2]> {
    let margin = |key| if keys.has(key) { counts(keys, key, axes) } else { Ok(vec![0; axes]) };
    Ok([margin("before")?, margin("after")?])
}

fn matrix_shape(shape: Vec<usize>) -> Result<[usize; 2]> {
    shape.try_into().ok().context("`shape` must be [rows, columns]")
}
