//! The D-step: the best atoms for fixed activations, from Φ and Ψ alone.

mod blockwise;
mod least_squares;
mod paper;
mod quadratic;
mod statistics;
mod sums;
mod taper;

pub(crate) use blockwise::update_blockwise;
pub(crate) use least_squares::{refit_patterns, refit_waves};
pub(crate) use paper::update_by_gradient;
pub(crate) use quadratic::Quadratic;
pub use statistics::Statistics;
pub(crate) use taper::Taper;
