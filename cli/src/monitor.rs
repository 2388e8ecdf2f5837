//! Watches a running solve: the progress bar, Ctrl-C, and the history of the gap.

use std::fmt;
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use ssnal::Progress;

use crate::console::{keep_clear_of, locked, short};
use crate::files::Output;

/// The status that shells give a process ended by Ctrl-C.
pub const ABANDONED: u8 = 130;
const BAR_STEPS: u64 = 1000;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Ctrl-C came when there was no result worth writing.
#[derive(Debug)]
pub struct Abandoned;

impl fmt::Display for Abandoned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("interrupted before the whole was solved; nothing was written")
    }
}

impl std::error::Error for Abandoned {}

/// How far the work has come.
#[derive(Clone, Copy)]
struct Place {
    /// The files that are done, and all of them.
    files: (usize, usize),
    /// The shares of the present file that are done, and that the present solve stands for.
    shares: (f64, f64),
}

/// Clones share one bar and one history.
#[derive(Clone)]
pub struct Monitor {
    bar: ProgressBar,
    place: Arc<Mutex<Place>>,
    tol: f64,
    history: Option<Arc<Mutex<Vec<Progress>>>>,
}

impl Monitor {
    /// From now on the first Ctrl-C stops the solve, and a second ends the process. The bar is drawn
    /// only if standard error is a terminal.
    pub fn start(tol: f64, keep_history: bool) -> Result<Self> {
        sparing_an_ignored_hang_up(|| {
            ctrlc::set_handler(|| {
                if INTERRUPTED.swap(true, Ordering::Relaxed) {
                    Output::abandon();
                    std::process::exit(ABANDONED.into());
                }
            })
        })?;
        let style =
            ProgressStyle::with_template("{elapsed:>4} [{bar:30}] {prefix}{wide_msg}")?.progress_chars("=> ");
        let bar = ProgressBar::new(BAR_STEPS).with_style(style);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        keep_clear_of(&bar);
        let place = Arc::new(Mutex::new(Place { files: (0, 1), shares: (0.0, 1.0) }));
        Ok(Self { bar, place, tol, history: keep_history.then(Arc::default) })
    }

    pub fn is_interrupted(&self) -> bool {
        INTERRUPTED.load(Ordering::Relaxed)
    }

    pub fn begin_file(&self, done: usize, all: usize) {
        *locked(&self.place) = Place { files: (done, all), shares: (0.0, 0.0) };
        self.bar.set_prefix(format!("file {} of {all}: ", done + 1));
        self.take_history();
        self.show(0.0);
    }

    /// A further share of the file is `done`, and the `next` solve stands for this share.
    pub fn advance(&self, done: f64, next: f64) {
        let mut place = locked(&self.place);
        place.shares = (place.shares.0 + done, next);
    }

    /// `solved` is the share of the present solve.
    fn show(&self, solved: f64) {
        let Place { files, shares } = *locked(&self.place);
        let share = (files.0 as f64 + shares.0 + solved * shares.1) / files.1 as f64;
        self.bar.set_position((share * BAR_STEPS as f64) as u64);
    }

    /// The solver's callback. The bar shows how far the gap has come, on a logarithmic scale.
    pub fn observe(&self, progress: &Progress) -> ControlFlow<()> {
        if progress.gap.is_finite() {
            if let Some(history) = &self.history {
                locked(history).push(*progress);
            }
            if !self.bar.is_hidden() {
                self.show((progress.gap.ln() / self.tol.ln()).clamp(0.0, 1.0));
                self.bar.set_message(format!(
                    "gap {}, {} applications",
                    short(progress.gap, 2),
                    progress.applications
                ));
            }
        }
        if self.is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Clears the bar and returns the history.
    pub fn finish(self) -> Vec<Progress> {
        self.bar.finish_and_clear();
        self.take_history()
    }

    pub fn take_history(&self) -> Vec<Progress> {
        self.history.as_ref().map(|history| std::mem::take(&mut *locked(history))).unwrap_or_default()
    }
}

/// Runs `install`, which takes over the hang-up signal too, and gives that back if `nohup` had it ignored.
#[cfg(unix)]
fn sparing_an_ignored_hang_up<T>(install: impl FnOnce() -> T) -> T {
    // SAFETY: ignoring a signal installs no code of ours, and is all that this does.
    let ignore = || unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    let was_ignored = ignore() == libc::SIG_IGN;
    let installed = install();
    if was_ignored {
        ignore();
    }
    installed
}

#[cfg(not(unix))]
fn sparing_an_ignored_hang_up<T>(install: impl FnOnce() -> T) -> T {
    install()
}

pub fn write_history(output: &Output, history: &[Progress]) -> Result<()> {
    output.write(|file| {
        writeln!(file, "seconds,applications,objective,gap")?;
        for Progress { elapsed, applications, objective, gap, .. } in history {
            writeln!(file, "{},{applications},{objective:?},{gap:?}", elapsed.as_secs_f64())?;
        }
        Ok(())
    })
}
