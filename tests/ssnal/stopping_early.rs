//! A solve that is cut short returns at least as good an `x` as FISTA would.

use fastrand::Rng;
use ssnal::ndarray::Array1;
use ssnal::operators::{cumsum, dct, diagonal};
use ssnal::{Method, Problem, Settings};

use crate::case::converged;
use crate::random::{measure, normals};

#[test]
fn the_default_is_ahead_of_fista_at_any_limit() {
    let rng = &mut Rng::with_seed(0);
    let gains = Array1::from_iter((0..400).map(|k| 1.0 / f64::from(k + 4).sqrt()));
    let ramp = diagonal(&gains).unwrap().product(&dct(&[400]).unwrap()).unwrap();
    let mixed = cumsum(&[400]).unwrap().product(&dct(&[400]).unwrap()).unwrap();
    for operator in [ramp, mixed] {
        let truth = normals::<f64>(rng, 400);
        let problem =
            Problem::new(operator.black_box(), &measure(rng, &operator, &truth, 0.01)).lambda_ratio(1e-4);
        let optimum = converged(problem.solve(&Settings::default().tol(1e-8))).objective;
        for limit in [80, 160] {
            let [auto, fista] = [Method::Auto, Method::Fista].map(|method| {
                let settings = Settings::default().method(method).max_applications(limit);
                (problem.solve(&settings).unwrap().objective / optimum - 1.0).max(1e-6)
            });
            assert!(auto <= fista, "{auto:e} against {fista:e} after {limit} applications");
        }
    }
}
