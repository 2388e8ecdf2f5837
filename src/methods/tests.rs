//! Each method alone, against the Lasso's optimality conditions.

use ndarray::{Array2, Array3, ArrayD, Dimension};
use ssnal_operators::{Boundary, LinearOperator, Operator, convolution, cumsum, hstack, matrix};

use super::face::FaceNewton;
use super::first_order::FirstOrder;
use super::quasi_newton::QuasiNewton;
use super::splitting::Splitting;
use super::ssnal::Ssnal;
use super::windows::Windows;
use super::working_set::WorkingSet;
use super::{Advance, Context, Method};
use crate::math::vector::random;
use crate::model::Point;
use crate::oracle::Counts;
use crate::{Problem, Route, Settings};

const TOL: f64 = 1e-8;

fn random_matrix() -> Operator {
    matrix(&Array2::from_shape_vec((60, 150), random(60 * 150, 1)).unwrap()).unwrap()
}

fn blur(shape: &[usize], width: f64, boundary: Boundary) -> Operator {
    let kernel = ArrayD::from_shape_fn(vec![9; shape.len()], |at| {
        (-0.5 * at.slice().iter().map(|at| at.abs_diff(4).pow(2)).sum::<usize>() as f64 / (width * width))
            .exp()
    });
    convolution(shape, &kernel, boundary).unwrap()
}

