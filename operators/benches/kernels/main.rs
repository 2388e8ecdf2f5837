//! Times each operator on one and on two threads, and prints one JSON object per line.
//!
//! `cargo bench -p ssnal-operators -- WORD` runs the rows whose name contains the word.

mod libraries;

use std::f64::consts::{PI, SQRT_2};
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
        let mut back = x.clone();
        let normal = seconds(&self.pools[0], || operator.apply_normal(&x, &mut back));
        let cost = operator.cost().unwrap_or(Cost::new(0.0));
        println!(
            "{{\"kind\": {kind:?}, \"shape\": {shape:?}, \"variant\": {variant:?}, \"apply\": {apply:?}, \
             \"adjoint\": {adjoint:?}, \"column\": {column:?}, \"normal\": {normal:?}, \
             \"estimated\": {:?}, \"estimated_column\": {:?}}}",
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
        for shape in [&[256, 256][..], &[512, 512], &[1024, 1024], &[128, 128, 128]] {
            self.row("fft", shape, "", || fft(shape));
        }
        self.row("windowed_dct", &[14583], "512 256", || windowed_dct(&[14583], 512, 256));
    }

    fn stencils(&self) {
        for shape in [&[64, 64][..], &[256, 256], &[1024, 1024], &[128, 128, 128]] {
            self.row("gradient", shape, "", || gradient(shape, &[]));
            self.row("hessian", shape, "", || hessian(shape, &[]));
        }
        for (shape, name) in [(&[256, 256][..], "haar"), (&[256, 256], "db4"), (&[64, 64, 64], "haar")] {
            self.row("stationary_wavelet", shape, &format!("{name} 2"), || {
                stationary_wavelet(shape, name, 2)
            });
        }
    }

    fn scanners(&self) {
        for (shape, views) in
            [(&[128, 128][..], 30), (&[512, 512], 60), (&[256, 256], 360), (&[32, 128, 128], 30)]
        {
            let side = shape[shape.len() - 1] as f64;
            let angles: Vec<_> = (0..views).map(|view| PI * f64::from(view) / f64::from(views)).collect();
            let (bins, variant) = ((SQRT_2 * side).ceil() as usize, views.to_string());
            self.row("radon", shape, &variant, || radon(shape, &angles, bins));
            self.row("fan_beam", shape, &variant, || fan_beam(shape, &angles, bins, 2.0 * side, side, 1.6));
        }
        for (shape, count, accuracies) in [
            (&[65536][..], 65536, &[1e-6][..]),
            (&[256, 256], 32768, &[1e-3, 1e-6, 1e-9, 1e-12]),
            (&[256, 256], 262_144, &[1e-3, 1e-6]),
            (&[1024, 1024], 524_288, &[1e-6]),
            (&[64, 64, 64], 262_144, &[1e-3, 1e-6]),
        ] {
            for &accuracy in accuracies {
                let build = || nufft(shape, &(random::<f64>(&[count, shape.len()]) / 2.0), accuracy);
                self.row("nufft", shape, &format!("{count} {accuracy:e}"), build);
            }
        }
        self.row("coil_maps", &[256, 256], "8", || coil_maps(&random::<Complex64>(&[8, 256, 256])));
    }

    fn sensors(&self) {
        let shape = &[512, 512];
        let kernels = random(&[4, 4, 31, 31]);
        self.row("varying_convolution", shape, "4 31", || {
            varying_convolution(shape, &kernels, Boundary::Zero)
        });
        self.row("hadamard", shape, "", || hadamard(shape));
        self.row("binning", shape, "4", || binning(shape, &[4, 4]));
        self.row("random_permutation", shape, "", || random_permutation::<f64>(shape, 1));
        self.row("stft", &[65536], "1024 256", || stft(&[65536], 1024, 256, "hann"));
        self.row("sign_matrix", &[1024, 4096], "", || sign_matrix([1024, 4096], 1));
        self.row("gaussian_matrix", &[1024, 4096], "", || gaussian_matrix([1024, 4096], 1));
    }

    /// What is written here although a crate could do it, each beside that crate.
    fn libraries(&self) {
        for shape in [&[256, 256][..], &[1024, 1024], &[128, 128, 128]] {
            self.row("fft", shape, "by rustfft", || Ok(libraries::fft(shape)));
            self.row("dct", shape, "by rustdct", || Ok(libraries::dct(shape)));
        }
        let shape = [3200, 4096];
        self.row("matrix", &shape, "f64 by faer", || Ok(libraries::matrix(&random(&shape))));
        self.row("matrix", &shape, "integers by faer", || {
            Ok(libraries::matrix(&random::<f64>(&shape).round()))
        });
        let shape = [20_000, 50_000];
        let triplets = || -> Vec<_> {
            let mut random = fastrand::Rng::with_seed(1);
            (0..1_000_000)
                .map(|_| (random.usize(..shape[0]), random.usize(..shape[1]), random.f64()))
                .collect()
        };
        self.row("sparse_matrix", &shape, "", || sparse_matrix(shape, &triplets()));
        self.row("sparse_matrix", &shape, "by faer", || Ok(libraries::sparse_matrix(shape, &triplets())));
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
    bench.stencils();
    bench.scanners();
    bench.sensors();
    bench.libraries();
}
