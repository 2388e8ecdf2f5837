//! A small RGB picture with lines and text.

use std::io::Write;

use anyhow::Result;
use font8x8::legacy::BASIC_LEGACY;

pub type Colour = [u8; 3];

/// The side of a letter, in pixels.
pub const LETTER: usize = 8;

pub struct Canvas {
    width: usize,
    pixels: Vec<Colour>,
}

impl Canvas {
    pub fn new(width: usize, height: usize, colour: Colour) -> Self {
        Self { width, pixels: vec![colour; width * height] }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn height(&self) -> usize {
        self.pixels.len() / self.width
    }

    /// Sets a pixel, unless it is off the canvas.
    pub fn set(&mut self, x: usize, y: usize, colour: Colour) {
        if x < self.width && y < self.height() {
            self.pixels[y * self.width + x] = colour;
        }
    }

    pub fn line(&mut self, from: [f64; 2], to: [f64; 2], colour: Colour) {
        let steps = (to[0] - from[0]).abs().max((to[1] - from[1]).abs()).ceil().max(1.0);
        for step in 0..=steps as usize {
            let [x, y] = [0, 1]
                .map(|axis| (from[axis] + (to[axis] - from[axis]) * step as f64 / steps).round() as usize);
            self.set(x, y, colour);
        }
    }

    /// Writes ASCII text from its top left corner.
    pub fn text(&mut self, left: usize, top: usize, text: &str, colour: Colour) {
        for (index, letter) in text.chars().enumerate() {
            for (y, row) in BASIC_LEGACY.get(letter as usize).into_iter().flatten().enumerate() {
                for x in (0..LETTER).filter(|x| row >> x & 1 == 1) {
                    self.set(left + index * LETTER + x, top + y, colour);
                }
            }
        }
    }

    pub fn paste(&mut self, left: usize, top: usize, other: &Self) {
        for (index, &colour) in other.pixels.iter().enumerate() {
            self.set(left + index % other.width, top + index / other.width, colour);
        }
    }

    pub fn write_png(&self, file: impl Write) -> Result<()> {
        let mut encoder = png::Encoder::new(file, self.width as u32, self.height() as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        Ok(writer.finish()?)
    }
}
