//! Line integrals of images along any set of rays.

use super::strip::{Cells, LINES, Lines, Ray};
use crate::error::Result;
use crate::support::parallel::{Rows, share, share_with};
use crate::support::scratch::{Scratch, reserve};
use crate::support::shape::{self, shapes};
use crate::support::simd::vectorized;
use crate::support::timing;
use crate::{Cost, LinearOperator};

/// Pixels of a volume that are back-projected together: work for many threads, in little memory.
const BATCH: usize = 1 << 19;

/// The rays that cross the image's rows, or those that cross its columns, in the order of their entries.
struct Family {
    lines: Lines,
    rays: Vec<Ray>,
}

/// With two `IMAGES`, bin `bins − 1 − k` of each view must be bin `k` turned by a half turn. With one, any rays do.
pub(super) struct Projector<const IMAGES: usize> {
    input: Vec<usize>,
    output: Vec<usize>,
    views: usize,
    bins: usize,
    families: [Family; 2],
    tables: Scratch,
    images: Scratch,
}

impl<const IMAGES: usize> Projector<IMAGES> {
    /// `line(view, bin)` gives the `(φ, u)` of the ray `column · cos φ − row · sin φ = u`, about the centre.
    pub(super) fn new(
        shape: &[usize],
        [views, bins]: [usize; 2],
        line: impl Fn(usize, usize) -> (f64, f64),
    ) -> Result<Self> {
        let (leading, &[rows, columns]) = shape.split_last_chunk().expect("there are two axes");
        let mut families = [
            Lines { count: rows, len: columns, strides: [columns, 1] },
            Lines { count: columns, len: rows, strides: [1, columns] },
        ]
        .map(|lines| Family { lines, rays: Vec::new() });
        families.iter_mut().try_for_each(|family| reserve(&mut family.rays, views * bins))?;
        let centre = |len: usize| (len - 1) as f64 / 2.0;
        for (view, bin) in (0..views).flat_map(|view| (0..bins).map(move |bin| (view, bin))) {
            let (angle, offset) = line(view, bin);
            let (sin, cos) = angle.sin_cos();
            let (Family { lines, rays }, slope, offset) = match cos.abs() >= sin.abs() {
                true => (&mut families[0], sin / cos, offset / cos),
                false => (&mut families[1], cos / sin, -offset / sin),
            };
            let entries = [bin, bins - 1 - bin].map(|bin| (view * bins + bin) as u32);
            rays.push(lines.ray(centre(lines.len) + offset - centre(lines.count) * slope, slope, entries));
        }
        families.iter_mut().for_each(|family| family.rays.shrink_to_fit());
        let (input, output) = (shape.to_vec(), [leading, &[views, bins]].concat());
        Ok(Self {
            input,
            output,
            views,
            bins,
            families,
            tables: Scratch::default(),
            images: Scratch::default(),
        })
    }

    fn pixels(&self) -> usize {
        self.families[0].lines.count * self.families[0].lines.len
    }

    /// Nanoseconds for one family on one slice.
    fn duration_of(&self, family: &Family) -> f64 {
        let crossings = family.rays.len() as f64 * (family.lines.strips(IMAGES) * LINES) as f64;
        timing::CROSSING * crossings + 2.0 * timing::INDEXED * self.pixels() as f64
    }

    fn duration(&self) -> f64 {
        let slices = (shape::len(&self.input) / self.pixels()) as f64;
        slices * self.families.iter().map(|family| self.duration_of(family)).sum::<f64>()
    }

    /// Sets `sinogram` to the whole views of one slice that start at its entry `first`.
    fn project(&self, pixels: &[f64], first: usize, sinogram: &mut [f64], memory: &mut [f64]) {
        sinogram.fill(0.0);
        for Family { lines, rays } in &self.families {
            let position = |entry| rays.partition_point(|ray| (ray.entries[0] as usize) < entry);
            let rays = &rays[position(first)..position(first + sinogram.len())];
            let table = table(lines, memory);
            for strip in 0..if rays.is_empty() { 0 } else { lines.strips(IMAGES) } {
                vectorized!(lines.tabulate::<IMAGES>(pixels, strip, table));
                vectorized!(|simd| lines.project::<IMAGES>(simd, (strip, table), rays, (first, sinogram)));
            }
        }
    }

