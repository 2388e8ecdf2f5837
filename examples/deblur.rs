//! Deblurs a simulated two-colour micrograph, with nothing given but the blur.
//!
//! `cargo run --release --example deblur` writes the image before and after to `out/deblur.png`.

use std::error::Error;
use std::f64::consts::TAU;
use std::fs::File;
use std::io::BufWriter;
use std::time::Instant;

use fastrand::Rng;
use ndarray::{Array2, Array3, ArrayD, Axis, Ix3, stack};
use ssnal::operators::{Boundary, convolution};
use ssnal::{Deconvolution, Psf, Settings};

const SIDE: usize = 256;
const CENTRE: f64 = SIDE as f64 / 2.0;
const BLUR: f64 = 2.5;
const BACKGROUND: f64 = 100.0;
const NOISE: f64 = 1.0;
const CHANNELS: [(&str, [f64; 3]); 2] = [("filaments", [0.1, 0.9, 0.85]), ("vesicles", [1.0, 0.4, 0.1])];
const PICTURE: &str = "out/deblur.png";

fn main() -> Result<(), Box<dyn Error>> {
    let mut random = Rng::with_seed(7);
    let truth = [filaments(&mut random), vesicles(&mut random)];
    let psf = Psf::gaussian(&[BLUR, BLUR])?;
    let blur = convolution(&[SIDE, SIDE], psf.values(), Boundary::Symmetric)?;
    let mut record = |scene| {
        blur.apply_array(scene)
            .map(|image| image.mapv(|light| light + BACKGROUND + NOISE * normal(&mut random)))
    };
    let recorded = stack![Axis(0), record(&truth[0])?, record(&truth[1])?];

    let start = Instant::now();
    let result = Deconvolution::new(psf).separate_axes(&[0]).solve(&recorded, &Settings::default())?;
    println!("{} in {:.2} s", result.status, start.elapsed().as_secs_f64());
    for ((name, _), frame) in CHANNELS.iter().zip(&result.frames) {
        println!(
            "{name:9}  noise {:.2} (truly {NOISE})  background {:.1} (truly {BACKGROUND})  prior {}  gap {:.0e}",
            frame.noise,
            frame.background,
            frame.prior.unwrap_or_default(),
            frame.solution.gap
        );
    }
    write_picture([recorded - BACKGROUND, result.image])?;
    println!("before and after: {PICTURE}");
    Ok(())
}

fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
}

/// Adds light at a place between pixels, shared among the four around it.
fn deposit(image: &mut Array2<f64>, [y, x]: [f64; 2], light: f64) {
    for row in [y.floor(), y.floor() + 1.0] {
        for column in [x.floor(), x.floor() + 1.0] {
            if let Some(pixel) =
                image.get_mut([row as usize, column as usize]).filter(|_| row.min(column) >= 0.0)
            {
                *pixel += light * (1.0 - (y - row).abs()) * (1.0 - (x - column).abs());
            }
        }
    }
}

/// Curved threads that spiral out from a ring and leave the field of view.
fn filaments(random: &mut Rng) -> Array2<f64> {
    const COUNT: usize = 44;
    let mut image = Array2::zeros((SIDE, SIDE));
    for thread in 0..COUNT {
        let angle = TAU * (thread as f64 + 0.6 * random.f64()) / COUNT as f64;
        let mut place = [CENTRE + 40.0 * angle.sin(), CENTRE + 40.0 * angle.cos()];
        let (mut heading, mut bend, light) = (angle + 0.6, 0.002, 150.0 + 100.0 * random.f64());
        for _ in 0..random.usize(160..400) {
            deposit(&mut image, place, light);
            bend += 0.0004 * normal(random) - 0.01 * bend;
            heading += bend;
            place = [place[0] + 0.5 * heading.sin(), place[1] + 0.5 * heading.cos()];
        }
    }
    image
}

/// Rings about as wide as the blur, which fills them in, crowded towards the centre.
fn vesicles(random: &mut Rng) -> Array2<f64> {
    let mut image = Array2::zeros((SIDE, SIDE));
    for vesicle in 0..70 {
        // The golden angle keeps neighbours apart.
        let (angle, distance) =
            (2.4 * f64::from(vesicle), 9.0 * f64::from(vesicle).sqrt() + 0.016 * f64::from(vesicle).powi(2));
        let radius = 3.4 + 1.0 * random.f64();
        for turn in (0..40).map(|step| TAU * f64::from(step) / 40.0) {
            let place =
                [distance * angle.sin() + radius * turn.sin(), distance * angle.cos() + radius * turn.cos()];
            deposit(&mut image, place.map(|offset| CENTRE + offset), 60.0 * radius);
        }
    }
    image
}

/// Writes the two images side by side, enlarged, with each channel scaled to its own bright end.
fn write_picture(images: [ArrayD<f64>; 2]) -> Result<(), Box<dyn Error>> {
    const ZOOM: usize = 2;
    const DIVIDER: usize = 8;
    let mut picture = Array3::from_elem((ZOOM * SIDE, 2 * ZOOM * SIDE + DIVIDER, 3), u8::MAX);
    for (panel, image) in images.into_iter().enumerate() {
        let image = image.into_dimensionality::<Ix3>()?;
        let bright = [0, 1].map(|channel| {
            let mut levels: Vec<f64> = image.index_axis(Axis(0), channel).iter().copied().collect();
            *levels.select_nth_unstable_by(SIDE * SIDE * 995 / 1000, f64::total_cmp).1
        });
        for (y, x, primary) in ndarray::indices((ZOOM * SIDE, ZOOM * SIDE, 3)) {
            let glow = |channel: usize| {
                image[[channel, y / ZOOM, x / ZOOM]] / bright[channel] * CHANNELS[channel].1[primary]
            };
            picture[[y, x + panel * (ZOOM * SIDE + DIVIDER), primary]] = (255.0 * (glow(0) + glow(1))) as u8;
        }
    }
    std::fs::create_dir_all("out")?;
    let (height, width, _) = picture.dim();
    let mut encoder = png::Encoder::new(BufWriter::new(File::create(PICTURE)?), width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&picture.into_raw_vec_and_offset().0)?;
    Ok(writer.finish()?)
}
