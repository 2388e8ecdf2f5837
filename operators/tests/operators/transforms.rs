use std::f64::consts::PI;

use ndarray::{Array1, linalg::kron};
use ssnal_operators::*;

use crate::harness::*;

fn shapes() -> impl Iterator<Item = Vec<usize>> {
    let grids = [
        &[1, 1][..],
        &[1, 6],
        &[7, 1],
        &[8, 16],
        &[13, 18],
        &[35, 5],
        &[4, 49],
        &[5, 37],
        &[3, 1, 11],
        &[9, 4, 10],
        &[2, 3, 2, 5],
    ];
    (1..=20).chain([36, 64, 97, 202, 256]).map(|len| vec![len]).chain(grids.map(<[usize]>::to_vec))
}

fn cosine_matrix(n: usize) -> Twin {
    Twin::from_shape_fn((n, n), |(k, j)| {
        let angle = PI * (k * (2 * j + 1) % (4 * n)) as f64 / (2 * n) as f64;
        (angle.cos() * (if k == 0 { 1.0 } else { 2.0 } / n as f64).sqrt()).into()
    })
}

#[test]
fn dct_matches_its_definition() {
    for shape in shapes() {
        check(&format!("dct {shape:?}"), &dct(&shape).unwrap(), &on_all_axes(&shape, cosine_matrix));
    }
}

#[test]
fn fft_matches_its_definition() {
    let fourier_matrix = |n: usize| {
        let entry = |(k, j)| {
            Complex64::from_polar((n as f64).sqrt().recip(), -2.0 * PI * (k * j % n) as f64 / n as f64)
        };
        Twin::from_shape_fn((n, n), entry)
    };
    for shape in shapes() {
        check(&format!("fft {shape:?}"), &fft(&shape).unwrap(), &on_all_axes(&shape, fourier_matrix));
    }
}

#[test]
fn windowed_dct_matches_its_definition() {
    for (len, frame, hop, count) in
        [(1, 1, 1, 1), (5, 8, 4, 1), (16, 8, 4, 3), (23, 7, 3, 7), (11, 2, 6, 3), (9, 4, usize::MAX, 2)]
    {
        let is_sample =
            |row: usize, sample| (row / frame).saturating_mul(hop).saturating_add(row % frame) == sample;
        let framing = Twin::from_shape_fn((count * frame, len), |(row, sample)| {
            f64::from(is_sample(row, sample)).into()
        });
        let twin = kron(&Twin::eye(count), &cosine_matrix(frame)).dot(&framing);
        let operator = windowed_dct(&[2, len], frame, hop).unwrap();
        assert_eq!(operator.output_shape(), [2, count, frame]);
        check(&format!("windowed_dct {len} {frame} {hop}"), &operator, &kron(&Twin::eye(2), &twin));
    }
}

/// Every wavelet with its number of vanishing moments.
fn wavelets() -> impl Iterator<Item = (String, usize)> {
    let family = |prefix: &'static str, first| {
        (first..=10).map(move |moments| (format!("{prefix}{moments}"), moments))
    };
    family("db", 1).chain(family("sym", 2)).chain([("haar".to_owned(), 1)])
}

/// The synthesis of one approximation coefficient, far from the ends.
fn low_pass(name: &str, moments: usize) -> Vec<f64> {
    let synthesis = wavelet(&[64], name, 1).unwrap().adjoint();
    written(64, |x| synthesis.apply_sparse(&[(16, 1.0)], x).unwrap())[33 - moments..][..2 * moments].to_vec()
}

#[test]
fn filters_satisfy_daubechies_equations_to_rounding() {
    for (name, moments) in wavelets() {
        let h = low_pass(&name, moments);
        assert!((h.iter().sum::<f64>() - 2.0_f64.sqrt()).abs() < 1e-15, "{name}");
        for order in 0..moments {
            let overlap: f64 = h.iter().zip(&h[2 * order..]).map(|(a, b)| a * b).sum();
            assert!((overlap - f64::from(order == 0)).abs() < 5e-16, "{name}: shift {order} gives {overlap}");
            let term = |(k, h): (usize, &f64)| (-1.0_f64).powi(k as i32) * (k as f64).powi(order as i32) * h;
            let terms: Array1<f64> = h.iter().enumerate().map(term).collect();
            assert!(terms.sum().abs() < 5e-16 * terms.abs().sum(), "{name}: moment {order}");
        }
    }
}

