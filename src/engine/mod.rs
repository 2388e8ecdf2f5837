//! What runs the methods: the session, the choice between them, and the one judge of when a solve is over.

pub(crate) mod certify;
mod lasso;
pub(crate) mod monitor;
mod schedule;
pub(crate) mod session;
mod terms;
