//! Following rays through a few lines of pixels at a time.
//!
//! Joseph's method (*An improved algorithm for reprojecting rays through pixel images*, 1982) crosses the
//! image line by line, and interpolates linearly along each line. A cell here holds that interpolant
//! between two pixels, as an intercept and a slope, so a crossing is one load and one multiply-add.
//!
//! A cell has two intercepts and two slopes, for one or two `IMAGES`. The second is the image turned by a
//! half turn, which parallel rays cross at the same places, so that only half of the lines need be walked.

use crate::support::quad::Quads;

/// Lines in a strip. The cells that neighbouring rays touch then stay in the nearest cache.
pub(super) const LINES: usize = 16;
/// Places along a line that hold any ray's way through a strip. A power of two, which spares bounds checks.
const WINDOW: usize = 2 * LINES;
/// Empty places before the first pixel, so that a ray that enters from the side needs no clipping.
const MARGIN: usize = LINES + 2;
/// Bits after the point of a place in fixed point, which only picks the cell. That leaves room for any side.
const FRACTION_BITS: u32 = 44;
/// Places that move between the image and a table together, so that whole cache lines are used.
const RUN: usize = 8;

/// The cells of all lines of a strip at one place.
pub(super) type Cells = [[f64; 4]; LINES];

/// A ray that crosses line `i` at the place `start + i · slope`, with `|slope| ≤ 1`.
#[derive(Clone, Copy, Default)]
pub(super) struct Ray {
    /// Its start and slope among the places of a table, in fixed point.
    fixed: [i64; 2],
    /// Its length between two lines, and that times its start's coordinate and times its slope.
    length: f64,
    moments: [f64; 2],
    /// Its entry in the sinogram, and that of the ray turned by a half turn.
    pub(super) entries: [u32; 2],
}

/// An image seen as lines of pixels: its rows or its columns.
#[derive(Clone, Copy)]
pub(super) struct Lines {
    pub(super) count: usize,
    pub(super) len: usize,
    /// The distance between lines, and between the pixels of a line.
    pub(super) strides: [usize; 2],
}

/// A ray's way through a strip.
struct Walk<S: Quads> {
    /// The first place of its window.
    window: usize,
    /// Its place within the window, and the change per line, in fixed point.
    fixed: [i64; 2],
    /// What multiplies a cell, and the change per line.
    weights: [S::Quad; 2],
}

impl<S: Quads> Walk<S> {
    /// The place within the window, and the weights, at the next line.
    #[inline(always)]
    fn step(&mut self, simd: S) -> (usize, S::Quad) {
        let now = ((self.fixed[0] >> FRACTION_BITS) as usize % WINDOW, self.weights[0]);
        self.fixed[0] = self.fixed[0].wrapping_add(self.fixed[1]);
        self.weights[0] = simd.plus(self.weights[0], self.weights[1]);
        now
    }
}

impl Lines {
    /// The strips that cover the image, when each serves `images` parts of it.
    pub(super) fn strips(&self, images: usize) -> usize {
        self.count.div_ceil(images).div_ceil(LINES)
    }

    /// Places in the table of a strip.
    pub(super) fn places(&self) -> usize {
        MARGIN + self.len + WINDOW
    }

    /// The coordinate of a place in the table. It is centred, which keeps the intercepts small.
    #[inline(always)]
    fn coordinate(&self, place: usize) -> f64 {
        (place as i64 - (MARGIN + self.len / 2) as i64) as f64
    }

    /// The lines of a strip that belong to the image (0) or to the turned image (1), of `images` in all.
    #[inline(always)]
    fn lines_in(&self, strip: usize, image: usize, images: usize) -> usize {
        ((self.count + images - 1 - image) / images).saturating_sub(strip * LINES).min(LINES)
    }

    pub(super) fn ray(&self, start: f64, slope: f64, entries: [u32; 2]) -> Ray {
        // A ray from further out never reaches the image.
        let far = (self.count + self.len + WINDOW) as f64;
        let (start, length) = (start.clamp(-far, far), slope.hypot(1.0));
        let fixed = [start + MARGIN as f64, slope]
            .map(|value| (value * (1_u64 << FRACTION_BITS) as f64).round() as i64);
        Ray { fixed, length, moments: [length * (start - (self.len / 2) as f64), length * slope], entries }
    }

    /// A ray's way through the strip that starts at `line`, given both as a whole and as a real number.
    #[inline(always)]
    fn walk<S: Quads>(&self, simd: S, ray: &Ray, line: (i64, f64)) -> Option<Walk<S>> {
        let [start, slope] = ray.fixed;
        let first = start.wrapping_add(slope.wrapping_mul(line.0));
        let last = first.wrapping_add(slope.wrapping_mul(LINES as i64 - 1));
        let (low, high) = (first.min(last) >> FRACTION_BITS, first.max(last) >> FRACTION_BITS);
        if high < MARGIN as i64 - 1 || low >= (MARGIN + self.len) as i64 {
            return None;
        }
        let moment = ray.moments[0] + line.1 * ray.moments[1];
        Some(Walk {
            window: low as usize,
            fixed: [first.wrapping_sub(low << FRACTION_BITS), slope],
            weights: [
                simd.quad([ray.length, ray.length, moment, moment]),
                simd.quad([0.0, 0.0, ray.moments[1], ray.moments[1]]),
            ],
        })
    }

