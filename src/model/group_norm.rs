//! `Σ w_g ‖z_g‖` over groups of a vector, and the projection onto its dual ball. Groups of one give the l1 norm.

use rayon::prelude::*;

use super::jacobian::Jacobian;
use super::penalties::groups::Groups;
use crate::math::vector::{CHUNK, PARALLEL_LEN, clamped, larger, short_dot, vectorized};

/// Entries of each band that are worked on together: few enough to stay in the nearest cache meanwhile.
const TILE: usize = 256;

/// Which entries form groups.
pub(crate) enum Layout {
    /// The vector has the shape `[bands, groups, run]`, as the differences of an image do. This has vector loops.
    Bands {
        bands: usize,
        groups: usize,
        run: usize,
    },
    Labels(Groups),
}

impl Layout {
    /// The groups of an array whose entries differ only along the axes that are `grouped`.
    pub fn across(shape: &[usize], grouped: impl Fn(usize) -> bool) -> Self {
        let is_inside = |axis: &usize| grouped(*axis) || shape[*axis] == 1;
        let first = (0..shape.len()).take_while(is_inside).count();
        let end = shape.len() - (first..shape.len()).rev().take_while(is_inside).count();
        let [bands, groups, run] =
            [&shape[..first], &shape[first..end], &shape[end..]].map(|axes| axes.iter().product());
        if run <= TILE && (first..end).all(|axis| !grouped(axis) || shape[axis] == 1) {
            return Self::Bands { bands, groups, run };
        }
        let label = |index: ndarray::IxDyn| {
            (0..shape.len())
                .filter(|&axis| !grouped(axis))
                .fold(0, |label, axis| label * shape[axis] + index[axis])
        };
        Self::Labels(Groups::from_labels(&ndarray::indices(shape).into_iter().map(label).collect::<Vec<_>>()))
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Bands { groups, .. } => *groups,
            Self::Labels(groups) => groups.len(),
        }
    }

    /// Calls `visit` with the number and the members of each group.
    pub fn for_each(&self, mut visit: impl FnMut(usize, &[usize])) {
        match *self {
            Self::Labels(ref groups) => {
                groups.iter().enumerate().for_each(|(group, members)| visit(group, members))
            }
            Self::Bands { bands, groups, run } => {
                let mut members: Vec<usize> =
                    (0..bands * run).map(|k| k / run * groups * run + k % run).collect();
                for group in 0..groups {
                    visit(group, &members);
                    members.iter_mut().for_each(|member| *member += run);
                }
            }
        }
    }
}

pub(crate) struct GroupNorm {
    layout: Layout,
    /// Each holds for `span` consecutive groups.
    weights: Vec<f64>,
    span: usize,
}

impl GroupNorm {
    /// The number of `weights` must divide that of the groups.
    pub fn new(layout: Layout, weights: Vec<f64>) -> Self {
        Self { span: layout.count() / weights.len(), layout, weights }
    }

    fn weight(&self, group: usize) -> f64 {
        self.weights[group / self.span]
    }

    /// `√(Σ w_g²)`, which is the length of a dual point that is on the edge of its ball everywhere.
    pub fn weight_norm(&self) -> f64 {
        (self.span as f64 * self.weights.iter().map(|weight| weight * weight).sum::<f64>()).sqrt()
    }

    /// 1 on the groups that have a weight and 0 on the others, unless all have one.
    pub fn support(&self, len: usize) -> Option<Vec<f64>> {
        self.weights.contains(&0.0).then(|| {
            let mut support = vec![0.0; len];
            self.layout.for_each(|group, members| {
                members.iter().for_each(|&i| support[i] = f64::from(self.weight(group) > 0.0));
            });
            support
        })
    }

    /// `Σ w_g ‖z_g‖`.
    pub fn value(&self, z: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.for_lengths(z, |lengths, weights| sum += short_dot(lengths, weights));
        sum / if let Layout::Bands { run, .. } = self.layout { run as f64 } else { 1.0 }
    }

    /// The dual norm `max ‖p_g‖ / w_g`, over the groups that have a weight. A dual point is zero on the others.
    pub fn gauge(&self, p: &[f64]) -> f64 {
        let mut most = 0.0;
        self.for_lengths(p, |lengths, weights| {
            let share = |(length, &weight): (&f64, &f64)| if weight > 0.0 { length / weight } else { 0.0 };
            most = lengths.iter().zip(weights).map(share).fold(most, larger);
        });
        most
    }

    /// Shows `visit` all groups' lengths and weights, some at a time, and each once for every entry of its run.
    fn for_lengths(&self, z: &[f64], mut visit: impl FnMut(&[f64], &[f64])) {
        let Layout::Bands { groups, run, .. } = self.layout else {
            return self
                .layout
                .for_each(|group, members| visit(&[length(members, z)], &[self.weight(group)]));
        };
        vectorized(
            #[inline(always)]
            || {
                let (mut lengths, mut weights) = ([0.0; TILE], [0.0; TILE]);
                for (start, len) in tiles(groups * run, run) {
                    let lengths = &mut lengths[..len];
                    lengths.fill(0.0);
                    for band in z.chunks(groups * run) {
                        lengths.iter_mut().zip(&band[start..]).for_each(|(sum, z)| *sum += z * z);
                    }
                    share_within_runs(lengths, run);
                    lengths.iter_mut().for_each(|square| *square = square.sqrt());
                    self.spread_weights(start, run, &mut weights[..len]);
                    visit(lengths, &weights[..len]);
                }
            },
        );
    }

