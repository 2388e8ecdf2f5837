//! The routes to a certified optimum, and the one place that chooses between them (`auto`).

mod auto;
pub(crate) mod certify;
mod column_trials;
mod damping;
mod face_newton;
mod fista;
mod forecast;
mod lagrangian;
mod line_search;
mod momentum;
mod newton;
mod record;
mod restricted;
mod run;
pub(crate) mod session;
mod splitting;
mod stepper;
mod sweeps;
mod tiling;
mod window;
mod windows;
mod working_set;
