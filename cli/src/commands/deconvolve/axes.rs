//! Decides which axes of the image are blurred, and fits the PSF to them.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use ssnal::Psf;

use crate::console::{say, short};
use crate::files::{Array, Selection, UNNAMED_AXIS, read_array};

const SPACE: &str = "ZYX";
/// A peak this many pixels from the centre is reported.
const OFF_CENTRE: f64 = 0.5;

/// The value of `--psf`.
#[derive(Clone)]
pub enum PsfSource {
    Gaussian(Vec<f64>),
    File(PathBuf),
}

impl FromStr for PsfSource {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':') {
            Some((name, widths)) if name.eq_ignore_ascii_case("gaussian") => {
                let widths: Result<_, _> = widths.split(',').map(|width| width.trim().parse()).collect();
                Ok(Self::Gaussian(
                    widths.context("give widths in pixels, as in gaussian:1.5 or gaussian:2,1.2,1.2")?,
                ))
            }
            _ => Ok(Self::File(text.into())),
        }
    }
}

/// The PSF, and the axes of the image that it does not run along.
pub struct Blur {
    pub psf: Psf,
    pub separate_axes: Vec<usize>,
}

impl Blur {
    /// Names the image's unnamed axes where the PSF settles them, and reports what it assumed.
    pub fn fit(image: &mut Array, source: &PsfSource, psf_selection: &Selection) -> Result<Self> {
        let (psf, blurred) = match source {
            PsfSource::Gaussian(widths) => {
                // A single width suits any number of axes, so it settles nothing.
                name_axes(image, Some(widths.len()).filter(|&rank| rank > 1))?;
                let blurred = blurred_axes(image, widths.len())?;
                let widths =
                    if let [width] = widths[..] { vec![width; blurred.len()] } else { widths.clone() };
                (Psf::gaussian(&widths)?, blurred)
            }
            PsfSource::File(path) => {
                let kernel = read_array(path, psf_selection)?.into_dense()?.squeezed();
                kernel.notes.iter().for_each(|note| say("note", format_args!("{}: {note}", path.display())));
                ensure!(
                    !kernel.axes.contains('C'),
                    "{} has channels; give a PSF of one channel",
                    path.display()
                );
                name_axes(image, Some(kernel.shape.len()))?;
                let blurred = blurred_axes(image, kernel.shape.len())?;
                (measured(kernel, image, &blurred).with_context(|| path.display().to_string())?, blurred)
            }
        };
        ensure!(
            psf.values().ndim() == blurred.len(),
            "the PSF has shape {:?} and the image {:?} with axes {}; give a PSF with one axis for each of Z, Y and X, \
             rename the image's axes with --axes, or choose a table's column with --psf-column",
            psf.values().shape(),
            image.shape,
            image.axes
        );
        let letters: Vec<char> = image.axes.chars().collect();
        if let Some(skipped) =
            letters.iter().enumerate().position(|(axis, &letter)| letter == 'Z' && !blurred.contains(&axis))
        {
            say(
                "note",
                format_args!("the PSF is flat, so the {} slices are solved separately", image.shape[skipped]),
            );
        }
        Ok(Self { psf, separate_axes: (0..letters.len()).filter(|axis| !blurred.contains(axis)).collect() })
    }
}

/// Takes unnamed axes for space if the PSF has just that many. Anything else is for the user to say.
fn name_axes(image: &mut Array, psf_rank: Option<usize>) -> Result<()> {
    if !image.axes.contains(UNNAMED_AXIS) {
        return Ok(());
    }
    let is_space = |letter: &char| *letter == UNNAMED_AXIS || SPACE.contains(*letter);
    let rank = image.axes.chars().filter(is_space).count();
    if psf_rank == Some(rank) && rank <= SPACE.len() {
        let mut space = SPACE[SPACE.len() - rank..].chars();
        image.axes = image
            .axes
            .chars()
            .map(|letter| if is_space(&letter) { space.next().unwrap_or(letter) } else { letter })
            .collect();
        say(
            "note",
            format_args!("the file does not name its axes; like the PSF's they are taken as {}", image.axes),
        );
        return Ok(());
    }
    if let ("text", &[_, columns]) = (image.format, image.shape.as_slice()) {
        bail!(
            "the table has {columns} columns, perhaps a time beside the signal; choose the signal by name or number, as in \
             `--column {columns}`, or use `--axes XC` for separate traces or `--axes YX` for an image"
        );
    }
    bail!(
        "the file does not name the axes of its shape {:?}; name them, as in `--axes ZYX` for a volume, `--axes TYX` for \
         time points, or `--axes CYX` or `--axes YXC` for channels",
        image.shape
    )
}

/// The spatial axes, or time if there are none. A flat PSF leaves out Z.
fn blurred_axes(image: &Array, psf_rank: usize) -> Result<Vec<usize>> {
    let among = |letters: &str| -> Vec<usize> {
        image.axes.chars().enumerate().filter(|axis| letters.contains(axis.1)).map(|axis| axis.0).collect()
    };
    let blurred = match (among(SPACE).len(), psf_rank) {
        (0, _) => among("T"),
        (3, 2) => among("YX"),
        _ => among(SPACE),
    };
    ensure!(!blurred.is_empty(), "the axes {} hold nothing to deconvolve; name them with --axes", image.axes);
    Ok(blurred)
}

/// Normalises a PSF from a file, and reports what does not suit the image.
fn measured(kernel: Array, image: &Array, blurred: &[usize]) -> Result<Psf> {
    kernel.check_finite()?;
    let (own, theirs) = (&kernel.calibration, &image.calibration);
    let differ = |a: Option<f64>, b: Option<f64>| a.zip(b).is_some_and(|(a, b)| (a / b - 1.0).abs() > 0.01);
    if own.unit.is_some() && own.unit == theirs.unit && (differ(own.x, theirs.x) || differ(own.z, theirs.z)) {
        say("warning", "the PSF and the image have different pixel sizes, and the PSF was not resampled");
    }
    let letters: Vec<char> = blurred.iter().filter_map(|&axis| image.axes.chars().nth(axis)).collect();
    let order: Option<Vec<usize>> = letters.iter().map(|&letter| kernel.axes.find(letter)).collect();
    let mut values = kernel.into_real()?;
    if let Some(order) = order.filter(|order| order.len() == values.ndim()) {
        values = values.permuted_axes(order);
    }
    let psf = Psf::new(&values)?;
    if (values.sum() - 1.0).abs() > 1e-3 {
        say("note", format_args!("the PSF summed to {} and was normalised to 1", short(values.sum(), 6)));
    }
    Ok(psf)
}

/// Centres an off-centre PSF if asked to, and reports it either way.
pub fn check_centre(psf: Psf, centre: bool) -> Psf {
    let offset = psf.offset();
    let place = format!("its peak lies {offset:?} pixels from the centre (index length / 2)");
    if offset.iter().all(|offset| offset.abs() < OFF_CENTRE) {
        psf
    } else if centre {
        say("note", format_args!("the PSF was centred to the nearest pixel: in the file {place}"));
        psf.centred()
    } else {
        say(
            "warning",
            format_args!(
                "the PSF is off-centre: {place}, so the result is shifted by the opposite; --centre-psf prevents that"
            ),
        );
        psf
    }
}
