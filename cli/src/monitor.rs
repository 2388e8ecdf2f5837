//! Watches a running solve: the progress bar, Ctrl-C, and the history of the gap.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use ssnal::Progress;

use crate::console::short;
use crate::files::Output;

/// The status that shells give a process ended by Ctrl-C.
const ABANDONED: i32 = 130;
const BAR_STEPS: u64 = 1000;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Clones share one bar and one history.
#[derive(Clone)]
pub struct Monitor {
    bar: ProgressBar,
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
                    std::process::exit(ABANDONED);
                }
            })
        })?;
        let style = ProgressStyle::with_template("{elapsed:>4} [{bar:30}] {wide_msg}")?.progress_chars("=> ");
        let bar = ProgressBar::new(BAR_STEPS).with_style(style);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Ok(Self { bar, tol, history: keep_history.then(Arc::default) })
    }

    /// The solver's callback. The bar shows how far the gap has come, on a logarithmic scale.
    pub fn observe(&self, progress: &Progress) -> ControlFlow<()> {
        if progress.gap.is_finite() {
            if let Some(history) = &self.history {
                history.lock().unwrap_or_else(PoisonError::into_inner).push(*progress);
            }
            if !self.bar.is_hidden() {
                let share = (progress.gap.ln() / self.tol.ln()).clamp(0.0, 1.0);
                self.bar.set_position((share * BAR_STEPS as f64) as u64);
                self.bar.set_message(format!(
                    "gap {}, {} applications",
                    short(progress.gap, 2),
                    progress.applications
                ));
            }
        }
        if INTERRUPTED.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Clears the bar and returns the history.
    pub fn finish(self) -> Vec<Progress> {
        self.bar.finish_and_clear();
        let take = |history: Arc<Mutex<_>>| {
            std::mem::take(&mut *history.lock().unwrap_or_else(PoisonError::into_inner))
        };
        self.history.map(take).unwrap_or_default()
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
