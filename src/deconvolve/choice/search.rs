//! A greedy search among priors. Each trial carries on from the scene of the best one so far.

use rayon::prelude::*;

use super::risk::Risk;
use crate::Error;
use crate::deconvolve::Prior;
use crate::deconvolve::pilot::{RELIEF_FACTOR, effort};
use crate::deconvolve::prior::{Guide, Transform};
use crate::deconvolve::rough::{Rough, Stage, sums};
use crate::deconvolve::watch::Watch;

/// Steps in one round of a trial.
const STEPS: usize = 10;
/// The factor between the weights that are tried: for extended light, and for points.
const FACTORS: (f64, f64) = (2.4, 1.35);
/// A weight is moved at most this often, and the floor twice as often.
const MOST_MOVES: usize = 5;
/// A new prior gets up to this many rounds, while this many more at its last pace would take it past its rival.
const CONTEST: (usize, f64) = (6, 3.0);
/// The first weight of each transform is this over the scene's contrast in deviations, and within these bounds.
const FIRST_WEIGHTS: ([f64; 3], [f64; 2]) = ([9.0, 6.0, 9.0], [0.05, 4.0]);
/// No scene has needed a lower weight. The risk asks for one when the PSF is too wide, and the result is then noise.
const LEAST_WEIGHT: f64 = 0.012;
/// Without a layer of points, total variation and wavelets get at most this weight. More would suit a bright flat
/// object, and erase faint spots of ten deviations, which the risk would hardly notice beside it.
const MOST_WEIGHT: f64 = 3.0;
/// A residual of more deviations than this is an error of the model, such as a measured PSF has. It then counts as
/// noise, which raises the weights by its square: fitting it would only make ripples.
const MOST_MISFIT: f64 = 1.5;
/// The first threshold of points, in deviations, and its bounds. Below them noise alone makes many points. Above
/// them faint ones are lost, which the risk would hardly notice beside bright ones.
const THRESHOLDS: (f64, [f64; 2]) = (4.0, [2.9, 4.0]);
/// The first weight of the extended light beside points, and the least. Below it a point is cheaper as extended light.
const BESIDE_POINTS: (f64, f64) = (2.5, 1.5);
/// Two layers need both to hold something: extended light that varies by this many deviations, and a point that
/// stands out by this many.
const LEAST_LAYERS: [f64; 2] = [0.15, 8.0];
/// The floor is first lowered by this many deviations, and each time by this many times more.
const LOWERING: (f32, f32) = (0.5, 3.0);
/// Data that lie more deviations than this below the floor take it down at once, to this multiple of their depth.
const UNDERCUT: (f32, f32) = (6.0, 2.0);
/// Wavelets must gain this many margins, since their solve takes twice as long.
const WAVELET_DOUBT: f64 = 3.0;
/// The scale of each guide, relative to its mean.
const GUIDE_SCALES: [(Guide, f64); 2] = [(Guide::Edges, 4.0), (Guide::Bright, 1.0)];
/// The least of those scales, in deviations: an empty scene has no mean.
const LEAST_SCALE: f64 = 1e-3;

pub struct Search<'a> {
    pub stage: &'a Stage<'a>,
    pub risk: &'a Risk<'a>,
    pub watch: &'a Watch,
    /// How low the floor may go, in units of the noise.
    pub lowest: f32,
    /// How much the noise's correlation raises every weight.
    pub excess: f64,
    pub tries_wavelets: bool,
    pub tries_two_layers: bool,
}

#[derive(Clone)]
struct Trial<'a> {
    scene: Rough<'a>,
    prior: Prior,
    risk: f64,
}

type Tried<'a> = Result<Trial<'a>, Error>;

impl<'a> Search<'a> {
    /// The best prior, of these parts if any are given, and its floor.
    pub fn run(&self, parts: Option<Prior>) -> Result<(Prior, f64), Error> {
        let best = match parts {
            None => self.unaided()?,
            Some(parts) if !parts.is_extended() => self.climb(self.points()?)?,
            Some(parts) if parts.points > 0.0 => {
                let prior = self.beside_points(parts.smooth);
                self.climb(self.trial(Rough::new(self.stage, true), prior, CONTEST.0)?)?
            }
            Some(parts) => {
                let plain = self.plain(parts.smooth)?;
                self.best_of(plain.clone(), self.guided(&plain)?)?
            }
        };
        let best = self.lowered(best)?;
        let [squares, count] = sums(&best.scene.residual(), &self.stage.weights, |r, weight| {
            [weight * r * r, f32::from(weight > 0.0)]
        });
        let unexplained = if best.prior.is_extended() { squares / count / MOST_MISFIT.powi(2) } else { 1.0 };
        Ok((best.prior.scaled(unexplained.max(1.0)), f64::from(best.scene.floor())))
    }

