//! Lets the time limit and the callback stop the work that comes before the certified solve.

use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use crate::{Progress, Settings, Status};

/// The callback is asked at most this often.
const INTERVAL: Duration = Duration::from_millis(50);

pub struct Watch {
    settings: Settings,
    start: Instant,
    /// When the callback was last asked.
    asked: Mutex<Duration>,
    stop: OnceLock<Status>,
}

impl Watch {
    /// The callback of `settings` must go on asking to stop once it has.
    pub fn new(settings: Settings) -> Self {
        Self { settings, start: Instant::now(), asked: Mutex::default(), stop: OnceLock::new() }
    }

    /// With at most this many bytes for cached columns and factors.
    pub fn with_memory(mut self, bytes: usize) -> Self {
        self.settings.memory_budget = self.settings.memory_budget.min(bytes);
        self
    }

    pub fn is_stopped(&self) -> bool {
        let elapsed = self.start.elapsed();
        // One thread asks at a time, and the others do not wait for it.
        if let (Some(callback), Ok(mut asked)) = (&self.settings.callback, self.asked.try_lock())
            && (asked.is_zero() || elapsed >= *asked + INTERVAL)
        {
            let (objective, gap) = (f64::INFINITY, f64::INFINITY);
            *asked = elapsed;
            if callback(&Progress { iterations: 0, applications: 0, objective, gap, elapsed }, &[]).is_break()
            {
                self.stop.get_or_init(|| Status::Interrupted);
            }
        }
        if self.settings.time_limit.is_some_and(|limit| elapsed >= limit) {
            self.stop.get_or_init(|| Status::TimeLimit);
        }
        self.stop.get().is_some()
    }

    /// Why [`is_stopped`](Self::is_stopped) has said so, if it has.
    pub fn stopped_by(&self) -> Option<Status> {
        self.stop.get().copied()
    }

    /// The settings, with the time that is left.
    pub fn rest(&self) -> Settings {
        let mut settings = self.settings.clone();
        settings.time_limit = settings.time_limit.map(|limit| limit.saturating_sub(self.start.elapsed()));
        settings
    }
}
