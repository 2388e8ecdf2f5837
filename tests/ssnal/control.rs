//! Limits, the callback, warm starts, routes and the rate of convergence.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use ssnal::{BatchItem, Folds, Lambdas, Method, Problem, Progress, Route, Settings, Status};

use crate::black_boxes::tampered;
use crate::case::{Case, Loss, METHODS, assert_near, converged, reals};
use crate::random::{gaussian, gaussian_blur};

fn deconvolution() -> Case {
    Case::new(gaussian_blur(300, 2.0), &mut Rng::with_seed(0))
}

fn recorded(settings: Settings) -> (Settings, Arc<Mutex<Vec<Progress>>>) {
    let record = Arc::new(Mutex::new(Vec::new()));
    let shared = record.clone();
    let settings = settings.callback(move |progress| {
        shared.lock().unwrap().push(*progress);
        ControlFlow::Continue(())
    });
    (settings, record)
}

fn stop_after(iterations: usize) -> Settings {
    Settings::default().callback(move |progress| match progress.iterations >= iterations {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    })
}

fn limits() -> [(Settings, Status); 4] {
    [
        (Settings::default().max_iterations(2), Status::IterationLimit),
        (Settings::default().max_applications(14), Status::ApplicationLimit),
        (Settings::default().time_limit(Duration::ZERO), Status::TimeLimit),
        (stop_after(2), Status::Interrupted),
    ]
}

fn forms(problem: Problem) -> [Problem; 7] {
    let problem = || problem.clone();
    [
        problem().lambda(0.01),
        problem().lambda_ratio(1e-3).debias(true),
        problem().residual_norm(0.9),
        problem().residual_norm(0.0),
        problem().l1_norm(40.0),
        problem().noise(0.01),
        problem().estimate_noise(),
    ]
}

#[test]
fn a_limit_returns_the_best_point_with_its_true_gap() {
    let case = deconvolution();
    for method in METHODS {
        for (settings, status) in limits() {
            let solution = case.problem().lambda_ratio(1e-3).solve(&settings.method(method)).unwrap();
            assert_eq!((solution.status, case.check_certificate(&solution)), (status, Ok(())), "{method:?}");
            assert!(solution.gap > 1e-6 && solution.gap <= 1.0);
            match status {
                Status::ApplicationLimit => assert!(solution.applications <= 14),
                Status::TimeLimit => assert_eq!(solution.iterations, 0),
                _ => assert_eq!(solution.iterations, 2),
            }
            assert!(solution.objective <= 0.5 * case.data.dot(&case.data) * (1.0 + 1e-12));
        }
    }
}

#[test]
fn a_limit_ends_every_task() {
    let (case, lambdas) = (deconvolution(), Lambdas::Geometric { count: 20, smallest_ratio: 1e-3 });
    let problem = case.problem().lambda_ratio(1e-3);
    for (settings, status) in limits() {
        for form in forms(case.problem()) {
            assert_eq!(form.solve(&settings).unwrap().status, status, "{form:?}");
        }
        let path = problem.path(&lambdas, &settings).unwrap();
        assert!(path.len() < 20 && path.last().unwrap().status == status);
        let chosen = problem.cross_validate(&lambdas, Folds::default(), &settings).unwrap();
        assert!(
            chosen.solution.status == status
                && chosen.errors.len() < 20
                && chosen.errors.len() == chosen.lambdas.len()
        );
        let batch = problem.batch(&vec![BatchItem::new(&case.data); 4], &settings).unwrap();
        assert_eq!(batch.iter().map(|solution| solution.status).collect::<Vec<_>>(), [status; 4]);
    }
}