    fn unaided(&self) -> Tried<'a> {
        let alone = |transform| Prior::of(transform, 1.0).smooth;
        let transforms = || {
            rayon::join(|| self.plain(alone(Transform::Gradient)), || self.plain(alone(Transform::Hessian)))
        };
        let ((gradient, hessian), points) = rayon::join(transforms, || self.points());
        let (gradient, hessian, points) = (gradient?, hessian?, points?);
        let (slope, curve) = (gradient.prior.smooth[0], hessian.prior.smooth[1]);
        let mut best = self.simpler(gradient, hessian);

        let points = self.contest(points.scene.clone(), points.prior, points.risk, best.risk)?;
        let mut transform = Transform::Hessian;
        if points.risk < best.risk + self.margin() {
            best = self.climb(points)?;
        } else {
            let mut mixtures = vec![[0.5 * slope, 0.5 * curve, 0.0]];
            if best.prior.smooth[0] > 0.0 {
                transform = Transform::Gradient;
                mixtures.extend(self.tries_wavelets.then_some([0.0, 0.0, slope]));
            }
            let mixtures = mixtures.into_iter().map(|smooth| Prior { smooth, ..best.prior }).collect();
            best = self.challenged(best, mixtures)?;
        }

        let mut rivals = self.guided(&best)?;
        rivals.extend(self.tries_two_layers.then(|| self.beside_points(alone(transform))));
        best = self.best_of(best, rivals)?;
        // Points favour total variation until they have a layer of their own.
        if best.prior.points > 0.0 && best.prior.smooth[0] > 0.0 {
            let rival =
                Prior { smooth: Prior::of(Transform::Hessian, best.prior.smooth[0]).smooth, ..best.prior };
            best = self.best_of(best, vec![rival])?;
        }
        Ok(best)
    }

    /// These transforms, at the best weight for all pixels.
    fn plain(&self, parts: [f64; 3]) -> Tried<'a> {
        let [sum, squares, count] =
            sums(&self.stage.data, &self.stage.seen, |b, seen| [seen * b, seen * b * b, seen]);
        let contrast =
            (squares / count - (sum / count).powi(2)).max(0.0).sqrt() / f64::from(self.stage.typical);
        let ([least, most], share) = (FIRST_WEIGHTS.1, self.excess / parts.iter().sum::<f64>());
        let weight =
            |k: usize| parts[k] * share * (FIRST_WEIGHTS.0[k] * self.excess / contrast).clamp(least, most);
        self.climb(self.trial(
            Rough::new(self.stage, true),
            Prior { smooth: [0, 1, 2].map(weight), ..Prior::default() },
            2,
        )?)
    }

    fn points(&self) -> Tried<'a> {
        let prior = Prior { points: THRESHOLDS.0 * self.excess, ..Prior::default() };
        self.trial(Rough::new(self.stage, false), prior, 3)
    }

    fn beside_points(&self, parts: [f64; 3]) -> Prior {
        let prior = Prior { smooth: parts, points: THRESHOLDS.0 * self.excess, ..Prior::default() };
        prior.scaled(BESIDE_POINTS.0 * self.excess / parts.iter().sum::<f64>())
    }

    /// The prior of `plain` under each guide.
    fn guided(&self, plain: &Trial<'a>) -> Result<Vec<Prior>, Error> {
        let under = |(guide, scale): (Guide, f64)| {
            let field = plain.scene.guide(&plain.prior, guide)?;
            let [sum, count] = sums(&field, &self.stage.seen, |size, seen| [size * seen, seen]);
            let relief = Some((guide, (scale * sum / count).max(LEAST_SCALE)));
            Ok(Prior {
                relief,
                ..plain.prior.scaled(RELIEF_FACTOR.min(self.headroom(&plain.prior)).max(1.0))
            })
        };
        GUIDE_SCALES.into_iter().filter(|_| plain.prior.is_extended()).map(under).collect()
    }

    /// `best`, or the rival that beats it, with its weight tuned.
    fn best_of(&self, best: Trial<'a>, rivals: Vec<Prior>) -> Tried<'a> {
        let prior = best.prior;
        let winner = self.challenged(best, rivals)?;
        if winner.prior == prior { Ok(winner) } else { self.climb(winner) }
    }

    /// `best`, or the rival that beats it. `best` takes further steps too, or any rival would gain from its own.
    fn challenged(&self, best: Trial<'a>, rivals: Vec<Prior>) -> Tried<'a> {
        let contest = |prior: Prior| match prior == best.prior {
            true => self.trial(best.scene.clone(), prior, 1),
            false => self.contest(best.scene.clone(), prior, f64::INFINITY, best.risk),
        };
        let trials: Vec<Trial> =
            [vec![best.prior], rivals].concat().into_par_iter().map(contest).collect::<Result<_, _>>()?;
        Ok(trials.into_iter().reduce(|best, next| self.simpler(best, next)).unwrap_or(best))
    }

    /// Runs `prior`, whose risk was last `risk`, for as long as it gains and may yet get below `rival`.
    fn contest(&self, scene: Rough<'a>, prior: Prior, risk: f64, rival: f64) -> Tried<'a> {
        let mut trial = Trial { scene, prior, risk };
        for _ in 0..CONTEST.0 {
            let before = trial.risk;
            trial = self.trial(trial.scene, prior, 1)?;
            if trial.scene.layers().is_some_and(|[light, point]| {
                point < LEAST_LAYERS[1] * self.excess || light < LEAST_LAYERS[0]
            }) {
                trial.risk = f64::INFINITY;
                break;
            }
            let (gain, lag) = (before - trial.risk, trial.risk - rival);
            if gain.is_nan() || CONTEST.1 * gain < lag.abs().max(self.margin()) {
                break;
            }
        }
        Ok(trial)
    }

    fn allows(&self, prior: &Prior) -> bool {
        match prior.is_extended() {
            true => {
                let least = if prior.points > 0.0 { BESIDE_POINTS.1 } else { LEAST_WEIGHT };
                prior.smooth.iter().sum::<f64>() >= least * self.excess && self.headroom(prior) >= 1.0
            }
            false => (THRESHOLDS.1[0]..=THRESHOLDS.1[1]).contains(&(prior.points / self.excess)),
        }
    }

    /// The factor by which the weights for extended light may still grow.
    fn headroom(&self, prior: &Prior) -> f64 {
        let [gradient, _, wavelet] = prior.smooth;
        if prior.points > 0.0 { f64::INFINITY } else { MOST_WEIGHT * self.excess / (gradient + wavelet) }
    }

    fn margin(&self) -> f64 {
        self.risk.margin * f64::from(self.stage.typical).powi(2)
    }

    /// `first`, unless `second` is clearly better.
    fn simpler(&self, first: Trial<'a>, second: Trial<'a>) -> Trial<'a> {
        let doubt =
            if second.prior.smooth[2] > 0.0 && first.prior.smooth[2] == 0.0 { WAVELET_DOUBT } else { 1.0 };
        if second.risk < first.risk - doubt * self.margin() { second } else { first }
    }

    fn trial(&self, mut scene: Rough<'a>, prior: Prior, rounds: usize) -> Tried<'a> {
        for _ in 0..rounds {
            if self.watch.is_stopped() {
                return Ok(Trial { scene, prior, risk: f64::INFINITY });
            }
            scene.fit(&prior, effort(STEPS, self.stage.helix))?;
        }
        let risk = self.risk.of(&scene);
        Ok(Trial { risk, scene, prior })
    }

    /// Moves the weight up or down for as long as the risk falls, and ends at the vertex of the last three.
    fn climb(&self, mut best: Trial<'a>) -> Tried<'a> {
        let mut factor = if best.prior.is_extended() { FACTORS.0 } else { FACTORS.1 };
        // The twin misses that a point appears at a jump, so the risk flatters a low threshold.
        let doubt = if best.prior.is_extended() { 0.0 } else { self.margin() };
        let mut behind = None;
        for _ in 0..MOST_MOVES {
            let prior = best.prior.scaled(factor);
            if !self.allows(&prior) {
                if behind.replace(f64::INFINITY).is_some() {
                    break;
                }
                factor = factor.recip();
                continue;
            }
            let next = self.trial(best.scene.clone(), prior, 1)?;
            match behind {
                _ if next.risk < best.risk - doubt => behind = Some(std::mem::replace(&mut best, next).risk),
                None => (behind, factor) = (Some(next.risk), factor.recip()),
                Some(behind) => {
                    let vertex = 0.5 * (behind - next.risk) / (behind + next.risk - 2.0 * best.risk);
                    best.prior =
                        best.prior.scaled(if vertex.abs() < 1.0 { factor.powf(vertex) } else { 1.0 });
                    break;
                }
            }
        }
        Ok(best)
    }

    /// Lowers the floor for as long as the risk falls. The darkest areas of a photograph or of a hazy stack are no
    /// empty background, and a bound at their level would cut off what is darker still.
    fn lowered(&self, mut best: Trial<'a>) -> Tried<'a> {
        let Stage { data, precision, seen, .. } = self.stage;
        let ceilings = data.iter().zip(precision).zip(seen).map(|((b, p), seen)| seen * (b + UNDERCUT.0 / p));
        let forced = (UNDERCUT.1 * ceilings.fold(0.0, f32::min)).max(self.lowest);
        if forced < 0.0 {
            best.scene.set_floor(forced);
            best = self.trial(best.scene, best.prior, 2)?;
        }
        let mut floor = (-LOWERING.0).min(LOWERING.1 * forced);
        for _ in 0..2 * MOST_MOVES {
            if best.scene.floor() <= self.lowest || best.scene.clearance() > 0.0 {
                break;
            }
            let mut scene = best.scene.clone();
            scene.set_floor(floor.max(self.lowest));
            let (lower, same) = rayon::join(
                || self.trial(scene, best.prior, 2),
                || self.trial(best.scene.clone(), best.prior, 2),
            );
            best = self.simpler(same?, lower?);
            if best.scene.floor() > floor {
                break;
            }
            floor *= LOWERING.1;
        }
        best.scene.set_floor((best.scene.floor() + best.scene.clearance()).min(0.0));
        Ok(best)
    }
}
