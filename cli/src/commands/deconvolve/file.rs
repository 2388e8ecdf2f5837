//! Deconvolves one file.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::Value;
use ssnal::{Settings, Status};

use super::Arguments;
use super::axes::Blur;
use super::excerpt::Excerpt;
use super::report::Frames;
use crate::commands::psf::{Model, Source};
use crate::commands::run::add_resources;
use crate::console::{say, short};
use crate::files::{ArrayOutput, Selection, Spill, read_array};
use crate::monitor::{Abandoned, Monitor};
use crate::preview;

/// An array of more values than this stays on disk: without a memory limit, and with one. The second does not
/// grow with the limit, or the least limit that a refusal names would not do.
const MOST_LOADED: (usize, usize) = (1 << 24, 1 << 14);

pub struct Job {
    pub image: PathBuf,
    pub output: PathBuf,
    pub preview: Option<PathBuf>,
}

pub struct Done {
    pub report: Value,
    pub status: Status,
    pub gap: f64,
}

/// What the files of one command share.
pub struct Command<'a> {
    pub arguments: &'a Arguments,
    pub models: &'a [Model],
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    /// Whether there is a rerun to finish what Ctrl-C leaves, so that nothing unfinished should be written.
    pub is_batch: bool,
}

impl Command<'_> {
    pub fn deconvolve(&self, job: &Job) -> Result<Done> {
        let Self { arguments, monitor, .. } = self;
        let mut taken = vec![job.image.clone()];
        taken.extend(arguments.psf.iter().filter_map(Source::path).chain(arguments.model.files()).cloned());
        let output = ArrayOutput::prepare(&job.output, &taken)?;
        taken.push(job.output.clone());
        let preview_output = job.preview.as_deref().map(|path| preview::prepare(path, &taken)).transpose()?;

        let most_loaded = if arguments.memory_limit.is_some() { MOST_LOADED.1 } else { MOST_LOADED.0 };
        let spill = Some(Spill { most_loaded, folder: output.folder().into() });
        let image =
            read_array(&job.image, &Selection { spill, ..arguments.selection.clone() })?.into_dense()?;
        image.notes.iter().for_each(|note| say("note", note));
        let stored_shape = image.shape.clone();
        let mut image = image.squeezed();
        let blur = Blur::fit(&mut image, self.models, &arguments.psf_flags)?;
        let deconvolution = arguments.model.deconvolution(&blur, &image.axes)?;
        let deconvolution =
            arguments.memory_limit.into_iter().fold(deconvolution, ssnal::Deconvolution::memory_limit);
        output.check_fits(&image.blank(&image.shape).unsqueezed(&stored_shape))?;
        image.check_real().with_context(|| job.image.display().to_string())?;
        let mut scene = output.room_for(&image, &blur.separate_axes)?;
        let mut excerpt =
            preview_output.as_ref().map(|_| Excerpt::new(&image, &blur.separate_axes)).transpose()?;

        let (start, len) = (Instant::now(), image.shape.iter().product::<usize>());
        let frame_len = len / blur.separate_axes.iter().map(|&axis| image.shape[axis]).product::<usize>();
        let is_large = len > MOST_LOADED.0;
        let check_going = || if monitor.is_interrupted() { Err(Abandoned) } else { Ok(()) };
        check_going()?;
        monitor.advance(0.0, if is_large { 0.0 } else { frame_len as f64 / len as f64 });
        let write = |piece: ssnal::Piece| {
            // The best result so far would be mostly empty.
            if self.is_batch || is_large || piece.image.len() < frame_len {
                check_going()?;
            }
            excerpt.iter_mut().for_each(|excerpt| excerpt.take(&piece));
            let share = piece.image.len() as f64 / len as f64;
            monitor.advance(share, share);
            scene.assign(&piece.window, &piece.image)
        };
        let frames = deconvolution.solve_in_pieces(
            &image.shape,
            |window| image.window(window),
            write,
            self.settings,
        )?;
        let seconds = start.elapsed().as_secs_f64();
        let (axes, aspect) =
            (image.axes.clone(), image.calibration.z.zip(image.calibration.x).map(|(z, x)| z / x));
        drop(image);

        output.write(&scene.unsqueezed(&stored_shape))?.iter().for_each(|note| say("note", note));
        let frames =
            Frames { axes: &axes, separate_axes: &blur.separate_axes, model: &arguments.model, all: &frames };
        frames.remark();
        if let Some((output, excerpt)) = preview_output.zip(excerpt) {
            let crop = if excerpt.is_cropped { "; the middle of the data is shown" } else { "" };
            let caption = format!("{} after {} s{crop}", frames.status(), short(seconds, 2));
            let shown = frames.shown(&excerpt.arrays);
            let drawn =
                preview::write(&output, &shown, aspect.unwrap_or(1.0), &monitor.take_history(), &caption);
            if let Err(error) = drawn {
                say("warning", format_args!("the result was written, but not its preview: {error:#}"));
            }
        }
        let mut report = frames.report(arguments.json);
        add_resources(&mut report, seconds);
        Ok(Done { report, status: frames.status(), gap: frames.gap() })
    }
}
