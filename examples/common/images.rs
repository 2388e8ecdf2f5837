//! A test image, and pictures of images.

use ndarray::{Array2, ArrayD, s};

use super::{Outcome, relative_error, write_picture};

/// A pixel's place, from −1 to 1 across an image of this side.
pub fn place(index: usize, side: usize) -> f64 {
    (2 * index + 1) as f64 / side as f64 - 1.0
}

/// A head-like phantom of ellipses, with values from 0 to 1.
pub fn phantom(side: usize) -> ArrayD<f64> {
    // Each has a contrast, a centre (down, across), two half-axes and a turn.
    const ELLIPSES: [[f64; 6]; 8] = [
        [1.0, 0.0, 0.0, 0.9, 0.72, 0.0],
        [-0.65, 0.01, 0.0, 0.84, 0.66, 0.0],
        [-0.25, -0.05, 0.24, 0.33, 0.11, -0.3],
        [-0.25, -0.05, -0.24, 0.38, 0.14, 0.3],
        [0.2, -0.5, 0.0, 0.17, 0.2, 0.0],
        [0.3, 0.55, -0.15, 0.04, 0.07, 0.0],
        [0.3, 0.57, 0.02, 0.03, 0.03, 0.0],
        [0.3, 0.55, 0.15, 0.06, 0.03, 0.0],
    ];
    ArrayD::from_shape_fn(vec![side, side], |index| {
        let contrast = |&[contrast, down, across, long, short, turn]: &[f64; 6]| {
            let (y, x, (sin, cos)) =
                (place(index[0], side) - down, place(index[1], side) - across, turn.sin_cos());
            if ((y * cos + x * sin) / long).hypot((x * cos - y * sin) / short) <= 1.0 {
                contrast
            } else {
                0.0
            }
        };
        ELLIPSES.iter().map(contrast).sum()
    })
}

/// Prints each image's error against the first, which is the truth, and draws them all.
pub fn compare(name: &str, images: &[(&str, &ArrayD<f64>)]) -> Outcome {
    let truth: Vec<_> = images[0].1.iter().copied().collect();
    for (label, image) in &images[1..] {
        println!("{label:25}  relative error {:.3}", relative_error(*image, &truth));
    }
    write_images(name, images)
}

/// Draws square images side by side at one size, from black at 0 to white at 1, and prints their labels.
pub fn write_images(name: &str, images: &[(&str, &ArrayD<f64>)]) -> Outcome {
    const SIDE: usize = 512;
    const DIVIDER: usize = 8;
    let mut pixels = Array2::from_elem((SIDE, images.len() * (SIDE + DIVIDER) - DIVIDER), [255; 3]);
    for (panel, (_, image)) in images.iter().enumerate() {
        let (left, side) = (panel * (SIDE + DIVIDER), image.shape()[0]);
        for ((y, x), pixel) in pixels.slice_mut(s![.., left..left + SIDE]).indexed_iter_mut() {
            *pixel = [(255.0 * image[[y * side / SIDE, x * side / SIDE]]) as u8; 3];
        }
    }
    println!("from the left: {}", images.iter().map(|image| image.0).collect::<Vec<_>>().join(", "));
    write_picture(name, &pixels)
}
