//! Times each operator on one and on two threads, and prints one JSON object per line.
//!
//! `cargo bench -p ssnal-operators -- WORD` runs the rows whose name contains the word.

use std::time::{Duration, Instant};

use ndarray::{ArrayD, Dimension};
use rayon::{ThreadPool, ThreadPoolBuilder};
use ssnal_operators::*;

/// How long each call is repeated. The fastest repeat is reported.
const REPEAT_FOR: Duration = Duration::from_millis(60);
const MIN_REPEATS: usize = 4;

fn random<T: Scalar>(shape: &[usize]) -> ArrayD<T> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut values = vec![T::default(); shape.iter().product()];
    bytemuck::cast_slice_mut(&mut values).fill_with(|| 2.0 * random.f64() - 1.0);
    ArrayD::from_shape_vec(shape, values).expect("the length is that of the shape")
}

fn gaussian(shape: &[usize]) -> ArrayD<f64> {
    let factor = |(&index, &len): (&usize, &usize)| (-(index.abs_diff(len / 2).pow(2) as f64) / 8.0).exp();
    ArrayD::from_shape_fn(shape, |index| index.slice().iter().zip(shape).map(factor).product())
}

fn seconds(pool: &ThreadPool, mut call: impl FnMut() -> Result<(), OperatorError> + Send) -> f64 {
    pool.install(|| {
        let (start, mut best, mut repeats) = (Instant::now(), Duration::MAX, 0);
        while repeats < MIN_REPEATS || start.elapsed() < REPEAT_FOR {
            let before = Instant::now();
            call().expect("a built-in operator does not fail");
            (best, repeats) = (best.min(before.elapsed()), repeats + 1);
        }
        best.as_secs_f64()
    })
}

struct Bench {
    pools: [ThreadPool; 2],
    filter: String,
}

impl Bench {
    /// Prints the seconds of each call as `[one thread, two threads]`, beside the operator's estimates.
    fn row<T: Scalar>(
        &self,
        kind: &str,
        shape: &[usize],
        variant: &str,
        build: impl FnOnce() -> Result<Operator<T>, OperatorError>,
    ) {
        if !format!("{kind} {shape:?} {variant}").contains(&self.filter) {
            return;
        }
        let operator = build().expect("the arguments are valid");
        let [mut x, mut y, mut image] = [operator.input_len(), operator.output_len(), operator.output_len()]
            .map(|len| random::<T>(&[len]).into_raw_vec_and_offset().0);
        let apply = self.pools.each_ref().map(|pool| seconds(pool, || operator.apply(&x, &mut image)));
        let adjoint = self.pools.each_ref().map(|pool| seconds(pool, || operator.apply_adjoint(&y, &mut x)));
        let column =
            seconds(&self.pools[0], || operator.apply_sparse(&[(x.len() / 2, T::from(1.0))], &mut y));
        let cost = operator.cost().expect("a built-in operator has a cost");
        println!(
            "{{\"kind\": {kind:?}, \"shape\": {shape:?}, \"variant\": {variant:?}, \"apply\": {apply:?}, \
             \"adjoint\": {adjoint:?}, \"column\": {column:?}, \"estimated\": {:?}, \"estimated_column\": {:?}}}",
            cost.application * 1e-9,
            cost.column * 1e-9
        );
    }

    fn convolutions(&self) {
        for (shape, width, family, boundary) in [
            (&[8192][..], 129, "random", "periodic"),
            (&[5000], 401, "random", "zero"),
            (&[128, 128], 17, "gaussian", "periodic"),
            (&[128, 128], 9, "random", "periodic"),
            (&[256, 256], 9, "random", "periodic"),
            (&[512, 512], 17, "gaussian", "periodic"),
            (&[512, 512], 5, "random", "zero"),
            (&[512, 512], 63, "random", "periodic"),
            (&[500, 375], 31, "random", "zero"),
            (&[1024, 1024], 17, "gaussian", "periodic"),
            (&[1024, 1024], 63, "random", "periodic"),
            (&[64, 64, 64], 64, "random", "periodic"),
            (&[128, 128, 128], 9, "gaussian", "periodic"),
            (&[128, 128, 128], 31, "random", "periodic"),
        ] {
            let size = vec![width; shape.len()];
            let kernel = if family == "gaussian" { gaussian(&size) } else { random(&size) };
            let variant = format!("{width} {family} {boundary}");
            self.row("convolution", shape, &variant, || convolution(shape, &kernel, boundary.parse()?));
        }
    }

    fn transforms(&self) {
        for (shape, name, levels) in [
            (&[65536][..], "db4", 6),
            (&[64, 64], "db4", 5),
            (&[256, 256], "haar", 5),
            (&[256, 256], "db4", 5),
            (&[512, 512], "db2", 4),
            (&[1024, 1024], "db4", 5),
            (&[128, 128, 128], "db2", 3),
        ] {
            self.row("wavelet", shape, &format!("{name} {levels}"), || wavelet(shape, name, levels));
        }
        for shape in [&[65536][..], &[256, 256], &[500, 375], &[1024, 1024], &[128, 128, 128]] {
            self.row("dct", shape, "", || dct(shape));
        }
        for shape in [&[512, 512][..], &[1024, 1024], &[128, 128, 128]] {
            self.row("fft", shape, "", || fft(shape));
        }
        self.row("windowed_dct", &[14583], "512 256", || windowed_dct(&[14583], 512, 256));
    }

    fn matrices(&self) {
        for (shape, degree) in [
            ([4177, 8], 7),
            ([252, 14], 7),
            ([506, 13], 7),
            ([392, 7], 7),
            ([74, 27], 5),
            ([3107, 6], 9),
            ([186, 60], 4),
        ] {
            self.row("polynomial", &shape, &degree.to_string(), || polynomial(&random(&shape), degree));
        }
        let shape = [3200, 4096];
        self.row("matrix", &shape, "f64", || matrix(&random::<f64>(&shape)));
        self.row("matrix", &shape, "integers", || matrix(&random::<f64>(&shape).round()));
        self.row("mixing", &[256, 256], "3", || mixing(&[256, 256], &random::<f64>(&[3, 3])));
        self.row("restriction", &[65536], "", || {
            restriction::<f64, _>(&random::<f64>(&[65536]).mapv(|v| v > 0.5))
        });
    }
}

fn main() {
    let pools =
        [1, 2].map(|count| ThreadPoolBuilder::new().num_threads(count).build().expect("threads start"));
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with("--")).unwrap_or_default();
    let bench = Bench { pools, filter };
    bench.convolutions();
    bench.transforms();
    bench.matrices();
}
