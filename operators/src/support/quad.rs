//! Vectors of four values, whatever the width of the processor's own.

use pulp::Simd;

pub(crate) trait Quads: Simd {
    type Quad: Copy;

    fn quad(self, values: [f64; 4]) -> Self::Quad;

    fn values(self, quad: Self::Quad) -> [f64; 4];

    #[inline(always)]
    fn load(self, values: &[f64; 4]) -> Self::Quad {
        self.quad(*values)
    }

    /// `a · b + c`.
    #[inline(always)]
    fn multiply_add(self, a: Self::Quad, b: Self::Quad, c: Self::Quad) -> Self::Quad {
        let (a, b, c) = (self.values(a), self.values(b), self.values(c));
        self.quad([a[0] * b[0] + c[0], a[1] * b[1] + c[1], a[2] * b[2] + c[2], a[3] * b[3] + c[3]])
    }

    /// `a + b`.
    #[inline(always)]
    fn plus(self, a: Self::Quad, b: Self::Quad) -> Self::Quad {
        self.multiply_add(a, self.quad([1.0; 4]), b)
    }
}

macro_rules! by_arrays {
    ($simd:ty) => {
        impl Quads for $simd {
            type Quad = [f64; 4];

            #[inline(always)]
            fn quad(self, values: [f64; 4]) -> [f64; 4] {
                values
            }

            #[inline(always)]
            fn values(self, quad: [f64; 4]) -> [f64; 4] {
                quad
            }
        }
    };
}
by_arrays!(pulp::Scalar);
#[cfg(target_arch = "aarch64")]
by_arrays!(pulp::aarch64::Neon);

/// Left to itself, the compiler splits such a vector wherever it knows some of its lanes.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::__m256d;

    use pulp::x86::{V3, V4};

    use super::Quads;

    macro_rules! by_avx {
        ($($simd:ty),*) => {$(
            impl Quads for $simd {
                type Quad = __m256d;

                #[inline(always)]
                fn quad(self, [a, b, c, d]: [f64; 4]) -> __m256d {
                    self.avx._mm256_setr_pd(a, b, c, d)
                }

                #[inline(always)]
                fn values(self, quad: __m256d) -> [f64; 4] {
                    // SAFETY: both types are four `f64` and nothing else. With assertions on, a checked cast
                    // goes through memory, which makes a projection half as fast.
                    unsafe { std::mem::transmute(quad) }
                }

                #[inline(always)]
                fn multiply_add(self, a: __m256d, b: __m256d, c: __m256d) -> __m256d {
                    self.fma._mm256_fmadd_pd(a, b, c)
                }
            }
        )*};
    }
    by_avx!(V3, V4);
}