#[test]
fn one_break_stops_the_whole_batch() {
    let (case, calls) = (deconvolution(), AtomicUsize::new(0));
    let settings = Settings::default().callback(move |_| match calls.fetch_add(1, Ordering::Relaxed) {
        1 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    let batch =
        case.problem().lambda_ratio(1e-3).batch(&vec![BatchItem::new(&case.data); 6], &settings).unwrap();
    assert!(batch.iter().all(|solution| solution.status == Status::Interrupted));
}

#[test]
fn every_call_is_counted_and_kept_within_the_limit() {
    let (case, calls) = (Case::seeded(0), Arc::new(AtomicUsize::new(0)));
    let shared = calls.clone();
    let operator = tampered(case.operator.clone(), move |_, _, _| {
        shared.fetch_add(1, Ordering::Relaxed);
        Ok(())
    });
    let (problem, lambdas) =
        (Problem::new(operator, &case.data), Lambdas::Geometric { count: 8, smallest_ratio: 0.01 });
    let unpenalised = problem.clone().weights(&(0..60).map(f64::from).collect::<Vec<_>>());
    for limit in (6..60).chain([150, 400, usize::MAX]) {
        for settings in METHODS.map(|method| Settings::default().method(method).max_applications(limit)) {
            let assert_counted = |reported: usize, what: &dyn std::fmt::Debug| {
                assert_eq!(reported, calls.swap(0, Ordering::Relaxed), "{what:?}");
                assert!(reported <= limit, "{what:?} took {reported} of {limit} with {settings:?}");
            };
            for form in [forms(problem.clone()), forms(unpenalised.clone())].concat() {
                assert_counted(form.solve(&settings).unwrap().applications, &form);
            }
            assert_counted(
                problem.path(&lambdas, &settings).unwrap().iter().map(|point| point.applications).sum(),
                &lambdas,
            );
        }
    }
    let chosen = problem.cross_validate(&lambdas, Folds::default(), &Settings::default()).unwrap();
    assert_eq!(chosen.solution.applications, calls.load(Ordering::Relaxed));
}

#[test]
fn the_callback_follows_the_solve() {
    let (settings, record) = recorded(Settings::default());
    let solution = converged(deconvolution().problem().lambda_ratio(0.01).solve(&settings));
    let record = record.lock().unwrap();
    assert!(record.is_sorted_by_key(|progress| (
        progress.iterations,
        progress.applications,
        progress.elapsed
    )));
    let last = record.last().unwrap();
    assert_eq!(last.iterations, solution.iterations);
    assert_near([last.objective / solution.objective, last.gap], &[1.0, 0.0], 1e-6);
}

#[test]
fn a_warm_start_at_the_solution_only_certifies_it() {
    let problem = deconvolution().problem().lambda_ratio(0.01);
    let cold = converged(problem.solve(&Settings::default().tol(1e-8)));
    for method in METHODS {
        let warm = converged(problem.clone().x0(&cold.x).solve(&Settings::default().method(method)));
        assert!(warm.x == cold.x && warm.iterations == 0 && warm.applications <= 5);
    }
}

#[test]
fn a_poor_warm_start_is_moved_within_the_constraints_and_forgotten() {
    let case = Case { nonnegative: true, ..Case::seeded(0) };
    let x0: Vec<f64> = (0..60).map(|j| f64::from(j - 30) * 10.0).collect();
    case.assert_solved(&case.problem().x0(&x0).lambda_ratio(0.05));
}

#[test]
fn an_unreachable_tolerance_stalls_promptly() {
    for case in [Case::seeded(0), deconvolution(), Case::seeded(1).with_loss(Loss::Logistic)] {
        for method in METHODS {
            let solve =
                |tol| case.problem().lambda_ratio(0.02).solve(&Settings::default().method(method).tol(tol));
            let (reachable, stalled) = (converged(solve(1e-11)), solve(1e-30).unwrap());
            assert_eq!((stalled.status, case.check_certificate(&stalled)), (Status::Stalled, Ok(())));
            assert!(stalled.gap <= 1e-11, "{method:?}: {:e}", stalled.gap);
            let (taken, usual) = (stalled.applications, reachable.applications);
            assert!(taken <= 4 * usual + 2000, "{method:?}: {taken} applications against {usual}");
        }
    }
    for form in forms(Case::seeded(0).problem()) {
        let solution = form.solve(&Settings::default().tol(1e-30)).unwrap();
        assert!(
            solution.status == Status::Stalled && solution.applications < 50_000,
            "{form:?}: {solution:?}"
        );
    }
}

#[test]
fn eta_tol_is_a_second_rule() {
    let case = Case::seeded(0);
    let solution =
        converged(case.problem().lambda_ratio(0.05).solve(&Settings::default().tol(0.1).eta_tol(1e-10)));
    assert!(solution.eta <= 1e-10 && case.violation(&reals(&solution.x), solution.lambda) < 1e-9);
}

#[test]
fn the_newton_solvers_agree_and_the_memory_budget_chooses_among_them() {
    let rng = &mut Rng::with_seed(0);
    let mut seen = Vec::new();
    for (l2, ratio) in [(0.0, 0.05), (0.1, 1e-3)] {
        let case: Case = Case { l2, ..Case::new(gaussian(rng, 40, 200), rng) };
        let solve =
            |settings: Settings| converged(case.problem().lambda_ratio(ratio).solve(&settings.tol(1e-12)));
        let roomy = solve(Settings::default().method(Method::Ssnal));
        for method in [Method::Ssnal, Method::Auto] {
            let tight = solve(Settings::default().method(method).memory_budget(0));
            assert!(
                !tight
                    .routes
                    .iter()
                    .any(|route| matches!(route, Route::Cholesky | Route::Woodbury | Route::WorkingSet))
            );
            assert_near(tight.x, roomy.x.as_slice().unwrap(), 1e-5);
            seen.extend(tight.routes);
        }
        seen.extend(roomy.routes);
    }
    for route in [Route::Cholesky, Route::Woodbury, Route::ConjugateGradient] {
        assert!(seen.contains(&route), "{route} never ran");
    }
}

#[test]
fn the_outer_steps_converge_superlinearly() {
    let case = Case::seeded(0);
    // Without memory for columns, conjugate gradients solve every Newton system.
    for (memory_budget, route) in [(1 << 20, Route::Woodbury), (0, Route::ConjugateGradient)] {
        let settings = Settings::default().method(Method::Ssnal).tol(1e-12).memory_budget(memory_budget);
        let (settings, record) = recorded(settings);
        let problem = Problem::new(case.operator.black_box(), &case.data).lambda_ratio(0.01);
        let solution = converged(problem.solve(&settings));
        assert!(solution.routes.contains(&route) && (memory_budget > 0 || solution.routes.len() == 2));
        let mut record = record.lock().unwrap().clone();
        record.dedup_by_key(|progress| progress.iterations);
        // A linear rate would take as many steps for each three digits.
        let steps = |from: f64, to: f64| record.iter().filter(|step| (to..from).contains(&step.gap)).count();
        let (early, late) = (steps(1.0, 1e-3), steps(1e-8, 1e-11));
        assert!(2 * late < early && late <= steps(1e-4, 1e-7), "{route}: {record:?}");
        let [.., before, last] = record[..] else { panic!("{record:?}") };
        assert!(last.gap < 0.1 * before.gap, "{route}: {record:?}");
    }
}
