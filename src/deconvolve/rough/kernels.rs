//! The passes of one step. Each moves a dual `p` towards `p̃ = prox(p + ρ L x)`, and leaves `Lᵀ(p − 2p̃)`.

use num_complex::Complex32;

use super::helix::{BLOCK, Stencil};
use crate::math::vector::vectorized;

/// Over-relaxation, which nearly halves the number of steps.
const RELAXATION: f32 = 1.8;

type Block = [f32; BLOCK];

#[inline(always)]
fn blocks(values: &[f32]) -> &[Block] {
    values.as_chunks().0
}

#[inline(always)]
fn blocks_mut(values: &mut [f32]) -> &mut [Block] {
    values.as_chunks_mut().0
}

/// Moves `dual` towards `target`, and returns what the step in `x` needs.
#[inline(always)]
fn advance(dual: &mut f32, target: f32) -> f32 {
    let push = *dual - 2.0 * target;
    *dual += RELAXATION * (target - *dual);
    push
}

/// For `½ w (z + floor − b)²`. `blurred` holds `z`, and is overwritten.
pub fn data(blurred: &mut [f32], duals: &mut [f32], [data, weights]: [&[f32]; 2], floor: f32, step: f32) {
    vectorized(
        #[inline(always)]
        || {
            let given = blocks(data).iter().zip(blocks(weights));
            for ((z, p), (b, w)) in blocks_mut(blurred).iter_mut().zip(blocks_mut(duals)).zip(given) {
                for j in 0..BLOCK {
                    let target = w[j] * (p[j] + step * (z[j] + floor - b[j])) / (w[j] + step);
                    z[j] = advance(&mut p[j], target);
                }
            }
        },
    )
}

/// For `limit · |x|`, with `x ≥ 0` if `below` is infinite. Otherwise `below` is 0.
pub fn entries(push: &mut [f32], duals: &mut [f32], [values, limits]: [&[f32]; 2], below: f32, step: f32) {
    vectorized(
        #[inline(always)]
        || {
            let given = blocks(values).iter().zip(blocks(limits));
            for ((push, p), (x, limit)) in blocks_mut(push).iter_mut().zip(blocks_mut(duals)).zip(given) {
                for j in 0..BLOCK {
                    let (free, least) = (p[j] + step * x[j], -limit[j] - below);
                    let capped = if free < limit[j] { free } else { limit[j] };
                    push[j] = advance(&mut p[j], if capped > least { capped } else { least });
                }
            }
        },
    )
}

/// `start + factor · L x` for one band of one block.
#[inline(always)]
fn band(taps: &[(usize, f32)], values: &[f32], factor: f32, mut start: Block) -> Block {
    for &(offset, tap) in taps {
        let (x, tap) = (&blocks(&values[offset..])[0], tap * factor);
        for j in 0..BLOCK {
            start[j] += tap * x[j];
        }
    }
    start
}

/// For `λ · weight · ‖L x‖`. `push` and `values` have halos, and `duals` holds the bands of one block after another.
pub fn groups(
    push: &mut [f32],
    duals: &mut [f32],
    [values, weights]: [&[f32]; 2],
    stencil: &Stencil,
    [lambda, step]: [f32; 2],
) {
    let mut free = vec![[0.0; BLOCK]; stencil.bands.len()];
    vectorized(
        #[inline(always)]
        || {
            let duals = blocks_mut(duals).chunks_exact_mut(free.len());
            for (block, (duals, weight)) in duals.zip(blocks(weights)).enumerate() {
                let (values, push) = (&values[block * BLOCK..], &mut push[block * BLOCK..]);
                let mut shrink = [f32::MIN_POSITIVE; BLOCK];
                for ((taps, free), dual) in stencil.bands.iter().zip(&mut free).zip(&*duals) {
                    *free = band(taps, values, step, *dual);
                    for j in 0..BLOCK {
                        shrink[j] += free[j] * free[j];
                    }
                }
                for j in 0..BLOCK {
                    let share = lambda * weight[j] / shrink[j].sqrt();
                    shrink[j] = if share < 1.0 { share } else { 1.0 };
                }
                for ((taps, free), dual) in stencil.bands.iter().zip(&free).zip(duals) {
                    let mut moved = [0.0; BLOCK];
                    for j in 0..BLOCK {
                        moved[j] = advance(&mut dual[j], free[j] * shrink[j]);
                    }
                    for &(offset, tap) in taps {
                        let push = &mut blocks_mut(&mut push[offset..])[0];
                        for j in 0..BLOCK {
                            push[j] += tap * moved[j];
                        }
                    }
                }
            }
        },
    )
}

/// `‖L x‖` at each of `len` values.
pub fn norms(values: &[f32], stencil: &Stencil, len: usize) -> Vec<f32> {
    let mut norms = vec![0.0; len];
    vectorized(
        #[inline(always)]
        || {
            for (block, norms) in blocks_mut(&mut norms).iter_mut().enumerate() {
                for taps in &stencil.bands {
                    let band = band(taps, &values[block * BLOCK..], 1.0, [0.0; BLOCK]);
                    for j in 0..BLOCK {
                        norms[j] += band[j] * band[j];
                    }
                }
                norms.iter_mut().for_each(|norm| *norm = norm.sqrt());
            }
        },
    );
    norms
}

/// `out[i] = rule(out[i], a[i], b[i], c[i])` over spectra.
pub fn bins<C: Copy>(
    out: &mut [Complex32],
    (a, b, c): (&[Complex32], &[Complex32], &[C]),
    rule: impl Fn(Complex32, Complex32, Complex32, C) -> Complex32,
) {
    vectorized(
        #[inline(always)]
        || {
            let len = out.len();
            let (a, b, c) = (&a[..len], &b[..len], &c[..len]);
            for i in 0..len {
                out[i] = rule(out[i], a[i], b[i], c[i]);
            }
        },
    )
}

/// The factor of a relaxed step on a line of `places`, with the FFT's own scale taken out.
pub fn step_scale(places: usize) -> f32 {
    RELAXATION / places as f32
}

/// `Σ rule(a[i], b[i])`, for several sums at once.
pub fn sums<const K: usize>(a: &[f32], b: &[f32], rule: impl Fn(f32, f32) -> [f32; K]) -> [f64; K] {
    let mut lanes = [[0.0_f64; BLOCK]; K];
    vectorized(
        #[inline(always)]
        || {
            for (a, b) in blocks(a).iter().zip(blocks(b)) {
                for j in 0..BLOCK {
                    for (lanes, term) in lanes.iter_mut().zip(rule(a[j], b[j])) {
                        lanes[j] += f64::from(term);
                    }
                }
            }
        },
    );
    lanes.map(|lanes| lanes.iter().sum())
}
