//! A problem in plain arrays, which can be handed to the solver and to the dense checks alike.

use bytemuck::{cast_slice, cast_slice_mut, pod_collect_to_vec};
use fastrand::Rng;
use ssnal::ndarray::{Array1, Array2, ArrayD};
use ssnal::operators::Scalar;
use ssnal::{LinearOperator, Method, Operator, Problem, Settings, Solution, Status, losses};

use crate::random::{gaussian, normal, spikes};

pub const METHODS: [Method; 3] = [Method::Auto, Method::Ssnal, Method::Fista];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Squared,
    Huber(f64),
    Logistic,
    PoissonLog,
    Poisson(f64),
}

/// `matrix`, `data` and `linear` are real, with complex values as pairs. Other arrays have one item for each value.
#[derive(Clone, Debug)]
pub struct Case<X: Scalar = f64, Y: Scalar = X> {
    pub operator: Operator<X, Y>,
    pub matrix: Array2<f64>,
    pub data: Array1<f64>,
    pub loss: Loss,
    pub sample_weight: Option<Vec<f64>>,
    pub linear: Option<Vec<f64>>,
    /// Equal within each group.
    pub weights: Option<Vec<f64>>,
    pub normalize: bool,
    pub l2: f64,
    pub groups: Option<Vec<usize>>,
    pub l1_share: f64,
    pub nonnegative: bool,
    pub bounds: Option<(Vec<f64>, Vec<f64>)>,
}

pub fn reals<T: Scalar>(values: &ArrayD<T>) -> Array1<f64> {
    cast_slice(values.as_slice().unwrap()).iter().copied().collect()
}

pub fn norm(v: &Array1<f64>) -> f64 {
    v.dot(v).sqrt()
}

#[track_caller]
pub fn converged<X, Y>(solution: Result<Solution<X, Y>, ssnal::Error>) -> Solution<X, Y> {
    let solution = solution.unwrap();
    assert_eq!(solution.status, Status::Converged, "gap {:e} after {:?}", solution.gap, solution.routes);
    solution
}

#[track_caller]
pub fn assert_near(found: impl IntoIterator<Item = f64>, wanted: &[f64], tolerance: f64) {
    let found: Vec<f64> = found.into_iter().collect();
    let near =
        found.len() == wanted.len() && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "found {found:?}, wanted {wanted:?}");
}

impl Case {
    /// A 30×60 Gaussian Lasso with six spikes and a little noise.
    pub fn seeded(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        Self::new(gaussian(rng, 30, 60), rng)
    }
}

impl<X: Scalar, Y: Scalar> Case<X, Y> {
    /// The Lasso on noisy measurements of a sparse vector.
    pub fn new(operator: Operator<X, Y>, rng: &mut Rng) -> Self {
        let (rows, columns) = (operator.output_len() * Y::PARTS, operator.input_len() * X::PARTS);
        let (mut matrix, mut column) =
            (Array2::zeros((rows, columns)), vec![Y::default(); operator.output_len()]);
        for j in 0..columns {
            let mut unit = vec![X::default(); operator.input_len()];
            cast_slice_mut::<X, f64>(&mut unit)[j] = 1.0;
            operator.apply(&unit, &mut column).unwrap();
            matrix.column_mut(j).assign(&Array1::from(pod_collect_to_vec::<Y, f64>(&column)));
        }
        let truth = Array1::from(spikes(rng, columns, columns.div_ceil(10)));
        Self {
            data: matrix.dot(&truth).mapv(|clean: f64| clean + 0.05 * normal(rng)),
            operator,
            matrix,
            loss: Loss::Squared,
            sample_weight: None,
            linear: None,
            weights: None,
            normalize: false,
            l2: 0.0,
            groups: None,
            l1_share: 0.0,
            nonnegative: false,
            bounds: None,
        }
    }

    /// The same case under another loss, with data that suit it.
    pub fn with_loss(mut self, loss: Loss) -> Self {
        match loss {
            Loss::Squared | Loss::Huber(_) => {}
            Loss::Logistic => self.data.mapv_inplace(f64::signum),
            Loss::PoissonLog | Loss::Poisson(_) => {
                self.data.mapv_inplace(|b| (5.0 * b.abs()).min(50.0).floor())
            }
        }
        self.nonnegative |= matches!(loss, Loss::Poisson(_));
        Self { loss, ..self }
    }

    /// The problem, still without its `λ`.
    pub fn problem(&self) -> Problem<X, Y> {
        let data: Vec<Y> = pod_collect_to_vec(self.data.as_slice().unwrap());
        let mut problem = Problem::new(self.operator.clone(), &data)
            .normalize(self.normalize)
            .l2(self.l2)
            .l1_share(self.l1_share)
            .nonnegative(self.nonnegative);
        if let Some(weights) = &self.sample_weight {
            problem = problem.sample_weight(weights);
        }
        if let Some(linear) = &self.linear {
            problem = problem.linear(&pod_collect_to_vec::<f64, X>(linear));
        }
        if let Some(weights) = &self.weights {
            problem = problem.weights(weights);
        }
        if let Some(labels) = &self.groups {
            problem = problem.groups(labels);
        }
        if let Some((lower, upper)) = &self.bounds {
            problem = problem.lower(lower).upper(upper);
        }
        match self.loss {
            Loss::Squared => problem,
            Loss::Huber(delta) => problem.loss(losses::Huber::new(delta)),
            Loss::Logistic => problem.loss(losses::Logistic::new()),
            Loss::PoissonLog => problem.loss(losses::PoissonLog::new()),
            Loss::Poisson(background) => problem.loss(losses::Poisson::new(background)),
        }
    }

    /// Solves by every method, and checks each result's certificate and optimality conditions.
    #[track_caller]
    pub fn assert_solved(&self, problem: &Problem<X, Y>) {
        for method in METHODS {
            let solution = problem.solve(&Settings::default().tol(1e-9).method(method)).unwrap();
            assert_eq!(solution.status, Status::Converged, "{method:?}: gap {:e}", solution.gap);
            assert_eq!(self.check_certificate(&solution), Ok(()), "{method:?}");
            let violation = self.violation(&reals(&solution.x), solution.lambda);
            assert!(
                violation <= 1e-3 * solution.lambda,
                "{method:?}: optimality is violated by {violation:e}"
            );
            assert!(solution.nnz > 0, "{method:?}: the case is trivial");
        }
    }
}