    /// Fills the table of a strip from the image.
    #[inline(always)]
    pub(super) fn tabulate<const IMAGES: usize>(&self, pixels: &[f64], strip: usize, table: &mut [Cells]) {
        table[..MARGIN].fill([[0.0; 4]; LINES]);
        table[MARGIN + self.len..].fill([[0.0; 4]; LINES]);
        let lines = [0, 1].map(|image| if image < IMAGES { self.lines_in(strip, image, IMAGES) } else { 0 });
        for first in (0..self.len).step_by(RUN) {
            let run = &mut table[MARGIN + first - 1..MARGIN + self.len.min(first + RUN)];
            for line in 0..LINES {
                let mut index = (strip * LINES + line) * self.strides[0] + first * self.strides[1];
                for cells in &mut run[1..] {
                    for image in 0..2 {
                        let index = if image == 0 { index } else { (pixels.len() - 1).wrapping_sub(index) };
                        cells[line][image] = if line < lines[image] { pixels[index] } else { 0.0 };
                    }
                    index = index.wrapping_add(self.strides[1]);
                }
            }
            self.interpolate(run, MARGIN + first - 1);
        }
        self.interpolate(&mut table[MARGIN + self.len - 1..][..2], MARGIN + self.len - 1);
    }

    /// Turns the pixels in all places of a run but the last into interpolants.
    #[inline(always)]
    fn interpolate(&self, run: &mut [Cells], first: usize) {
        for place in 1..run.len() {
            let ((done, rest), coordinate) = (run.split_at_mut(place), self.coordinate(first + place - 1));
            for (cell, next) in done[place - 1].iter_mut().zip(&rest[0]) {
                let slopes = [next[0] - cell[0], next[1] - cell[1]];
                *cell = [
                    cell[0] - coordinate * slopes[0],
                    cell[1] - coordinate * slopes[1],
                    slopes[0],
                    slopes[1],
                ];
            }
        }
    }

    /// The adjoint of [`Self::tabulate`], into `pixels[(image · LINES + line) · len + along]`.
    #[inline(always)]
    pub(super) fn collect<const IMAGES: usize>(&self, table: &[Cells], pixels: &mut [f64]) {
        for first in (0..self.len).step_by(RUN) {
            let (run, before) = (first..self.len.min(first + RUN), MARGIN + first - 1);
            for (row, pixels) in pixels.chunks_exact_mut(self.len).enumerate() {
                let (image, line, mut coordinate) =
                    (row / LINES % IMAGES, row % LINES, self.coordinate(before));
                let cell = &table[before][line];
                let mut from_before = cell[2 + image] - coordinate * cell[image];
                for (pixel, cells) in pixels[run.clone()].iter_mut().zip(&table[before + 1..]) {
                    coordinate += 1.0;
                    let to_next = cells[line][2 + image] - coordinate * cells[line][image];
                    *pixel = from_before + (cells[line][image] - to_next);
                    from_before = to_next;
                }
            }
        }
    }

    /// Where a line lies among the output of [`Self::collect`] for all strips, and whether it is reversed.
    #[inline(always)]
    pub(super) fn collected(&self, line: usize, images: usize) -> (usize, bool) {
        let turned = line >= self.count.div_ceil(images);
        let line = if turned { self.count - 1 - line } else { line };
        (((line / LINES * images + usize::from(turned)) * LINES + line % LINES) * self.len, turned)
    }

    /// Adds each ray's integral over a strip to `sinogram`, which starts at the entry `first`.
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "the line is the inner index")]
    pub(super) fn project<const IMAGES: usize>(
        self,
        simd: impl Quads,
        (strip, table): (usize, &[Cells]),
        rays: &[Ray],
        (first, sinogram): (usize, &mut [f64]),
    ) {
        let start = ((strip * LINES) as i64, (strip * LINES) as f64);
        for ray in rays {
            let Some(mut walk) = self.walk(simd, ray, start) else { continue };
            let window = &table[walk.window..][..WINDOW];
            // Two sums hide the latency of a multiply-add.
            let mut sums = [simd.quad([0.0; 4]); 2];
            for line in 0..LINES {
                let (place, weights) = walk.step(simd);
                sums = [sums[1], simd.multiply_add(weights, simd.load(&window[place][line]), sums[0])];
            }
            let sums = simd.values(simd.plus(sums[0], sums[1]));
            for image in 0..IMAGES {
                sinogram[(ray.entries[image] as usize).wrapping_sub(first)] += sums[image] + sums[2 + image];
            }
        }
    }

    /// The adjoint of [`Self::project`].
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "the line is the inner index")]
    pub(super) fn back_project<const IMAGES: usize>(
        self,
        simd: impl Quads,
        (strip, table): (usize, &mut [Cells]),
        rays: &[Ray],
        sinogram: &[f64],
    ) {
        table.fill([[0.0; 4]; LINES]);
        let start = ((strip * LINES) as i64, (strip * LINES) as f64);
        for ray in rays {
            let Some(mut walk) = self.walk(simd, ray, start) else { continue };
            let window = &mut table[walk.window..][..WINDOW];
            let (own, turned) =
                (sinogram[ray.entries[0] as usize], sinogram[ray.entries[IMAGES - 1] as usize]);
            let values = simd.quad([own, turned, own, turned]);
            for line in 0..LINES {
                let (place, weights) = walk.step(simd);
                window[place][line] =
                    simd.values(simd.multiply_add(weights, values, simd.load(&window[place][line])));
            }
        }
    }
}
