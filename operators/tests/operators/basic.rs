use ndarray::{Array2, ArrayD, Axis, array, linalg::kron, s};
use ssnal_operators::*;

use crate::harness::*;

fn entrywise_operators<T: Scalar>() {
    for shape in [&[1][..], &[7], &[3, 1, 5]] {
        let n = shape.iter().product();
        check("identity", &identity::<T>(shape).unwrap(), &Twin::eye(n));

        let values = random::<T>(shape, 4).reversed_axes();
        let twin = Twin::from_diag(&values.iter().copied().map(complex).collect::<ndarray::Array1<_>>());
        check("diagonal", &diagonal(&values).unwrap(), &twin);

        let picks = [n - 1, 0, n / 2, 0];
        check("selection", &selection::<T>(shape, &picks).unwrap(), &Twin::eye(n).select(Axis(0), &picks));

        let mask = ArrayD::from_shape_vec(shape, (0..n).map(|index| index % 3 == 0).collect()).unwrap();
        let kept: Vec<_> = (0..n).step_by(3).collect();
        check("restriction", &restriction::<T, _>(&mask).unwrap(), &Twin::eye(n).select(Axis(0), &kept));

        let weights = random::<T>(&[2, 3], 5);
        check("mixing", &mixing(shape, &weights).unwrap(), &kron(&twin_of(&weights), &Twin::eye(n)));
    }
}

fn matrices<T: Scalar>() {
    for [m, n] in [[1, 1], [1, 9], [9, 1], [13, 7], [67, 130]] {
        let values = random::<T>(&[m, n], 6);
        check("matrix", &matrix(&values).unwrap(), &twin_of(&values));
        check("transposed view", &matrix(values.t()).unwrap(), &twin_of(&values).reversed_axes());
        let rounded = |round: fn(f64) -> f64| values.mapv(|value| T::from(round(complex(value).re)));
        for narrow in [
            rounded(|v| (127.0 * v).round()),
            rounded(|v| (v as f32).into()),
            rounded(|v| (200.0 * v).round()),
        ] {
            check("narrow matrix", &matrix(&narrow).unwrap(), &twin_of(&narrow));
        }

        let mut places = fastrand::Rng::with_seed(7);
        let triplet = |value| (places.usize(..m), places.usize(..n), value);
        let triplets: Vec<_> = random_vec::<T>(40, 8).into_iter().map(triplet).collect();
        let mut twin = Twin::zeros((m, n));
        triplets.iter().for_each(|&(row, column, value)| twin[[row, column]] += complex(value));
        check("sparse_matrix", &sparse_matrix([m, n], &triplets).unwrap(), &twin);
        check("no triplets", &sparse_matrix::<T>([m, n], &[]).unwrap(), &Twin::zeros((m, n)));
    }
}

#[test]
fn real_and_complex_entrywise_operators() {
    entrywise_operators::<f64>();
    entrywise_operators::<Complex64>();
}

#[test]
fn real_and_complex_matrices() {
    matrices::<f64>();
    matrices::<Complex64>();
}

/// A matrix is stored narrowly only if its very last entry fits too, in whichever order it lies in memory.
#[test]
fn matrices_keep_every_entry_in_every_layout() {
    let integers = random::<f64>(&[261, 2100], 6).mapv(|value| (127.0 * value).round());
    for last in [-128.0, 128.0, 0.5, 0.1, 1e-320, 2_f64.powi(52), -1e300, f64::INFINITY, f64::NAN] {
        let mut values: Array2<f64> = integers.clone().into_dimensionality().unwrap();
        values[[260, 2099]] = last;
        for view in
            [values.view(), values.t(), values.slice(s![..;-2, 1..;2]), values.slice(s![250.., ..;-1])]
        {
            let Ok(operator) = matrix(view) else {
                assert!(!last.is_finite());
                continue;
            };
            let mut column = vec![0.0; view.nrows()];
            for (index, expected) in view.columns().into_iter().enumerate() {
                operator.apply_sparse(&[(index, 1.0)], &mut column).unwrap();
                assert!(last.is_finite() && expected.iter().eq(&column), "{last}, column {index}");
            }
        }
    }
}

#[test]
fn cumsum_runs_over_the_flattened_array() {
    let twin = Twin::from_shape_fn((15, 15), |(i, j)| f64::from(j <= i).into());
    check("cumsum", &cumsum(&[3, 5]).unwrap(), &twin);
}

/// Builds each degree from the last: every monomial times each variable from its last one on.
fn monomial_matrix(table: &Array2<f64>, degree: usize) -> Twin {
    let mut layer = vec![(0, ndarray::Array1::<f64>::ones(table.nrows()))];
    let mut columns = layer.clone();
    for _ in 0..degree {
        layer = layer
            .iter()
            .flat_map(|(last, values)| {
                (*last..table.ncols()).map(move |next| (next, values * &table.column(next)))
            })
            .collect();
        columns.extend(layer.clone());
    }
    Twin::from_shape_fn((table.nrows(), columns.len()), |(row, column)| columns[column].1[row].into())
}

#[test]
fn polynomial_matches_its_matrix() {
    let small = [1, 2, 5].into_iter().flat_map(|variables| (0..8).map(move |degree| (11, variables, degree)));
    for (rows, variables, degree) in
        small.chain([(1, 3, 3), (9, 40, 2), (70, 12, 4), (1003, 4, 7), (2500, 20, 1)])
    {
        let table: Array2<f64> = random(&[rows, variables], 9).into_dimensionality().unwrap();
        let what = format!("polynomial of {rows} × {variables}, degree {degree}");
        check(&what, &polynomial(&table, degree).unwrap(), &monomial_matrix(&table, degree));
    }
}

#[test]
fn polynomial_has_scikit_learns_order() {
    let row = polynomial(&array![[2.0, 3.0]], 3).unwrap().apply_adjoint_array(&[1.0]).unwrap();
    assert_eq!(row.as_slice().unwrap(), [1.0, 2.0, 3.0, 4.0, 6.0, 9.0, 8.0, 12.0, 18.0, 27.0]);
}
