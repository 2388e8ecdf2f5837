//! What a scene is expected to look like.

use std::fmt;
use std::str::FromStr;

use ndarray::{ArrayD, Axis};
use ssnal_operators::{
    Boundary, LinearOperator, Operator, crop, diagonal, gradient, hessian, pad, stationary_wavelet,
};

use crate::error::{Error, require};

/// The weights of the undecimated Haar details, from the coarsest level on.
const WAVELET_LEVELS: [f64; 2] = [0.25, 2.0];
const PARTS: [&str; 4] = ["tv", "hessian", "wavelet", "points"];
const GUIDES: [(&str, Guide); 2] = [("edges", Guide::Edges), ("bright", Guide::Bright)];

/// The penalty of a deconvolution, written as text.
///
/// Its parts are `points`, `tv`, `hessian` and `wavelet`. Without weights, as in `tv` or `points,hessian`, those
/// are chosen from the data. With them, as in `tv=0.4,hessian=0.1,edges=3`, the prior is fixed. That is how a
/// chosen one is displayed. `docs/deconvolution.md` defines each part.
///
/// ```
/// let prior: ssnal::Prior = "hessian=0.5, points=4".parse()?;
/// assert_eq!(prior.to_string(), "hessian=0.5,points=4");
/// # Ok::<(), ssnal::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Prior {
    /// The weight of each [`Transform`] of the extended light.
    pub(super) smooth: [f64; 3],
    /// The deviations by which a point must stand out, or 0 if there are no points.
    pub(super) points: f64,
    /// What relaxes the transforms' weights, and at how many deviations it halves them.
    pub(super) relief: Option<(Guide, f64)>,
    /// Whether the weights only name the parts, and are still to be chosen.
    pub(super) is_open: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Guide {
    /// The size of the transform itself, which keeps edges sharp.
    Edges,
    /// The light, which keeps dark areas quiet.
    Bright,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Transform {
    Gradient,
    Hessian,
    Wavelet,
}

impl Transform {
    pub const ALL: [Self; 3] = [Self::Gradient, Self::Hessian, Self::Wavelet];

    /// From a scene to bands along a new first axis, across which the norm is taken.
    pub fn operator(self, shape: &[usize], spacing: &[f64]) -> Result<Operator, Error> {
        Ok(match self {
            Self::Gradient => gradient(shape, spacing)?,
            Self::Hessian => hessian(shape, spacing)?,
            Self::Wavelet => {
                // The transform is periodic. A mirrored margin keeps it from joining opposite borders.
                let (none, reach) =
                    (vec![0; shape.len()], vec![(1 << WAVELET_LEVELS.len()) - 1; shape.len()]);
                let mirrored = pad(shape, &none, &reach, Boundary::Symmetric)?;
                let bands = stationary_wavelet(mirrored.output_shape(), "haar", WAVELET_LEVELS.len())?;
                let [before, after] = [none, reach].map(|margins| [vec![0], margins].concat());
                let bands =
                    crop(bands.output_shape(), &before, &after)?.product(&bands.product(&mirrored)?)?;
                let mut scales = ArrayD::zeros(bands.output_shape());
                let per_level = (scales.len_of(Axis(0)) - 1) / WAVELET_LEVELS.len();
                for (detail, mut band) in scales.outer_iter_mut().skip(1).enumerate() {
                    band.fill(WAVELET_LEVELS[detail / per_level]);
                }
                diagonal(&scales)?.product(&bands)?
            }
        })
    }
}

impl Prior {
    /// Of those that can be chosen, the one that takes most memory in a volume.
    pub(super) const DEAREST: Self =
        Self { smooth: [1.0, 1.0, 0.0], points: 0.0, relief: None, is_open: true };

    /// The bands of all its transforms, for a scene with this many axes.
    pub(super) fn bands(&self, axes: usize) -> usize {
        let bands = |(transform, _)| match transform {
            Transform::Gradient => axes,
            Transform::Hessian => axes * (axes + 1) / 2,
            // Its operator holds the bands several times over.
            Transform::Wavelet => 2 * (1 + WAVELET_LEVELS.len() * ((1 << axes) - 1)),
        };
        self.transforms().map(bands).sum()
    }

    pub(super) fn of(transform: Transform, weight: f64) -> Self {
        Self {
            smooth: Transform::ALL.map(|other| if other == transform { weight } else { 0.0 }),
            ..Self::default()
        }
    }

    pub(super) fn is_extended(&self) -> bool {
        self.smooth.iter().any(|&weight| weight > 0.0)
    }

    /// The transforms that have a weight, with it.
    pub(super) fn transforms(&self) -> impl Iterator<Item = (Transform, f64)> {
        Transform::ALL.into_iter().zip(self.smooth).filter(|part| part.1 > 0.0)
    }

    /// With the weights of the extended light multiplied by `factor`, or that of the points if there is none.
    pub(super) fn scaled(self, factor: f64) -> Self {
        let points = if self.is_extended() { self.points } else { self.points * factor };
        Self { smooth: self.smooth.map(|weight| weight * factor), points, ..self }
    }

    /// With three digits, so that its text repeats it exactly.
    pub(super) fn rounded(self) -> Self {
        let round = |value: f64| format!("{value:.2e}").parse().unwrap_or(value);
        let relief = self.relief.map(|(guide, scale)| (guide, round(scale)));
        Self { smooth: self.smooth.map(round), points: round(self.points), relief, ..self }
    }
}

impl FromStr for Prior {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut prior = Self { is_open: !text.contains('='), ..Self::default() };
        for part in text.split([',', '+']) {
            let (name, weight) = part.split_once('=').unwrap_or((part, if prior.is_open { "1" } else { "" }));
            let (name, weight) = (name.trim(), weight.trim().parse().unwrap_or(f64::NAN));
            let guide =
                GUIDES.iter().find(|guide| guide.0 == name && !prior.is_open && prior.relief.is_none());
            match (PARTS.iter().position(|&other| other == name), guide) {
                (Some(place), _) => *prior.smooth.get_mut(place).unwrap_or(&mut prior.points) = weight,
                (_, Some(guide)) => prior.relief = Some((guide.1, weight)),
                _ => {
                    return Err(Error::Invalid(format!(
                        "the prior {text:?} has the part {name:?}; use points, tv, hessian or wavelet, and beside \
                         their weights one of edges and bright"
                    )));
                }
            }
            require!(
                (1e-9..=1e9).contains(&weight),
                "in the prior {text:?}, {name} needs a weight from 1e-9 to 1e9; give every part one, as in \
                 tv=0.4,hessian=0.1, or none"
            );
        }
        require!(
            prior.relief.is_none() || prior.is_extended(),
            "in the prior {text:?}, edges and bright need one of tv, hessian and wavelet"
        );
        Ok(prior)
    }
}

impl fmt::Display for Prior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let relief = |&(name, guide): &(&'static str, Guide)| {
            Some((name, self.relief.filter(|own| own.0 == guide)?.1))
        };
        let parts = PARTS.into_iter().zip(self.smooth.into_iter().chain([self.points]));
        let words = parts.chain(GUIDES.iter().filter_map(relief)).filter(|part| part.1 > 0.0);
        let word =
            |(name, weight): (&str, f64)| if self.is_open { name.into() } else { format!("{name}={weight}") };
        f.pad(&words.map(word).collect::<Vec<String>>().join(","))
    }
}
