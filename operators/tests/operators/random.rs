//! The operators that a seed fixes.

use ssnal_operators::*;

use crate::harness::*;

/// The outputs of SplitMix64, one after another.
fn split_mix(mut state: u64) -> impl FnMut() -> u64 {
    move || {
        state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let steps = [(30, 0xBF58_476D_1CE4_E5B9), (27, 0x94D0_49BB_1331_11EB), (31, 1)];
        steps.iter().fold(state, |z, &(shift, factor)| (z ^ (z >> shift)).wrapping_mul(factor))
    }
}

#[test]
fn sign_matrix_matches_its_twin() {
    assert_eq!(split_mix(0)(), 0xE220_A839_7B1D_CDAF);
    for (m, n) in [(1, 1), (5, 64), (7, 131), (3, 1100)] {
        let (mut next, mut word) = (split_mix(u64::MAX), 0);
        let twin = Twin::from_shape_fn((m, n), |(_, column)| {
            word = if column % 64 == 0 { next() } else { word >> 1 };
            (if word & 1 == 1 { -1.0 } else { 1.0 } / (m as f64).sqrt()).into()
        });
        check(&format!("sign_matrix {m} by {n}"), &sign_matrix([m, n], u64::MAX).unwrap(), &twin);
    }
}

#[test]
fn gaussian_matrix_has_the_normal_quantiles_of_its_bits() {
    let (m, n) = (9, 130);
    let operator = gaussian_matrix([m, n], 7).unwrap();
    let mut twin = Twin::zeros((m, n));
    for (index, mut column) in twin.columns_mut().into_iter().enumerate() {
        let values = written(m, |y| operator.apply_sparse(&[(index, 1.0)], y).unwrap());
        column.iter_mut().zip(values).for_each(|(entry, value)| *entry = value.into());
    }
    check("gaussian_matrix", &operator, &twin);

    let mut next = split_mix(7);
    for row in twin.rows() {
        let words: Vec<_> = (0..48).map(|_| next()).collect();
        for (column, entry) in row.iter().enumerate() {
            let (step, level) = (3.0 * entry.re / 2000.0, (words[column / 4] >> (column % 4 * 16)) as u16);
            let area = (0..2000).map(|k| (-0.5 * ((f64::from(k) + 0.5) * step).powi(2)).exp()).sum::<f64>();
            let probability = 0.5 + area * step / std::f64::consts::TAU.sqrt();
            assert!((probability * 65536.0 - f64::from(level) - 0.5).abs() < 0.01, "{entry} for {level}");
        }
    }
}

#[test]
fn random_permutation_matches_its_twin() {
    let (mut next, mut order) = (split_mix(3), vec![0]);
    for k in 1..35 {
        order.push(k);
        order.swap(k, ((k + 1) as f64 * next() as f64 / 2_f64.powi(64)) as usize);
    }
    let twin = Twin::from_shape_fn((35, 35), |(row, column)| f64::from(order[row] == column).into());
    check("random_permutation", &random_permutation::<f64>(&[5, 7], 3).unwrap(), &twin);
    check("permutation", &permutation::<Complex64>(&[5, 7], &order).unwrap(), &twin);
}
