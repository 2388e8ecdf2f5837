//! `λ Σ w_g [(1 − α) φ(‖x_g‖) + α ‖x_g‖₁]` over groups: the group and sparse-group Lasso, the
//! modulus of complex entries, and a user's own `φ`.

use std::sync::Arc;

use super::groups::Groups;
use super::{Blocks, Penalty, Strength, modulus};
use crate::model::face::Face;

/// Newton's method on a group's dual norm is exact in a few steps; this only bounds the loop.
const MAX_ROOT_STEPS: usize = 50;

/// `φ(t) = t`.
struct Magnitude;

impl Penalty for Magnitude {
    fn value(&self, t: f64) -> f64 {
        t
    }

    fn slope(&self, _t: f64) -> f64 {
        1.0
    }

    fn curvature(&self, _t: f64) -> f64 {
        0.0
    }

    fn prox(&self, v: f64, step: f64) -> f64 {
        (v - step).max(0.0)
    }

    fn conjugate(&self, s: f64) -> f64 {
        if s <= 1.0 { 0.0 } else { f64::INFINITY }
    }
}

/// What all groups share.
#[derive(Clone)]
pub(crate) struct Profile {
    /// `φ`, unless it is the magnitude itself. It needs `α = 0`.
    pub penalty: Option<Arc<dyn Penalty>>,
    /// `α`, less than 1.
    pub l1_share: f64,
    pub nonnegative: bool,
}

pub(crate) struct Radial {
    groups: Groups,
    weights: Vec<f64>,
    profile: Profile,
    /// Whether this is the plain complex Lasso, which has vector loops of its own.
    plain_pairs: bool,
}

impl Radial {
    pub fn new(groups: Groups, weights: Vec<f64>, profile: Profile) -> Self {
        let plain_pairs = matches!(profile, Profile { penalty: None, l1_share: 0.0, nonnegative: false })
            && weights.iter().all(|&weight| weight == 1.0)
            && groups.iter().enumerate().all(|(group, members)| members == [2 * group, 2 * group + 1]);
        Self { groups, weights, profile, plain_pairs }
    }

    fn penalty(&self) -> &dyn Penalty {
        self.profile.penalty.as_deref().unwrap_or(&Magnitude)
    }

    fn weighted_groups(&self) -> impl Iterator<Item = (&[usize], f64)> {
        self.groups.iter().zip(self.weights.iter().copied())
    }

    /// Whether single entries of a non-zero group can rest at zero.
    fn has_kinks(&self, weight: f64) -> bool {
        self.profile.nonnegative || self.profile.l1_share * weight > 0.0
    }

    /// The soft threshold, one-sided under non-negativity.
    fn shrink(&self, v: f64, threshold: f64) -> f64 {
        if self.profile.nonnegative { (v - threshold).max(0.0) } else { v - v.max(-threshold).min(threshold) }
    }

    /// `‖shrink(scale · values_g)‖`.
    fn shrunk_norm(&self, members: &[usize], values: &[f64], scale: f64, threshold: f64) -> f64 {
        members.iter().map(|&i| self.shrink(scale * values[i], threshold).powi(2)).sum::<f64>().sqrt()
    }

    /// The least `t ≥ floor` with `‖shrink(−gradient_g, α t)‖ ≤ (1 − α) t`. The excess is convex and
    /// falls in `t`, so Newton's method rises to its root.
    fn dual_norm(&self, members: &[usize], gradient: &[f64], floor: f64) -> f64 {
        let (share, mut t) = (self.profile.l1_share, floor);
        for _ in 0..MAX_ROOT_STEPS {
            let norm = self.shrunk_norm(members, gradient, -1.0, share * t);
            let excess = norm - (1.0 - share) * t;
            if excess <= f64::EPSILON * t {
                break;
            }
            let sum: f64 = members.iter().map(|&i| self.shrink(-gradient[i], share * t).abs()).sum();
            t += excess / (share * sum / norm + 1.0 - share);
        }
        t
    }
}

fn norm(members: &[usize], x: &[f64]) -> f64 {
    members.iter().map(|&i| x[i] * x[i]).sum::<f64>().sqrt()
}

impl Blocks for Radial {
    fn measure(&self, x: &[f64], gradient: &[f64]) -> (f64, f64) {
        if self.plain_pairs {
            return modulus::measure(x, gradient);
        }
        let (share, mut sum, mut gauge) = (self.profile.l1_share, 0.0, 0.0);
        for (members, weight) in self.weighted_groups().filter(|&(_, weight)| weight > 0.0) {
            let l1: f64 = members.iter().map(|&i| x[i].abs()).sum();
            sum += weight * ((1.0 - share) * self.penalty().value(norm(members, x)) + share * l1);
            gauge = f64::max(gauge, self.dual_norm(members, gradient, gauge * weight) / weight);
        }
        (sum, gauge)
    }

