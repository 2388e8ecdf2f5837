//! `ssnal inspect`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde_json::{Value, json};
use ssnal::operators::Complex64;

use crate::console::{print_report, say};
use crate::files::{Array, Selection, read_array};

#[derive(clap::Args)]
pub struct Arguments {
    /// A .npy, .npz, .mat, HDF5, FITS, TIFF, PNG, JPEG, WAV, CSV, Matrix Market or LIBSVM file, or a folder of slices
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let array = read_array(&arguments.file, &arguments.selection)?;
    array.notes.iter().for_each(|note| say("note", note));
    print_report(&describe(&array), arguments.json)?;
    Ok(ExitCode::SUCCESS)
}

/// The range and sum leave out values that are not finite. The range of complex values is that of
/// their moduli, and that of a sparse matrix counts its zeros.
fn describe(array: &Array) -> Value {
    let stored = array.values.len() / array.parts();
    let has_gaps = stored < array.shape.iter().product();
    let (mut min, mut max) = if has_gaps { (0.0, 0.0) } else { (f64::NAN, f64::NAN) };
    let (mut sum, mut finite) = (Complex64::ZERO, 0);
    for value in array.numbers().filter(|value| value.is_finite()) {
        let level = if array.complex { value.norm() } else { value.re };
        (min, max, sum, finite) = (min.min(level), max.max(level), sum + value, finite + 1);
    }
    let size = &array.calibration;
    let mut report = json!({
        "format": array.format,
        "shape": array.shape,
        "axes": array.axes,
        "dtype": array.dtype,
        "min": min,
        "max": max,
        "sum": if array.complex { json!([sum.re, sum.im]) } else { json!(sum.re) },
    });
    if array.positions.is_some() {
        report["entries"] = json!(stored);
    }
    if finite < stored {
        report["not_finite"] = json!(stored - finite);
    }
    if size.x.or(size.z).is_some() {
        report["pixel_size"] = json!({ "x": size.x, "y": size.y, "z": size.z, "unit": size.unit });
    }
    if let Some(interval) = size.interval {
        report["interval"] = json!(interval);
    }
    for (axis, converted) in [('Y', size.y), ('Z', size.z), ('T', size.interval)] {
        if let (None, Some((step, unit))) = (converted, size.written(axis)) {
            report[format!("{}_step", axis.to_ascii_lowercase())] = json!({ "size": step, "unit": unit });
        }
    }
    report
}
