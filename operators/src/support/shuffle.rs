//! The two operations across vector lanes that pulp has no portable form of.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::scratch::WIDEST;

/// One vector for each lane, in the first entries.
pub(crate) type Square<S> = [<S as Simd>::f64s; WIDEST];

pub(crate) trait Shuffle: Simd {
    /// Swaps lane `j` of vector `i` with lane `i` of vector `j`.
    #[inline(always)]
    fn transposed(self, square: Square<Self>) -> Square<Self> {
        let (mut result, lanes) = (square, Self::F64_LANES);
        for index in 0..lanes * lanes {
            cast_slice_mut::<_, f64>(&mut result)[index] =
                cast_slice(&square)[index % lanes * lanes + index / lanes];
        }
        result
    }

    /// Lane `i` is the sum of the lanes of vector `i`.
    #[inline(always)]
    fn lane_sums(self, square: Square<Self>) -> Self::f64s {
        let square = self.transposed(square);
        let mut sum = square[0];
        for &vector in &square[1..Self::F64_LANES] {
            sum = self.add_f64s(sum, vector);
        }
        sum
    }
}

impl Shuffle for pulp::Scalar {}

#[cfg(target_arch = "aarch64")]
impl Shuffle for pulp::aarch64::Neon {}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::__m512d;

    use pulp::x86::{V3, V4};
    use pulp::{Simd, cast, f64x8};

    use super::{Shuffle, Square};

    impl Shuffle for V3 {
        #[inline(always)]
        fn transposed(self, mut square: Square<Self>) -> Square<Self> {
            let [even, odd] = self.deinterleave_shfl_f64s([square[0], square[1]]);
            let [later_even, later_odd] = self.deinterleave_shfl_f64s([square[2], square[3]]);
            for (k, (a, b)) in [(even, later_even), (odd, later_odd)].into_iter().enumerate() {
                square[k] = cast(self.avx._mm256_permute2f128_pd::<0x20>(cast(a), cast(b)));
                square[k + 2] = cast(self.avx._mm256_permute2f128_pd::<0x31>(cast(a), cast(b)));
            }
            square
        }
    }

    /// The even and the odd lanes of `a` and `b`, alternating.
    #[inline(always)]
    fn zip_lanes(simd: V4, a: f64x8, b: f64x8) -> [f64x8; 2] {
        let (a, b): (__m512d, __m512d) = (cast(a), cast(b));
        [cast(simd.avx512f._mm512_unpacklo_pd(a, b)), cast(simd.avx512f._mm512_unpackhi_pd(a, b))]
    }

    /// The even and the odd quarters of `a`, each followed by those of `b`.
    #[inline(always)]
    fn unzip_quarters(simd: V4, a: f64x8, b: f64x8) -> [f64x8; 2] {
        let (a, b): (__m512d, __m512d) = (cast(a), cast(b));
        [
            cast(simd.avx512f._mm512_shuffle_f64x2::<0x88>(a, b)),
            cast(simd.avx512f._mm512_shuffle_f64x2::<0xDD>(a, b)),
        ]
    }

    impl Shuffle for V4 {
        #[inline(always)]
        fn transposed(self, mut v: Square<Self>) -> Square<Self> {
            for k in [0, 2, 4, 6] {
                [v[k], v[k + 1]] = zip_lanes(self, v[k], v[k + 1]);
            }
            for k in [0, 1, 4, 5] {
                [v[k], v[k + 2]] = unzip_quarters(self, v[k], v[k + 2]);
            }
            for k in 0..4 {
                [v[k], v[k + 4]] = unzip_quarters(self, v[k], v[k + 4]);
            }
            v
        }

        /// Adding after each round of the transposition halves the next.
        #[inline(always)]
        fn lane_sums(self, mut v: Square<Self>) -> f64x8 {
            for k in [0, 2, 4, 6] {
                let [even, odd] = zip_lanes(self, v[k], v[k + 1]);
                v[k] = self.add_f64s(even, odd);
            }
            for (k, other) in [(0, 2), (4, 6), (0, 4)] {
                let [even, odd] = unzip_quarters(self, v[k], v[other]);
                v[k] = self.add_f64s(even, odd);
            }
            v[0]
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check<S: Shuffle>(simd: S) {
        let lanes = S::F64_LANES;
        let mut square = [simd.splat_f64s(0.0); WIDEST];
        cast_slice_mut::<_, f64>(&mut square)
            .iter_mut()
            .zip(0..)
            .for_each(|(value, k)| *value = f64::from(k * k));
        let (transposed, sums) = (simd.transposed(square), [simd.lane_sums(square)]);
        for (i, row) in cast_slice::<_, f64>(&square).chunks(lanes).take(lanes).enumerate() {
            assert_eq!(cast_slice::<_, f64>(&sums)[i], row.iter().sum());
            assert!(cast_slice::<_, f64>(&transposed)[i..].iter().step_by(lanes).take(lanes).eq(row));
        }
    }

    #[test]
    fn every_instruction_set_agrees_with_the_definition() {
        check(pulp::Scalar);
        #[cfg(target_arch = "x86_64")]
        {
            pulp::x86::V3::try_new().into_iter().for_each(check);
            pulp::x86::V4::try_new().into_iter().for_each(check);
        }
    }
}
