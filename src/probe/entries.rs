//! The entries of an operator that is small, or local on the grid of `x`.
//!
//! Columns far enough apart share no row, so one probe with many spikes shows them all (Curtis, Powell and Reid). A
//! second one, with each spike as high as its own number, tells which column each entry belongs to.

use ndarray::Dimension;

use super::cosines::Cosines;
use super::sample::Sample;
use crate::math::vector::{distance_squared, norm_squared, random, update};
use crate::oracle::{Door, Meter, Step};

/// The most probes. An operator with no more columns than this is read column by column.
const MOST_PROBES: usize = 300;
/// Entries below this share of a probe's largest are rounding,
const ROUNDING: f64 = 1e-12;
/// and those found must reproduce the response to noise to this share.
const EXACT: f64 = 1e-6;
/// Along an axis this short, such as one of channels, every index is probed apart.
const SHORT_AXIS: usize = 8;
const SEED: u64 = 3;

/// Each row's columns and values.
pub(crate) type Rows = Vec<Vec<(usize, f64)>>;

/// The non-zero entries, unless they take too many probes or number more than `most`.
pub(crate) fn probe(door: &Door, meter: &mut Meter, cosines: &Cosines, most: usize) -> Step<Option<Rows>> {
    let len = door.columns();
    let Some(colours) =
        (if len <= MOST_PROBES { Some((0..len).collect()) } else { colours(door, meter, cosines)? })
    else {
        return Ok(None);
    };
    let (mut rows, mut count, mut spikes) = (vec![Vec::new(); door.rows()], 0, vec![0.0; len]);
    let (mut values, mut numbered) = (vec![0.0; door.rows()], vec![0.0; door.rows()]);
    for colour in 0..colours.iter().max().map_or(0, |last| last + 1) {
        spikes.iter_mut().zip(&colours).for_each(|(spike, &own)| *spike = f64::from(own == colour));
        door.apply(meter, &spikes, &mut values)?;
        if len > MOST_PROBES {
            spikes.iter_mut().enumerate().for_each(|(column, spike)| *spike *= column as f64);
            door.apply(meter, &spikes, &mut numbered)?;
        }
        let least = ROUNDING * values.iter().fold(0.0, |most, value| value.abs().max(most));
        for (row, &value) in values.iter().enumerate().filter(|(_, value)| value.abs() > least) {
            let column = if len > MOST_PROBES { (numbered[row] / value).round() as usize } else { colour };
            // The ratio of two entries near rounding can point anywhere.
            if colours.get(column) == Some(&colour) {
                rows[row].push((column, value));
                count += 1;
            }
        }
        if count > most {
            return Ok(None);
        }
    }
    let noise = Sample::input(len);
    door.apply(meter, &noise, &mut values)?;
    let predicted: Vec<f64> =
        rows.iter().map(|row| row.iter().map(|&(column, value)| value * noise[column]).sum()).collect();
    Ok((distance_squared(&predicted, &values) <= EXACT.powi(2) * norm_squared(&values)).then_some(rows))
}

/// A number for each column, equal only for columns that would share no row if all were like the middle one.
fn colours(door: &Door, meter: &mut Meter, cosines: &Cosines) -> Step<Option<Vec<usize>>> {
    let (mut overlaps, mut image) = (cosines.central_spike(), vec![0.0; door.rows()]);
    door.apply(meter, &overlaps, &mut image)?;
    // Random weights keep the overlaps from cancelling, as they do in a tight frame.
    update(&mut image, [&random(door.rows(), SEED)], |value, [weight]| value * weight);
    door.adjoint(meter, &image, &mut overlaps)?;
    let shape = [&cosines.shape[..], &[cosines.parts]].concat();
    let least = ROUNDING * overlaps.iter().fold(0.0, |most, value| value.abs().max(most));
    let mut periods: Vec<usize> = shape.iter().map(|&len| if len <= SHORT_AXIS { len } else { 2 }).collect();
    for (index, _) in
        ndarray::indices(&shape[..]).into_iter().zip(&overlaps).filter(|(_, value)| value.abs() > least)
    {
        for ((period, at), len) in periods.iter_mut().zip(index.slice()).zip(&shape) {
            *period = (at.abs_diff(len / 2) + 1).max(*period);
        }
    }
    // The indices past the last whole period get colours of their own, in case the axis wraps around.
    let counts = || shape.iter().zip(&periods).map(|(len, period)| period + len % period);
    if counts().fold(2, usize::saturating_mul) > MOST_PROBES {
        return Ok(None);
    }
    let colour = |index: ndarray::IxDyn| {
        counts().enumerate().fold(0, |colour, (axis, count)| {
            let (at, period) = (index[axis], periods[axis]);
            colour * count + at % period + if at < shape[axis] / period * period { 0 } else { period }
        })
    };
    Ok(Some(ndarray::indices(&shape[..]).into_iter().map(colour).collect()))
}
