//! The solver's tests, through its public interface.

mod black_boxes;
mod blurs;
mod case;
mod choosing;
mod constrained;
mod control;
mod dense;
mod dense_terms;
mod known_answers;
mod models;
mod properties;
mod random;
mod refusals;
mod sequences;
mod stopping_early;
mod terms;
