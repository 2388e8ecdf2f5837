//! Following rays through a few lines of pixels at a time.
//!
//! Joseph's method (*An improved algorithm for reprojecting rays through pixel images*, 1982) crosses the
//! image line by line, and interpolates linearly along each line. A cell here holds that interpolant
//! between two pixels, as an intercept and a slope, so a crossing is one load and one multiply-add.
//!
//! A cell of `N` values serves `N / 2` images. The second is the image turned by a half turn, which parallel
//! rays cross at the same places, so that only half of the lines need be walked.

/// Lines in a strip. The cells that neighbouring rays touch then stay in the nearest cache.
pub(super) const LINES: usize = 16;
/// Places along a line that hold any ray's way through a strip. A power of two, which spares bounds checks.
const WINDOW: usize = 2 * LINES;
/// Empty places before the first pixel, so that a ray that enters from the side needs no clipping.
const MARGIN: usize = LINES + 2;
/// Bits after the point of a ray's place within its window.
const FRACTION_BITS: u32 = 56;

/// The cells of all lines of a strip at one place.
pub(super) type Cells<const N: usize> = [[f64; N]; LINES];

/// A ray that crosses line `i` at the place `start + i · slope`, with `|slope| ≤ 1`.
#[derive(Clone, Copy, Default)]
pub(super) struct Ray {
    pub(super) start: f64,
    pub(super) slope: f64,
    /// Its length between two lines.
    pub(super) length: f64,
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
struct Walk<const N: usize> {
    /// The first place of its window.
    window: usize,
    /// Its place within the window, and the change per line, in fixed point.
    fixed: [i64; 2],
    /// What multiplies a cell, and the change per line.
    weights: [[f64; N]; 2],
}

impl<const N: usize> Walk<N> {
    /// The place within the window, and the weights, at the next line.
    #[inline(always)]
    fn step(&mut self) -> (usize, [f64; N]) {
        let now = ((self.fixed[0] >> FRACTION_BITS) as usize % WINDOW, self.weights[0]);
        self.fixed[0] = self.fixed[0].wrapping_add(self.fixed[1]);
        for lane in 0..N {
            self.weights[0][lane] += self.weights[1][lane];
        }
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

    #[inline(always)]
    fn walk<const N: usize>(&self, ray: &Ray, strip: usize) -> Option<Walk<N>> {
        let first = ray.start + (strip * LINES) as f64 * ray.slope;
        let last = first + (LINES - 1) as f64 * ray.slope;
        let (low, high) = if first < last { (first, last) } else { (last, first) };
        if !(high > -1.0 && low < self.len as f64) {
            return None;
        }
        // One place to spare, since the fixed-point walk rounds differently.
        let window = (low + (MARGIN - 1) as f64) as i32;
        let (unit, centred) = ((1_u64 << FRACTION_BITS) as f64, first - (self.len / 2) as f64);
        let within = first - f64::from(window - MARGIN as i32);
        let lanes =
            |intercept, slope| std::array::from_fn(|lane| if lane < N / 2 { intercept } else { slope });
        Some(Walk {
            window: window as usize,
            fixed: [(within * unit) as i64, (ray.slope * unit) as i64],
            weights: [lanes(1.0, centred), lanes(0.0, ray.slope)],
        })
    }

    /// Fills the table of a strip from the image.
    #[inline(always)]
    pub(super) fn tabulate<const N: usize>(&self, pixels: &[f64], strip: usize, table: &mut [Cells<N>]) {
        table[..MARGIN - 1].fill([[0.0; N]; LINES]);
        table[MARGIN + self.len..].fill([[0.0; N]; LINES]);
        let mut here = [[0.0; LINES]; 2];
        for (along, cells) in table[MARGIN - 1..MARGIN + self.len].iter_mut().enumerate() {
            let mut next = [[0.0; LINES]; 2];
            for (image, next) in next.iter_mut().enumerate().take(if along < self.len { N / 2 } else { 0 }) {
                for (line, next) in next.iter_mut().enumerate().take(self.lines_in(strip, image, N / 2)) {
                    let index = (strip * LINES + line) * self.strides[0] + along * self.strides[1];
                    *next = pixels[if image == 0 { index } else { pixels.len() - 1 - index }];
                }
            }
            let coordinate = self.coordinate(MARGIN - 1 + along);
            for (line, cell) in cells.iter_mut().enumerate() {
                for image in 0..N / 2 {
                    let slope = next[image][line] - here[image][line];
                    (cell[image], cell[N / 2 + image]) = (here[image][line] - coordinate * slope, slope);
                }
            }
            here = next;
        }
    }

    /// The adjoint of [`Self::tabulate`], into `pixels[(image · LINES + line) · len + along]`.
    #[inline(always)]
    pub(super) fn collect<const N: usize>(&self, table: &[Cells<N>], pixels: &mut [f64]) {
        let mut from_before = [[0.0; LINES]; 2];
        for (along, cells) in table[MARGIN - 1..MARGIN + self.len].iter().enumerate() {
            let coordinate = self.coordinate(MARGIN - 1 + along);
            for (line, cell) in cells.iter().enumerate() {
                for image in 0..N / 2 {
                    let to_next = cell[N / 2 + image] - coordinate * cell[image];
                    if along > 0 {
                        pixels[(image * LINES + line) * self.len + along - 1] =
                            from_before[image][line] + (cell[image] - to_next);
                    }
                    from_before[image][line] = to_next;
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
    pub(super) fn project<const N: usize>(
        &self,
        (strip, table): (usize, &[Cells<N>]),
        rays: &[Ray],
        (first, sinogram): (usize, &mut [f64]),
    ) {
        for ray in rays {
            let Some(mut walk) = self.walk::<N>(ray, strip) else { continue };
            let window = &table[walk.window..][..WINDOW];
            // Two sums hide the latency of an addition.
            let mut sums = [[0.0; N]; 2];
            for line in 0..LINES {
                let (place, weights) = walk.step();
                for lane in 0..N {
                    sums[line % 2][lane] += weights[lane] * window[place][line][lane];
                }
            }
            let total = |lane: usize| sums[0][lane] + sums[1][lane];
            for image in 0..N / 2 {
                sinogram[ray.entries[image] as usize - first] +=
                    ray.length * (total(image) + total(N / 2 + image));
            }
        }
    }

    /// The adjoint of [`Self::project`].
    #[inline(always)]
    pub(super) fn back_project<const N: usize>(
        &self,
        (strip, table): (usize, &mut [Cells<N>]),
        rays: &[Ray],
        sinogram: &[f64],
    ) {
        table.fill([[0.0; N]; LINES]);
        for ray in rays {
            let Some(mut walk) = self.walk::<N>(ray, strip) else { continue };
            let window = &mut table[walk.window..][..WINDOW];
            for lane in 0..N {
                let value = ray.length * sinogram[ray.entries[lane % (N / 2)] as usize];
                walk.weights[0][lane] *= value;
                walk.weights[1][lane] *= value;
            }
            #[allow(clippy::needless_range_loop, reason = "the line is the inner index")]
            for line in 0..LINES {
                let (place, weights) = walk.step();
                let cell = &mut window[place][line];
                *cell = std::array::from_fn(|lane| cell[lane] + weights[lane]);
            }
        }
    }
}
