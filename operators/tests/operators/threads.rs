//! Operators large enough to use threads: same results, no allocation, and safe to share.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use ndarray::ArrayD;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use ssnal_operators::*;

use crate::harness::*;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn threads(count: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(count).build().unwrap()
}

/// The real part of `AᴴA`, by its two halves plus by `apply_normal`.
fn real_part(operator: Result<Operator<Complex64>, OperatorError>) -> Result<Operator, OperatorError> {
    let operator = operator?.real_input();
    operator.adjoint().product(&operator)?.sum(&operator.normal())
}

fn large_operators() -> Vec<Operator> {
    let values = |shape: &[usize]| random::<f64>(shape, 14);
    let blur = |shape: &[usize], kernel: &ArrayD<f64>, boundary| convolution(shape, kernel, boundary);
    let measure =
        fft(&[150, 7, 90]).unwrap().product(&wavelet(&[150, 7, 90], "db2", 2).unwrap().to_complex());
    let triplets: Vec<_> = (0..300_000).map(|k| (k % 1001, k % 777, 1e-3)).collect();
    let (short, long) = (dct(&[30]).unwrap(), cumsum(&[50]).unwrap());
    [
        blur(&[401, 403], &values(&[3, 4]), Boundary::Zero),
        blur(&[401, 403], &ArrayD::ones(vec![9, 9]), Boundary::Symmetric),
        blur(&[300, 256], &values(&[40, 41]), Boundary::Periodic),
        blur(&[48, 40, 50], &values(&[20, 20, 20]), Boundary::Zero),
        blur(&[48, 40, 70], &ArrayD::ones(vec![5, 5, 5]), Boundary::Periodic),
        blur(&[200_001], &values(&[15]), Boundary::Periodic),
        blur(&[50_001], &values(&[2000]), Boundary::Zero),
        dct(&[300, 301]),
        dct(&[1 << 16]),
        wavelet(&[701, 803], "sym4", 3),
        wavelet(&[61, 50, 63], "haar", 3),
        stationary_wavelet(&[301, 403], "db2", 2),
        stationary_wavelet(&[41, 50, 33], "haar", 3),
        gradient(&[701, 803], &[]),
        hessian(&[61, 50, 63], &[1.0, 2.0, 3.0]),
        radon(&[150, 161], &random_vec(50, 4), 200),
        fan_beam(&[5, 60, 61], &random_vec(41, 4), 90, 100.0, 50.0, 1.5),
        varying_convolution(&[200, 190], &values(&[3, 4, 15, 16]), Boundary::Symmetric),
        hadamard(&[512, 1024]),
        binning(&[900, 1000], &[3, 2]),
        crop(&[1200, 1000], &[3, 2], &[0, 7]),
        random_permutation(&[400_000], 1),
        sign_matrix([1001, 2050], 2),
        gaussian_matrix([401, 1100], 3),
        real_part(stft(&[100_001], 256, 64, "hann")),
        real_part(fft_along(&[3, 150, 301], &[1, 2], true)),
        real_part(coil_maps(&random::<Complex64>(&[3, 300, 401], 4))),
        real_part(nufft(&[20_001], &values(&[30_000]), 1e-6)),
        real_part(nufft(&[2, 100, 121], &values(&[20_000, 2]), 1e-4)),
        real_part(nufft(&[20, 25, 30], &values(&[9000, 3]), 1e-9)),
        windowed_dct(&[100_000], 256, 100),
        mixing(&[200_000], &values(&[3, 2])),
        matrix(&values(&[803, 901])),
        sparse_matrix([1001, 777], &triplets),
        polynomial(&values(&[2001, 6]), 7),
        polynomial(&values(&[50, 40]), 4),
        diagonal(&values(&[500_000])),
        selection(&[400_000], &(0..400_000).step_by(2).collect::<Vec<_>>()),
        kronecker(&short, &long),
        hstack(&[long.clone(), long.scale(2.0).unwrap().black_box()]),
        measure.and_then(|measure| measure.real_input().adjoint().product(&measure.real_input())),
    ]
    .map(Result::unwrap)
    .to_vec()
}

/// The arguments and results of one call of each kind.
struct Calls {
    x: Vec<f64>,
    y: Vec<f64>,
    results: [Vec<f64>; 3],
}

impl Calls {
    fn new(operator: &Operator) -> Self {
        let (m, n) = (operator.output_len(), operator.input_len());
        let results = [m, n, m].map(|len| vec![f64::NAN; len]);
        let mut calls = Self { x: random_vec(n, 15), y: random_vec(m, 16), results };
        calls.repeat(operator);
        calls
    }

    fn repeat(&mut self, operator: &Operator) {
        operator.apply(&self.x, &mut self.results[0]).unwrap();
        operator.apply_adjoint(&self.y, &mut self.results[1]).unwrap();
        operator.apply_sparse(&[(1, 2.0), (self.x.len() - 1, 3.0)], &mut self.results[2]).unwrap();
    }
}

#[test]
fn later_calls_allocate_nothing() {
    for pool in [threads(1), threads(3)] {
        let allocations = || pool.broadcast(|_| ALLOCATIONS.get()).iter().sum::<usize>();
        for operator in large_operators() {
            let mut calls = pool.install(|| Calls::new(&operator));
            let before = allocations();
            pool.install(|| calls.repeat(&operator));
            assert_eq!(allocations(), before, "{operator:?}");
        }
    }
}

#[test]
fn threads_agree_with_one_thread_and_may_share_an_operator() {
    let (one, three) = (threads(1), threads(3));
    for operator in large_operators() {
        let [serial, parallel] = [&one, &three].map(|pool| pool.install(|| Calls::new(&operator).results));
        for (serial, parallel) in serial.iter().zip(&parallel) {
            let scale = serial.iter().fold(0.0_f64, |largest, value| largest.max(value.abs()));
            let expected: Vec<_> = serial.iter().map(Complex64::from).collect();
            assert_close(parallel, &expected, scale, &format!("{operator:?}"));
        }
        let same_bits =
            three.install(|| (0..4).into_par_iter().all(|_| Calls::new(&operator).results == parallel));
        assert!(same_bits, "{operator:?}");
        assert!(three.install(|| adjoint_test(&operator)).unwrap() < 1e-12, "{operator:?}");
    }
}