    /// Back-projects one family for some slices, into the layout of [`Lines::collect`].
    fn back_project(&self, family: &Family, sinograms: &[f64], collected: &mut [f64]) -> Result {
        let (Family { lines, rays }, entries) = (family, self.views * self.bins);
        let (strips, unit) = (lines.strips(IMAGES), IMAGES * LINES * lines.len);
        let cost = self.duration_of(family) * (sinograms.len() / entries) as f64;
        share_with(Rows(collected, unit), cost, self.memory(), |first, Rows(collected, _), memory| {
            let table = table(lines, memory);
            for (index, pixels) in (first..).zip(collected.chunks_mut(unit)) {
                let sinogram = &sinograms[index / strips * entries..][..entries];
                vectorized!(|simd| lines.back_project::<IMAGES>(
                    simd,
                    (index % strips, table),
                    rays,
                    sinogram
                ));
                vectorized!(lines.collect::<IMAGES>(table, pixels));
            }
        })
    }

    fn memory(&self) -> (&Scratch, usize) {
        let [rows, columns] = self.families.each_ref().map(|family| family.lines.places());
        (&self.tables, rows.max(columns) * LINES * 4)
    }
}

fn table<'a>(lines: &Lines, memory: &'a mut [f64]) -> &'a mut [Cells] {
    &mut memory.as_chunks_mut::<4>().0.as_chunks_mut::<LINES>().0[..lines.places()]
}

impl<const IMAGES: usize> LinearOperator for Projector<IMAGES> {
    type Input = f64;
    type Output = f64;
    shapes!(input, output);

    fn apply(&self, x: &[f64], y: &mut [f64]) -> Result {
        let (pixels, entries) = (self.pixels(), self.views * self.bins);
        share_with(Rows(y, self.bins), self.duration(), self.memory(), |view, Rows(mut y, _), memory| {
            let mut entry = view * self.bins;
            while let Some(part) = y.split_off_mut(..y.len().clamp(1, entries - entry % entries)) {
                self.project(&x[entry / entries * pixels..][..pixels], entry % entries, part, memory);
                entry += part.len();
            }
        })
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64]) -> Result {
        let (pixels, entries) = (self.pixels(), self.views * self.bins);
        let batch = BATCH.div_ceil(pixels).min(x.len() / pixels);
        let [rows, columns] = self.families.each_ref().map(|family| family.lines);
        let lens = [rows, columns].map(|lines| lines.strips(IMAGES) * IMAGES * LINES * lines.len);
        let mut memory = self.images.take::<f64>(batch * (lens[0] + lens[1]))?;
        for (x, y) in x.chunks_mut(batch * pixels).zip(y.chunks(batch * entries)) {
            let slices = x.len() / pixels;
            let (by_rows, by_columns) = memory.split_at_mut(slices * lens[0]);
            self.back_project(&self.families[0], y, by_rows)?;
            self.back_project(&self.families[1], y, &mut by_columns[..slices * lens[1]])?;
            let cost = timing::INDEXED * x.len() as f64;
            share(Rows(x, rows.len), cost, |first, Rows(x, _)| {
                for (index, x) in (first..).zip(x.chunks_mut(rows.len)) {
                    let (slice, row) = (index / rows.count, index % rows.count);
                    let (start, turned) = rows.collected(row, IMAGES);
                    x.copy_from_slice(&by_rows[slice * lens[0] + start..][..rows.len]);
                    if turned {
                        x.reverse();
                    }
                    for (column, x) in x.iter_mut().enumerate() {
                        let (start, turned) = columns.collected(column, IMAGES);
                        *x += by_columns
                            [slice * lens[1] + start + if turned { rows.count - 1 - row } else { row }];
                    }
                }
            });
        }
        Ok(())
    }

    fn cost(&self) -> Option<Cost> {
        Some(Cost::new(self.duration()))
    }
}
