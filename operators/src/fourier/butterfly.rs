//! Short DFTs on one complex number in each vector lane.

use std::f64::consts::FRAC_1_SQRT_2;

use pulp::Simd;

use crate::Complex64;

/// The real and the imaginary parts of one value from each lane's line.
pub(crate) type Pair<S> = [<S as Simd>::f64s; 2];

/// Complex arithmetic on [`Pair`]s.
pub(crate) trait Pairs: Simd {
    #[inline(always)]
    fn splat_pair(self, value: Complex64) -> Pair<Self> {
        [self.splat_f64s(value.re), self.splat_f64s(value.im)]
    }

    #[inline(always)]
    fn conjugate(self, [re, im]: Pair<Self>) -> Pair<Self> {
        [re, self.neg_f64s(im)]
    }

    #[inline(always)]
    fn scaled(self, [re, im]: Pair<Self>, factor: f64) -> Pair<Self> {
        [self.mul_f64s(re, self.splat_f64s(factor)), self.mul_f64s(im, self.splat_f64s(factor))]
    }

    /// `sum + factor · a`.
    #[inline(always)]
    fn add_scaled(self, sum: Pair<Self>, factor: f64, a: Pair<Self>) -> Pair<Self> {
        let factor = self.splat_f64s(factor);
        [self.mul_add_e_f64s(factor, a[0], sum[0]), self.mul_add_e_f64s(factor, a[1], sum[1])]
    }

    #[inline(always)]
    fn times(self, a: Pair<Self>, b: Pair<Self>) -> Pair<Self> {
        [
            self.negate_mul_add_e_f64s(a[1], b[1], self.mul_f64s(a[0], b[0])),
            self.mul_add_e_f64s(a[1], b[0], self.mul_f64s(a[0], b[1])),
        ]
    }

    /// `[a + b, a − b]`.
    #[inline(always)]
    fn plus_minus(self, a: Pair<Self>, b: Pair<Self>) -> [Pair<Self>; 2] {
        [
            [self.add_f64s(a[0], b[0]), self.add_f64s(a[1], b[1])],
            [self.sub_f64s(a[0], b[0]), self.sub_f64s(a[1], b[1])],
        ]
    }

    /// `[a − i b, a + i b]`.
    #[inline(always)]
    fn minus_plus_i(self, a: Pair<Self>, b: Pair<Self>) -> [Pair<Self>; 2] {
        [
            [self.add_f64s(a[0], b[1]), self.sub_f64s(a[1], b[0])],
            [self.sub_f64s(a[0], b[1]), self.add_f64s(a[1], b[0])],
        ]
    }

    /// Twice bin `k` of two real lines `a` and `b`, from bins `k` and `−k` of `a + i b`.
    #[inline(always)]
    fn separate(self, bin: Pair<Self>, mirror: Pair<Self>) -> [Pair<Self>; 2] {
        let ([sum, difference], [_, negated]) = (self.plus_minus(bin, mirror), self.plus_minus(mirror, bin));
        [[sum[0], difference[1]], [sum[1], negated[0]]]
    }

    /// Bins `k` and `−k` of `a + i b`, from bin `k` of two real lines `a` and `b`.
    #[inline(always)]
    fn merge(self, a: Pair<Self>, b: Pair<Self>) -> [Pair<Self>; 2] {
        let [minus, plus] = self.minus_plus_i(a, b);
        [plus, self.conjugate(minus)]
    }
}

impl<S: Simd> Pairs for S {}

/// The forward DFT of length 2, 4, 8 or an odd `R`, in place. `roots[k]` is `exp(2πi k/R)`.
#[inline(always)]
pub(super) fn butterfly<S: Simd, const R: usize>(simd: S, v: &mut [Pair<S>], roots: &[Complex64; R]) {
    match R {
        2 => [v[0], v[1]] = simd.plus_minus(v[0], v[1]),
        4 => [v[0], v[1], v[2], v[3]] = four(simd, [v[0], v[1], v[2], v[3]]),
        8 => {
            let (even, odd) = (four(simd, [v[0], v[2], v[4], v[6]]), four(simd, [v[1], v[3], v[5], v[7]]));
            [v[0], v[4]] = simd.plus_minus(even[0], odd[0]);
            [v[1], v[5]] = simd.plus_minus(even[1], eighth_turn(simd, odd[1]));
            [v[2], v[6]] = simd.minus_plus_i(even[2], odd[2]);
            [v[3], v[7]] = simd.minus_plus_i(even[3], eighth_turn(simd, odd[3]));
        }
        _ => {
            let (first, mut folded) = (v[0], [[v[0]; 2]; R]);
            for j in 1..R / 2 + 1 {
                folded[j] = simd.plus_minus(v[j], v[R - j]);
                v[0] = simd.plus_minus(v[0], folded[j][0])[0];
            }
            for k in 1..R / 2 + 1 {
                let mut cosines = simd.add_scaled(first, roots[k].re, folded[1][0]);
                let mut sines = simd.scaled(folded[1][1], roots[k].im);
                for j in 2..R / 2 + 1 {
                    cosines = simd.add_scaled(cosines, roots[j * k % R].re, folded[j][0]);
                    sines = simd.add_scaled(sines, roots[j * k % R].im, folded[j][1]);
                }
                [v[k], v[R - k]] = simd.minus_plus_i(cosines, sines);
            }
        }
    }
}

#[inline(always)]
fn four<S: Simd>(simd: S, [a, b, c, d]: [Pair<S>; 4]) -> [Pair<S>; 4] {
    let (even, odd) = (simd.plus_minus(a, c), simd.plus_minus(b, d));
    let ([zero, two], [one, three]) = (simd.plus_minus(even[0], odd[0]), simd.minus_plus_i(even[1], odd[1]));
    [zero, one, two, three]
}

/// `exp(−iπ/4) · a`.
#[inline(always)]
fn eighth_turn<S: Simd>(simd: S, a: Pair<S>) -> Pair<S> {
    simd.scaled(simd.minus_plus_i(a, a)[0], FRAC_1_SQRT_2)
}