    fn prox(&self, Strength { lambda, l2 }: Strength, v: &mut [f64], step: f64) {
        if self.plain_pairs {
            return modulus::shrink(v, step * lambda, (1.0 + step * l2).recip());
        }
        let share = self.profile.l1_share;
        for (members, weight) in self.weighted_groups() {
            let (threshold, damping) = (step * lambda * weight, (1.0 + step * l2).recip());
            members.iter().for_each(|&i| v[i] = self.shrink(v[i], share * threshold));
            let length = norm(members, v);
            if length > 0.0 {
                let factor =
                    self.penalty().prox(damping * length, damping * (1.0 - share) * threshold) / length;
                members.iter().for_each(|&i| v[i] *= factor);
            }
        }
    }

    fn conjugate(&self, Strength { lambda, l2 }: Strength, x: &[f64], gradient: &[f64], scale: f64) -> f64 {
        let (share, penalty) = (self.profile.l1_share, self.penalty());
        let term = |(members, weight): (&[usize], f64)| {
            let pull = self.shrunk_norm(members, gradient, -scale, share * lambda * weight);
            let factor = (1.0 - share) * lambda * weight;
            if l2 > 0.0 {
                let best = penalty.prox(pull / l2, factor / l2);
                pull * best - factor * penalty.value(best) - 0.5 * l2 * best * best
            } else if weight == 0.0 {
                2.0 * pull * norm(members, x)
            } else if pull == 0.0 {
                0.0
            } else {
                factor * penalty.conjugate(pull / factor)
            }
        };
        self.weighted_groups().map(term).sum()
    }

    fn unbalanced(&self, x: &[f64], gradient: &[f64]) -> Vec<usize> {
        let unpenalised =
            self.weighted_groups().filter(|&(_, weight)| weight == 0.0).flat_map(|(members, _)| members);
        unpenalised
            .copied()
            .filter(|&i| !self.profile.nonnegative || x[i] > 0.0 || gradient[i] < 0.0)
            .collect()
    }

    fn face(&self, Strength { lambda, l2 }: Strength, x: &[f64]) -> Face {
        let (share, mut face) = (self.profile.l1_share, Face::default());
        for (members, weight) in self.weighted_groups() {
            let length = norm(members, x);
            if length == 0.0 && weight > 0.0 {
                continue;
            }
            let length = length.max(f64::MIN_POSITIVE);
            let factor = (1.0 - share) * lambda * weight;
            // The Hessian of φ(‖x‖) is φ′/‖x‖ across the direction of x, and φ″ along it.
            let (across, along) =
                (factor * self.penalty().slope(length) / length, factor * self.penalty().curvature(length));
            let start = face.len();
            for &i in members.iter().filter(|&&i| x[i] != 0.0 || !self.has_kinks(weight)) {
                face.indices.push(i);
                face.slope.push((across + l2) * x[i] + (share * lambda * weight).copysign(x[i]));
                face.diagonal.push(across + l2);
                face.direction.push(x[i] / length);
            }
            match face.len() - start {
                0 => {}
                1 => face.diagonal[start] = along + l2,
                _ => face.groups.push((start..face.len(), along - across)),
            }
        }
        face
    }

    fn clip(&self, face: &Face, start: &[f64], moved: &mut [f64]) -> usize {
        let (mut stopped, mut first) = (0, 0);
        for run in face.indices.chunk_by(|&a, &b| self.groups.group_of(a) == self.groups.group_of(b)) {
            let (places, weight) = (first..first + run.len(), self.weights[self.groups.group_of(run[0])]);
            let reversed = weight > 0.0 && places.clone().map(|k| start[k] * moved[k]).sum::<f64>() < 0.0;
            for k in places {
                if reversed || (self.has_kinks(weight) && start[k] * moved[k] < 0.0) {
                    moved[k] = 0.0;
                    stopped += 1;
                }
            }
            first += run.len();
        }
        stopped
    }

    fn close(&self, indices: Vec<usize>) -> Vec<usize> {
        let mut groups: Vec<usize> = indices.iter().map(|&i| self.groups.group_of(i)).collect();
        groups.sort_unstable();
        groups.dedup();
        let mut closed: Vec<usize> =
            groups.iter().flat_map(|&group| self.groups.members(group)).copied().collect();
        closed.sort_unstable();
        closed
    }

    fn restrict(&self, indices: &[usize]) -> Arc<dyn Blocks> {
        let labels: Vec<usize> = indices.iter().map(|&i| self.groups.group_of(i)).collect();
        let groups = Groups::from_labels(&labels);
        let weights = groups.iter().map(|members| self.weights[labels[members[0]]]).collect();
        Arc::new(Self::new(groups, weights, self.profile.clone()))
    }

    fn is_norm(&self) -> bool {
        self.plain_pairs
    }

    fn slopes(&self) -> (f64, f64) {
        (self.penalty().slope(0.0), self.penalty().slope(f64::INFINITY))
    }
}
