//! Projections of images along rays, as in computed tomography.

mod projector;
mod strip;

use self::projector::Projector;
use crate::Operator;
use crate::error::{Result, require};
use crate::operator::Profile;
use crate::support::limits::{MAX_PROJECTED_LEN, check_values, checked_len};

/// Joseph's parallel-beam projection, from `[..., rows, columns]` to `[..., angles, bins]`.
///
/// With coordinates in pixels about the image's centre, bin `k` at the angle `θ`, in radians, integrates
/// along `column · cos θ − row · sin θ = k − (bins − 1) / 2`. A pixel at a distance `u` from that ray adds
/// `max(0, 1 − |u| / c) / c` of its value, where `c = max(|cos θ|, |sin θ|)`. A volume is projected slice
/// by slice.
pub fn radon(shape: &[usize], angles: &[f64], bins: usize) -> Result<Operator> {
    project::<2>("radon", shape, angles, bins, |offset| (0.0, offset))
}

/// Joseph's projection along a fan of rays from a point source to a flat detector, with the shapes, angles
/// and weights of [`radon`].
///
/// Lengths are in pixels. At the angle 0 the source lies `source_distance` from the image's centre, on the
/// side of row 0, and the detector `detector_distance` past the centre, with its bins `bin_width` apart. Each
/// ray is followed across the whole image, so a detector through the centre (a distance of 0) will do.
pub fn fan_beam(
    shape: &[usize],
    angles: &[f64],
    bins: usize,
    source_distance: f64,
    detector_distance: f64,
    bin_width: f64,
) -> Result<Operator> {
    for (name, length) in [("source_distance", source_distance), ("bin_width", bin_width)] {
        require!(
            length > 0.0 && length.is_finite(),
            "fan_beam: `{name}` is {length}; give a positive length"
        );
    }
    require!(
        detector_distance >= 0.0 && detector_distance.is_finite(),
        "fan_beam: `detector_distance` is {detector_distance}; give its distance from the centre, 0 or more"
    );
    let radius = shape.iter().rev().take(2).map(|&len| len as f64 / 2.0).fold(0.0, f64::max);
    require!(
        source_distance >= radius,
        "fan_beam: a source {source_distance} from the centre lies inside the image, which reaches {radius}; \
         give the distances in pixels"
    );
    project::<1>("fan_beam", shape, angles, bins, |offset| {
        let turn = (offset * bin_width).atan2(source_distance + detector_distance);
        (turn, source_distance * turn.sin())
    })
}

/// `ray` maps a bin's offset from the middle one to its ray's turn from the view and distance from the centre.
fn project<const IMAGES: usize>(
    name: &str,
    shape: &[usize],
    angles: &[f64],
    bins: usize,
    ray: impl Fn(f64) -> (f64, f64),
) -> Result<Operator> {
    let len = checked_len(&format!("{name}: the shape"), shape)?;
    require!(shape.len() >= 2, "{name}: the shape {shape:?} has one axis; give [rows, columns]");
    require!(
        shape.iter().rev().take(2).all(|&len| len <= MAX_PROJECTED_LEN),
        "{name}: the shape {shape:?} has a side above the limit of {MAX_PROJECTED_LEN}"
    );
    check_values(&format!("{name}: `angles`"), &ndarray::aview1(angles))?;
    let sinogram = [angles.len(), bins];
    checked_len(&format!("{name}: the output"), &[&shape[..shape.len() - 2], &sinogram].concat())?;
    let projector = Projector::<IMAGES>::new(shape, sinogram, |view, bin| {
        let (turn, distance) = ray(bin as f64 - (bins - 1) as f64 / 2.0);
        (angles[view] + turn, distance)
    })?;
    let density = (2.0 * shape[shape.len() - 1] as f64 / len as f64).min(1.0);
    Operator::build(name, projector, Profile { density, ..Profile::DENSE })
}