/// Lets `work` move `x` from zero on a Lasso whose entries form groups of `group_size`, and checks that it ends at
/// the optimum.
fn check(operator: &Operator, group_size: usize, work: impl FnOnce(&mut Context<'_>, &mut Point)) -> Counts {
    let (mut data, len) = (vec![0.0; operator.output_len()], operator.input_len());
    let truth: Vec<f64> =
        random(len, 2).iter().map(|&value| if value.abs() > 1.66 { value } else { 0.0 }).collect();
    operator.apply(&truth, &mut data).unwrap();
    data.iter_mut().zip(random(operator.output_len(), 3)).for_each(|(datum, noise)| *datum += 0.01 * noise);
    let (problem, labels) =
        (Problem::new(operator.clone(), &data), Vec::from_iter((0..len).map(|i| i / group_size)));
    let problem = if group_size > 1 { problem.groups(&labels) } else { problem };
    let (mut session, model) = problem.session(&Settings::default()).unwrap();
    let (largest, mut point) = session.lambda_max(&model).unwrap();
    let model = model.with_lambda(0.01 * largest);
    work(&mut Context::new(&model, &mut session.oracle, &mut session.probes, TOL, &point), &mut point);

    let (mut residual, mut gradient) = (data.clone(), vec![0.0; len]);
    operator.apply(&point.x, &mut residual).unwrap();
    residual.iter_mut().zip(&data).for_each(|(z, b)| *z = (*z - b) / model.lambda());
    operator.apply_adjoint(&residual, &mut gradient).unwrap();
    let norm = |v: &[f64]| v.iter().map(|v| v * v).sum::<f64>().sqrt();
    for (x, slope) in point.x.chunks(group_size).zip(gradient.chunks(group_size)) {
        let cancels = x.iter().zip(slope).all(|(value, slope)| (value / norm(x) + slope).abs() < 1e-4);
        assert!(cancels || (norm(x) == 0.0 && norm(slope) < 1.0 + 1e-6), "{x:?} has the slope {slope:?}");
    }
    session.oracle.meter.counts
}

fn alone(mut method: impl Method, operator: &Operator, group_size: usize) -> Counts {
    check(operator, group_size, |cx, point| {
        assert!(method.price(cx, point).unwrap().is_some());
        cx.iterate(&mut method, point, 20_000).unwrap();
    })
}

/// For the methods that work on a stencil.
fn alone_on_a_blur(mut method: impl Method, operator: &Operator) -> Counts {
    check(&operator.black_box(), 1, |cx, point| {
        assert!(
            cx.probes.stencil(cx.oracle).unwrap().is_some() && method.price(cx, point).unwrap().is_some()
        );
        cx.iterate(&mut method, point, 2000).unwrap();
    })
}

#[test]
fn first_order_steps() {
    for group_size in [1, 3] {
        for method in [FirstOrder::plain(), FirstOrder::bold()] {
            assert_eq!(alone(method, &random_matrix(), group_size).routes, [Route::FirstOrder]);
        }
    }
}

#[test]
fn quasi_newton_steps() {
    for group_size in [1, 2] {
        let counts = alone(QuasiNewton::default(), &cumsum(&[80]).unwrap().black_box(), group_size);
        assert_eq!(counts.routes, [Route::QuasiNewton]);
    }
}

#[test]
fn quasi_newton_steps_decline_a_flat_spectrum() {
    check(&ssnal_operators::dct(&[256]).unwrap().black_box(), 1, |cx, point| {
        assert_eq!(QuasiNewton::default().price(cx, point).unwrap(), None);
        cx.iterate(&mut FirstOrder::plain(), point, 100).unwrap();
    });
}

#[test]
fn ssnal() {
    for group_size in [1, 3] {
        assert!(alone(Ssnal::default(), &random_matrix(), group_size).routes.contains(&Route::Ssnal));
        assert_eq!(alone(Ssnal::on_columns(), &random_matrix().black_box(), group_size).cg_steps, 0);
    }
}

#[test]
fn ssnal_solves_its_systems_on_a_spectrum_that_is_exact() {
    let counts = alone_on_a_blur(Ssnal::default(), &blur(&[60, 64], 1.3, Boundary::Periodic));
    assert!(
        counts.routes.contains(&Route::Stencil) && counts.applications < 2 * counts.cg_steps,
        "{counts:?}"
    );
}

#[test]
fn the_working_set_pivots_or_sieves() {
    let (operator, inner) = (random_matrix(), || Box::new(Ssnal::default()) as Box<dyn Method>);
    let run = |mut method: WorkingSet, group_size| {
        check(&operator, group_size, |cx, point| cx.iterate(&mut method, point, 200).unwrap()).routes
    };
    assert_eq!(run(WorkingSet::new(inner), 1), [Route::WorkingSet]);
    assert!(run(WorkingSet::new(inner), 3).contains(&Route::Ssnal));
    assert!(run(WorkingSet::around(inner), 1).contains(&Route::Ssnal));
}

#[test]
fn windows() {
    for boundary in [Boundary::Periodic, Boundary::Zero] {
        assert_eq!(
            alone_on_a_blur(Windows::default(), &blur(&[40, 45], 1.2, boundary)).routes,
            [Route::Windows]
        );
    }
}

#[test]
fn windows_on_several_kernels() {
    let parts = [0.8, 1.6].map(|width| blur(&[40, 45], width, Boundary::Periodic));
    let operator = hstack(&parts).unwrap().reshape(&[2, 40, 45], &[40, 45]).unwrap();
    check(&operator.black_box(), 1, |cx, point| {
        let stencil = cx.probes.stencil(cx.oracle).unwrap().unwrap();
        assert!(stencil.is_exact() && !stencil.has_one_layer());
        cx.iterate(&mut Windows::default(), point, 200).unwrap();
    });
}

#[test]
fn windows_on_a_flattened_grid() {
    let volume = convolution(&[12, 20, 24], &Array3::from_elem((3, 3, 3), 1.0), Boundary::Periodic).unwrap();
    for (operator, grid) in [(blur(&[40, 46], 1.2, Boundary::Zero), [1, 40, 46]), (volume, [12, 20, 24])] {
        let flat = operator.reshape(&[operator.input_len()], &[operator.output_len()]).unwrap();
        check(&flat.black_box(), 1, |cx, point| {
            assert_eq!(cx.probes.stencil(cx.oracle).unwrap().unwrap().grid.0, grid);
            cx.iterate(&mut Windows::default(), point, 500).unwrap();
        });
    }
}

#[test]
fn splitting() {
    for boundary in [Boundary::Periodic, Boundary::Symmetric] {
        assert_eq!(
            alone_on_a_blur(Splitting::default(), &blur(&[24, 27], 0.8, boundary)).routes,
            [Route::Splitting]
        );
    }
}

#[test]
fn a_newton_step_finishes_on_the_right_face() {
    check(&random_matrix(), 1, |cx, point| {
        cx.tol = 1e-4;
        cx.iterate(&mut FirstOrder::plain(), point, 20_000).unwrap();
        cx.tol = TOL;
        assert!(cx.gap.estimate > TOL);
        assert_eq!(FaceNewton::default().advance(cx, point).unwrap(), Advance::Moved);
        assert!(cx.model.gap(point).estimate <= TOL);
    });
}
