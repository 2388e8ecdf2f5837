//! PSFs against closed forms. The Python tests integrate the optics independently.

use std::f64::consts::PI;

use approx::assert_abs_diff_eq;
use ndarray::array;

use super::{Optics, Preparation, Psf};

#[test]
fn a_psf_is_normalised_and_can_be_centred() {
    let psf = Psf::new(&[4.0, 3.0, 1.0, 0.0]).unwrap();
    assert_eq!(psf.offset(), [-2.0]);
    assert_eq!(psf.centred().values(), array![0.0, 0.0, 0.0, 0.5, 0.375, 0.125, 0.0].into_dyn());
    assert!(
        Psf::new(&[1.0, -1.0]).is_err()
            && Psf::new(&[f64::NAN]).is_err()
            && Psf::gaussian(&[f64::NAN]).is_err()
    );
}

#[test]
fn a_psf_in_fft_order_is_unwrapped() {
    for (wrapped, natural) in [
        (array![8.0, 3.0, 1.0, 1.0, 3.0], array![1.0, 3.0, 8.0, 3.0, 1.0]),
        (array![8.0, 4.0, 0.0, 4.0], array![0.0, 4.0, 8.0, 4.0, 0.0]),
        (array![1.0, 1.0, 0.0, 0.0, 1.0], array![0.0, 1.0, 1.0, 1.0, 0.0]),
    ] {
        let psf = Psf::new(&wrapped).unwrap();
        assert_eq!(psf.offset(), [-2.0]);
        assert_eq!(psf.centred().values(), Psf::new(&natural).unwrap().values());
    }
}

#[test]
fn round_profiles_fall_to_a_half_at_their_width() {
    for psf in [Psf::airy(40.0), Psf::moffat(40.0, 4.0)] {
        let values = psf.unwrap().values().clone();
        let centre = values.shape()[0] / 2;
        assert_abs_diff_eq!(
            values[[centre + 12, centre + 16]] / values[[centre, centre]],
            0.5,
            epsilon = 1e-3
        );
    }
}

#[test]
fn a_weak_lens_has_a_sinc_squared_along_its_axis() {
    let (na, wavelength, step) = (0.05, 500.0, 40_000.0);
    let optics = Optics::widefield(na, wavelength).shape(&[41, 1, 1]);
    let values = optics.psf(&[step, 10.0, 10.0]).unwrap().values().clone();
    for plane in 1..=20 {
        let phase = PI * na * na * step * plane as f64 / (2.0 * wavelength);
        let expected = (phase.sin() / phase).powi(2);
        assert_abs_diff_eq!(values[[20 + plane, 0, 0]] / values[[20, 0, 0]], expected, epsilon = 1e-3);
    }
}

#[test]
fn a_flip_keeps_the_centre_of_an_even_axis() {
    let flipped = Preparation::default().flip(true).psf(&[1.0, 2.0, 4.0, 1.0]).unwrap();
    assert_eq!(flipped.values() * 8.0, array![0.0, 1.0, 4.0, 2.0, 1.0].into_dyn());
}