    /// The weights of the entries of a band from `start` on.
    #[inline(always)]
    fn spread_weights(&self, start: usize, run: usize, out: &mut [f64]) {
        let (reach, mut done) = (self.span * run, 0);
        if reach == 1 {
            return out.copy_from_slice(&self.weights[start..][..out.len()]);
        }
        for (k, &weight) in self.weights.iter().enumerate().skip(start / reach) {
            let end = ((k + 1) * reach - start).min(out.len());
            out[done..end].fill(weight);
            done = end;
            if done == out.len() {
                break;
            }
        }
    }

    /// `p ← p + relaxation · (Π(p + step · z) − p)`, where `Π` projects onto the dual ball of this `radius`.
    pub fn ascend(&self, p: &mut [f64], z: &[f64], step: f64, relaxation: f64, radius: f64) {
        let Layout::Bands { groups, run, .. } = self.layout else {
            return self.layout.for_each(|group, members| {
                let square = members.iter().map(|&i| (p[i] + step * z[i]).powi(2)).sum();
                let factor = shrinkage(square, radius * self.weight(group));
                members.iter().for_each(|&i| p[i] = relaxed(p[i], factor * (p[i] + step * z[i]), relaxation));
            });
        };
        let band_len = groups * run;
        let piece_len = if p.len() < PARALLEL_LEN { band_len } else { CHUNK / TILE * (TILE / run * run) };
        let mut pieces: Vec<Vec<&mut [f64]>> =
            (0..band_len.div_ceil(piece_len)).map(|_| Vec::new()).collect();
        for band in p.chunks_mut(band_len) {
            pieces.iter_mut().zip(band.chunks_mut(piece_len)).for_each(|(piece, part)| piece.push(part));
        }
        let kernel = |(k, piece): (usize, &mut Vec<&mut [f64]>)| {
            vectorized(
                #[inline(always)]
                || {
                    let (mut factors, mut weights) = ([0.0; TILE], [0.0; TILE]);
                    for (start, len) in tiles(piece[0].len(), run) {
                        let (factors, first) = (&mut factors[..len], k * piece_len + start);
                        let images = || z.chunks(band_len).map(|band| &band[first..][..len]);
                        self.spread_weights(first, run, &mut weights[..len]);
                        if let ([p], 1) = (&mut piece[..], run) {
                            for ((p, z), weight) in
                                p[start..].iter_mut().zip(&z[first..][..len]).zip(&weights)
                            {
                                *p = relaxed(
                                    *p,
                                    clamped(*p + step * z, -radius * weight, radius * weight),
                                    relaxation,
                                );
                            }
                            continue;
                        }
                        factors.fill(0.0);
                        for (p, z) in piece.iter().zip(images()) {
                            for ((sum, p), z) in factors.iter_mut().zip(&p[start..]).zip(z) {
                                *sum += (p + step * z) * (p + step * z);
                            }
                        }
                        share_within_runs(factors, run);
                        factors
                            .iter_mut()
                            .zip(&weights)
                            .for_each(|(sum, weight)| *sum = shrinkage(*sum, radius * weight));
                        for (p, z) in piece.iter_mut().zip(images()) {
                            for ((p, z), factor) in p[start..].iter_mut().zip(z).zip(&*factors) {
                                *p = relaxed(*p, factor * (*p + step * z), relaxation);
                            }
                        }
                    }
                },
            );
        };
        match &mut pieces[..] {
            [whole] => kernel((0, whole)),
            pieces => pieces.par_iter_mut().enumerate().for_each(kernel),
        }
    }

    /// The Jacobian of that projection at `v`: the identity within the ball, and `(r/‖v‖)(I − u uᵀ)` outside.
    pub fn jacobian(&self, v: &[f64], radius: f64) -> Jacobian {
        let mut jacobian = Jacobian::diagonal(vec![0.0; v.len()]);
        self.layout.for_each(|group, members| {
            let (length, radius) = (length(members, v), radius * self.weight(group));
            let (is_outside, factor) = (length >= radius, shrinkage(length * length, radius));
            if let &[only] = members {
                jacobian.diagonal[only] = f64::from(!is_outside);
                return;
            }
            members.iter().for_each(|&i| jacobian.diagonal[i] = factor);
            let unit = members.iter().map(|&i| (i, v[i] / length.max(f64::MIN_POSITIVE)));
            jacobian.push_group(unit, if is_outside { -factor } else { 0.0 });
        });
        jacobian
    }
}

fn length(members: &[usize], z: &[f64]) -> f64 {
    members.iter().map(|&i| z[i] * z[i]).sum::<f64>().sqrt()
}

/// The start and length of each tile of `len` entries. A tile holds whole runs.
#[inline(always)]
fn tiles(len: usize, run: usize) -> impl Iterator<Item = (usize, usize)> {
    let tile = TILE / run * run;
    (0..len).step_by(tile).map(move |start| (start, tile.min(len - start)))
}

/// Gives each entry the sum of its run.
#[inline(always)]
fn share_within_runs(values: &mut [f64], run: usize) {
    match run {
        1 => {}
        2 => values.as_chunks_mut::<2>().0.iter_mut().for_each(|pair| *pair = [pair[0] + pair[1]; 2]),
        _ => values.chunks_mut(run).for_each(|run| run.fill(run.iter().sum())),
    }
}

/// The factor that brings a vector of this squared length within `radius`.
#[inline(always)]
fn shrinkage(square: f64, radius: f64) -> f64 {
    radius / larger(larger(square.sqrt(), radius), f64::MIN_POSITIVE)
}

/// It is written so that a relaxation of 1 gives `new` exactly.
#[inline(always)]
pub(super) fn relaxed(old: f64, new: f64, relaxation: f64) -> f64 {
    new + (relaxation - 1.0) * (new - old)
}
