//! The picture that `--preview` writes: input, result and residual side by side, over the gap's descent.

mod canvas;
mod panels;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ndarray::{ArrayViewD, Axis, Ix2};
use ssnal::Progress;

use self::canvas::{Canvas, Colour, LETTER};
use self::panels::Tone;
use crate::console::short;
use crate::files::Output;

const PAPER: Colour = [255, 255, 255];
const INK: Colour = [40, 40, 40];
const GAP: usize = 12;
const CAPTION: usize = LETTER + 6;
const PANEL_WIDTH: usize = 448;
const PLOT_HEIGHT: usize = 160;
/// Channels or time points shown.
pub const MAX_SHOWN: usize = 4;

/// One channel or time point.
pub struct Shown<'a> {
    pub label: String,
    /// The input, the result and the residual, each of one to three axes.
    pub arrays: [ArrayViewD<'a, f64>; 3],
}

/// Checks that `path` names a PNG that can be written and is none of `taken`.
pub fn prepare(path: &Path, taken: &[PathBuf]) -> Result<Output> {
    let is_png = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"));
    ensure!(is_png, "{}: the preview is a PNG, so its name must end in .png", path.display());
    Output::prepare(path, taken)
}

/// `aspect` is the spacing of a volume's slices over that of its pixels.
pub fn write(
    output: &Output,
    shown: &[Shown],
    aspect: f64,
    history: &[Progress],
    caption: &str,
) -> Result<()> {
    let mut rows: Vec<Vec<(String, Canvas)>> = Vec::new();
    for Shown { label, arrays } in shown {
        let views: &[_] = match arrays.iter().any(|array| array.ndim() == 3) {
            true => &[(Some(Axis(0)), ", max over Z", 1.0), (Some(Axis(1)), ", max over Y", aspect)],
            false => &[(None, "", 1.0)],
        };
        for &(along, view, aspect) in views {
            let kinds = [("input", Tone::Grey), ("result", Tone::Grey), ("residual", Tone::Signed)];
            let mut row = Vec::new();
            for (array, (name, tone)) in arrays.iter().zip(kinds) {
                // A sinogram or a list of samples may stand beside a volume.
                let (along, view, aspect) =
                    if array.ndim() == 3 { (along, view, aspect) } else { (None, "", 1.0) };
                let flat = along.map_or_else(|| array.to_owned(), |axis| tone.project(array, axis));
                let (panel, [low, high]) = match flat.view().into_dimensionality::<Ix2>() {
                    Ok(image) => panels::image(image, tone, aspect),
                    Err(_) => panels::plot(&flat.iter().copied().collect::<Vec<_>>(), PANEL_WIDTH),
                };
                row.push((
                    format!("{label} {name}{view}: {} to {}", short(low, 3), short(high, 3)).trim().into(),
                    panel,
                ));
            }
            rows.push(row);
        }
    }
    let width = 3 * PANEL_WIDTH + 2 * GAP;
    let gaps: Vec<f64> = history.iter().map(|progress| progress.gap.max(f64::EPSILON).log10()).collect();
    let (descent, range) = panels::plot(&gaps, width);
    let [low, high] = range.map(|exponent| short(10_f64.powf(exponent), 2));
    rows.push(vec![(format!("duality gap by step, logarithmic, {high} to {low}; {caption}"), descent)]);

    let height = |row: &[(String, Canvas)]| {
        CAPTION + row.iter().map(|(_, panel)| panel.height()).fold(0, usize::max) + GAP
    };
    let mut page =
        Canvas::new(width + 2 * GAP, GAP + rows.iter().map(|row| height(row)).sum::<usize>(), PAPER);
    let mut top = GAP;
    for row in &rows {
        for (column, (title, panel)) in row.iter().enumerate() {
            let left = GAP + column * (PANEL_WIDTH + GAP);
            page.text(left, top, title, INK);
            page.paste(left, top + CAPTION, panel);
        }
        top += height(row);
    }
    output.write(|file| page.write_png(file))
}
