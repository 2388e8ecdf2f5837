//! Decides which axes of the image are blurred, and fits the PSFs to them.

use anyhow::{Result, bail, ensure};
use ssnal::Psf;

use crate::commands::psf::{Grid, Model, PsfFlags, SPACE};
use crate::console::say;
use crate::files::{Array, UNNAMED_AXIS};

/// The PSFs, and the axes of the image that they do not run along.
pub struct Blur {
    /// One for all frames, or one for each index along `channel_axis`.
    pub psfs: Vec<Psf>,
    pub channel_axis: Option<usize>,
    pub separate_axes: Vec<usize>,
    /// The pixel size along each blurred axis, if all are known.
    pub spacing: Option<Vec<f64>>,
}

impl Blur {
    /// Names the image's unnamed axes where the PSF settles them, and reports what it assumed.
    pub fn fit(image: &mut Array, models: &[Model], flags: &PsfFlags) -> Result<Self> {
        let rank = models[0].rank();
        name_axes(image, rank)?;
        let blurred = blurred_axes(image, rank.unwrap_or(0))?;
        let mut grid = Grid::of(image, &blurred);
        grid.pixel_size = flags.pixel_size(&grid)?;
        let psfs =
            flags.in_grids(models.iter().map(|model| model.psf(&grid, flags)).collect::<Result<_>>()?)?;
        for psf in &psfs {
            ensure!(
                psf.values().ndim() == blurred.len(),
                "the PSF has shape {:?} and the image {:?} with axes {}; give a PSF with one axis for each of Z, Y and \
                 X, rename the image's axes with --axes, or choose a table's column with --psf-column",
                psf.values().shape(),
                image.shape,
                image.axes
            );
        }
        if let Some(skipped) = image.axes.find('Z').filter(|axis| !blurred.contains(axis)) {
            say(
                "note",
                format_args!("the PSF is flat, so the {} slices are solved separately", image.shape[skipped]),
            );
        }
        let channel_axis = image.axes.find('C').filter(|_| psfs.len() > 1);
        let channels = channel_axis.map_or(1, |axis| image.shape[axis]);
        ensure!(
            psfs.len() == channels,
            "there are {} PSFs for {channels} channels (axes {}); give one PSF, or one for each channel",
            psfs.len(),
            image.axes
        );
        let separate_axes = (0..image.shape.len()).filter(|axis| !blurred.contains(axis)).collect();
        Ok(Self { psfs, channel_axis, separate_axes, spacing: grid.pixel_size.into_iter().collect() })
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
    if let Some(note) = image.take_axis_column() {
        say("note", note);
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