fn split_matrix(h: &[f64], n: usize) -> Twin {
    let (taps, pairs) = (h.len(), n / 2);
    let mut twin = Twin::zeros((n, n));
    for (i, k) in (0..pairs).flat_map(|i| (0..taps).map(move |k| (i, k))) {
        let sample = (2 * i + k + 1 + 2 * pairs * taps - taps / 2) % (2 * pairs);
        twin[[i, sample]] += h[k];
        twin[[n - pairs + i, sample]] += (-1.0_f64).powi(k as i32) * h[taps - 1 - k];
    }
    if n % 2 == 1 {
        twin[[pairs, n - 1]] = 1.0.into();
    }
    twin
}

fn wavelet_matrix(shape: &[usize], h: &[f64], levels: usize) -> Twin {
    let mut twin = Twin::eye(shape.iter().product());
    let mut corner = shape.to_vec();
    for _ in 0..levels {
        let in_corner = |index: &ndarray::IxDyn| (0..shape.len()).all(|axis| index[axis] < corner[axis]);
        let rows: Vec<_> =
            indices(shape).enumerate().filter(|(_, index)| in_corner(index)).map(|(row, _)| row).collect();
        let split = on_all_axes(&corner, |n| split_matrix(h, n)).dot(&twin.select(ndarray::Axis(0), &rows));
        rows.iter().zip(split.rows()).for_each(|(&row, values)| twin.row_mut(row).assign(&values));
        corner.iter_mut().for_each(|len| *len = len.div_ceil(2));
    }
    twin
}

#[test]
fn wavelet_matches_its_definition() {
    for (name, moments) in [("haar", 1), ("db2", 2), ("sym5", 5), ("db10", 10)] {
        for (shape, levels) in shapes().flat_map(|shape| [0, 1, 2, 6].map(|levels| (shape.clone(), levels))) {
            let twin = wavelet_matrix(&shape, &low_pass(name, moments), levels);
            check(
                &format!("{name} {shape:?}, {levels} levels"),
                &wavelet(&shape, name, levels).unwrap(),
                &twin,
            );
        }
    }
}

#[test]
fn every_wavelet_is_orthogonal_at_every_length() {
    for ((name, _), shape) in
        wavelets().flat_map(|wavelet| shapes().map(move |shape| (wavelet.clone(), shape)))
    {
        let analysis = wavelet(&shape, &name, 4).unwrap();
        assert!(adjoint_test(&analysis).unwrap() < 1e-14, "{name} {shape:?}");
        let x = random::<f64>(&shape, 13);
        let round_trip = analysis.apply_adjoint_array(&analysis.apply_array(&x).unwrap()).unwrap();
        assert!((round_trip - x).iter().all(|error| error.abs() < 4e-15), "{name} {shape:?}");
    }
}

/// The expected values are PyWavelets' for `(arange(16) ** 2 % 7).reshape(shape)`.
#[test]
fn wavelet_has_pywavelets_values_and_layout() {
    let x: Array1<f64> = (0..16).map(|k| f64::from(k * k % 7)).collect();
    let cases: [(&[usize], &str, usize, [f64; 16]); 2] = [
        (
            &[16],
            "sym4",
            2,
            [
                5.318633, 2.829036, 5.062568, 1.289763, -0.748268, -1.05914, -2.272722, 0.668986, 1.026935,
                -2.081586, 0.688964, 1.078833, 0.158604, 1.392622, -2.178256, 0.620991,
            ],
        ),
        (
            &[4, 4],
            "db2",
            2,
            [
                7.25, 0.457532, -0.928525, -0.462019, 0.774519, -0.515544, 2.886057, -0.995513, 0.1875,
                -0.779006, 1.43181, -1.523317, 2.203044, -3.111538, -0.242228, -1.166266,
            ],
        ),
    ];
    for (shape, name, levels, expected) in cases {
        let actual = wavelet(shape, name, levels).unwrap().apply_array(&x).unwrap();
        assert!(actual.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6), "{name}: {actual}");
    }
}

