//! The ways to solve a Newton system, against each other and against their defining equations.

use approx::assert_relative_eq;
use faer::Mat;
use ndarray::{Array1, Array2};
use ssnal_operators::{Boundary, convolution, matrix};

use super::cg::ConjugateGradient;
use super::direction::{on_the_face, on_the_measurements};
use super::pivoting::Pivoting;
use super::preconditioners::{Uniform, best_known};
use super::{System, direct};
use crate::Settings;
use crate::math::vector::{norm_squared, random};
use crate::model::face::Face;
use crate::model::penalties::entrywise::Entry;
use crate::model::penalties::groups::Groups;
use crate::model::penalties::radial::{Profile, Radial};
use crate::model::penalties::{Blocks, Strength};
use crate::oracle::{Oracle, Step};
use crate::probe::Probes;
use crate::probe::columns::Columns;

fn done<T>(step: Step<T>) -> T {
    step.unwrap_or_else(|_| panic!("the step was cut short"))
}

fn random_matrix(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    Array2::from_shape_vec((rows, columns), random(rows * columns, seed)).unwrap()
}

/// The face of a random point under groups of `size`, every third of which is zero.
fn face_with_groups(len: usize, size: usize) -> Face {
    let labels: Vec<usize> = (0..len).map(|i| i / size).collect();
    let profile = Profile { penalty: None, l1_share: 0.0, nonnegative: false };
    let penalty = Radial::new(Groups::from_labels(&labels), vec![1.0; len / size], profile);
    let x: Vec<f64> =
        random(len, 5).iter().zip(&labels).map(|(x, label)| if label % 3 == 0 { 0.0 } else { *x }).collect();
    penalty.face(Strength { lambda: 0.7, l2: 0.1 }, &x)
}

#[test]
fn cholesky_woodbury_and_cg_give_the_same_direction() {
    for (rows, group_size, weighted) in [(9, 1, false), (40, 1, true), (9, 3, true), (40, 2, false)] {
        let mut oracle = Oracle::new(matrix(&random_matrix(rows, 24, 1)).unwrap(), &Settings::default());
        let (face, gradient) = (face_with_groups(24, group_size), random(rows, 2));
        let weights: Vec<f64> = random(rows, 3).iter().map(|w| w.exp()).collect();
        let system = System { face: &face, shift: 0.05, weights: weighted.then_some(&weights) };
        let mut columns = Columns::default();
        done(columns.fetch(&mut oracle, &face.indices));

        let by_rows = direct::cholesky(&mut oracle, &columns, &system, &gradient).unwrap();
        let by_columns = done(direct::woodbury(&mut oracle, &mut columns, &system, &gradient)).unwrap();
        let by_face =
            done(on_the_face(&mut oracle, None, &Uniform { system, gram: 1.0 }, &system, &gradient, 1e-12)).0;
        let by_measurements = done(on_the_measurements(&mut oracle, &system, &gradient, 1e-12));
        let mut pullback = vec![0.0; 24];
        done(oracle.adjoint(&by_rows, &mut pullback));
        assert!(norm_squared(&by_rows) > 1e-6);
        assert_relative_eq!(&by_rows[..], &by_columns[..], epsilon = 1e-9);
        for by_cg in [by_face, by_measurements] {
            assert_relative_eq!(&by_rows[..], &by_cg.direction[..], epsilon = 1e-9);
            assert_relative_eq!(&pullback[..], &by_cg.pullback[..], epsilon = 1e-9);
        }
    }
}

#[test]
fn the_stencil_cuts_cg_steps_on_a_blur() {
    let kernel = Array2::from_shape_fn((13, 13), |(i, j)| {
        (-((i as f64 - 6.0).powi(2) + (j as f64 - 6.0).powi(2)) / 8.0).exp()
    });
    let mut oracle =
        Oracle::new(convolution(&[48, 45], &kernel, Boundary::Periodic).unwrap(), &Settings::default());
    let seeds = random(48 * 45, 4);
    let indices: Vec<usize> =
        (46..48 * 45).filter(|i| [0, 1, 45, 46].iter().any(|back| seeds[i - back] > 1.68)).collect();
    let face = Face { diagonal: vec![0.0; indices.len()], indices, ..Face::default() };
    let system = System { face: &face, shift: 0.0, weights: None };
    let mut probes = Probes::default();
    let mut steps = |probes: &mut Probes, probe_stencil: bool| {
        if probe_stencil {
            assert!(
                done(probes.stencil(&mut oracle))
                    .is_some_and(|stencil| stencil.is_exact() && stencil.periodic)
            );
        }
        let preconditioner = done(best_known(&mut oracle, probes, system));
        let mut cg = ConjugateGradient::new(&mut oracle, system, &*preconditioner, random(face.len(), 6));
        (0..5000).take_while(|_| done(cg.step(&mut oracle)) && norm_squared(&cg.residual) > 1e-10).count()
    };
    let (plain, preconditioned) = (steps(&mut probes, false), steps(&mut probes, true));
    assert!(5 * preconditioned < plain, "{preconditioned} steps against {plain}");
}

#[test]
fn pivoting_ends_where_no_entry_can_improve() {
    // More columns than rows, one of them repeated, and a start whose support is dependent.
    let mut a = random_matrix(12, 30, 7);
    let repeated = a.column(0).to_owned();
    a.column_mut(1).assign(&repeated);
    let (b, start) = (Array1::from(random(12, 8)) * 5.0, Array1::from(random(30, 9)) * 0.1);
    let gram = Mat::from_fn(30, 30, |i, j| a.column(i).dot(&a.column(j)));
    let entry = |j: usize| Entry {
        weight: (j % 4) as f64 * 0.5,
        lower: if j.is_multiple_of(5) { -0.2 } else { f64::NEG_INFINITY },
        upper: 0.6,
    };
    let entries: Vec<Entry> = (0..30).map(entry).collect();
    for l2 in [0.0, 0.3] {
        let gradient = |x: &Array1<f64>| a.t().dot(&(a.dot(x) - &b));
        let mut pivoting = Pivoting::new(
            &gram,
            &entries,
            Strength { lambda: 0.1, l2 },
            start.to_vec(),
            gradient(&start).to_vec(),
        );
        assert!(pivoting.advance(1e-10, 1000));
        let x = Array1::from(pivoting.x);
        for ((&x, slope), entry) in x.iter().zip(gradient(&x) + l2 * &x).zip(&entries) {
            let moved = x - slope;
            let fixed_point = (moved.signum() * (moved.abs() - 0.1 * entry.weight).max(0.0))
                .clamp(entry.lower, entry.upper);
            assert_relative_eq!(x, fixed_point, epsilon = 1e-8);
        }
    }
}