#[test]
fn fft_along_chosen_axes_may_be_centred() {
    for (shape, centred) in shapes().flat_map(|shape| [(shape.clone(), false), (shape, true)]) {
        let axes: Vec<_> = (0..shape.len()).filter(|&axis| axis != 1 || shape.len() == 2).collect();
        let along = |(axis, &n): (usize, &usize)| {
            let from_origin = |index: usize| index + n - if centred { n / 2 } else { 0 };
            let turns = |(k, j)| (from_origin(k) * from_origin(j) % n) as f64 / n as f64;
            let entry = |index| Complex64::from_polar((n as f64).sqrt().recip(), -2.0 * PI * turns(index));
            if axes.contains(&axis) { Twin::from_shape_fn((n, n), entry) } else { Twin::eye(n) }
        };
        let twin = shape.iter().enumerate().map(along).fold(Twin::eye(1), |twin, next| kron(&twin, &next));
        check(&format!("fft along {shape:?}"), &fft_along(&shape, &axes, centred).unwrap(), &twin);
    }
}

#[test]
fn hadamard_matches_its_definition() {
    let entry = |k: usize, j: usize, n: usize| (-1_f64).powi((k & j).count_ones() as i32) / (n as f64).sqrt();
    for shape in [&[1][..], &[2], &[8], &[16], &[4, 8], &[64], &[2, 16, 8]] {
        let twin = on_all_axes(shape, |n| Twin::from_shape_fn((n, n), |(k, j)| entry(k, j, n).into()));
        check(&format!("hadamard {shape:?}"), &hadamard(shape).unwrap(), &twin);
    }
    for n in [1 << 11, 1 << 12, 1 << 15] {
        let x = random_vec::<f64>(n, 8);
        let y = hadamard(&[n]).unwrap().apply_array(&x).unwrap();
        for k in (0..n).step_by(n / 37) {
            assert!((y[k] - (0..n).map(|j| entry(k, j, n) * x[j]).sum::<f64>()).abs() < 1e-12, "{n}: {k}");
        }
    }
}

#[test]
fn stft_matches_its_definition_and_is_tight() {
    type Taper = fn(f64) -> f64;
    let tapers: [(&str, Taper); 4] = [
        ("hann", |t| 0.5 - 0.5 * (2.0 * PI * t).cos()),
        ("sine", |t| (PI * t).sin()),
        ("hamming", |t| 0.54 - 0.46 * (2.0 * PI * t).cos()),
        ("rectangular", |_| 1.0),
    ];
    for (name, taper) in tapers {
        for (len, frame, hop) in [(1_usize, 1, 1), (3, 8, 2), (20, 8, 4), (23, 7, 3), (17, 5, 5)] {
            let count = (len + frame - hop).div_ceil(hop);
            let mut twin = Twin::from_shape_fn((count * frame, len), |(row, sample)| {
                let place = (sample + frame - hop).checked_sub(row / frame * hop).filter(|&k| k < frame);
                place.map_or(Complex64::ZERO, |k| {
                    let turns = (k * row % frame) as f64 / frame as f64;
                    Complex64::from_polar(taper((k as f64 + 0.5) / frame as f64), -2.0 * PI * turns)
                })
            });
            for mut column in twin.columns_mut() {
                let norm = column.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
                column.mapv_inplace(|value| value / norm);
            }
            let operator = stft(&[2, len], frame, hop, name).unwrap();
            assert_eq!(operator.output_shape(), [2, count, frame]);
            check(&format!("stft {name} {len}"), &operator, &kron(&Twin::eye(2), &twin));
            check("stft and back", &operator.adjoint().product(&operator).unwrap(), &Twin::eye(2 * len));
        }
    }
}
