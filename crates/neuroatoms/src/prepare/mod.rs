//! From a recording to the signal that atoms are sought in: scale, artefacts, whitening.

mod artefacts;
mod levels;
mod whiten;

pub(crate) use artefacts::find_artefacts;
pub(crate) use levels::{Levels, energy};
pub(crate) use whiten::whitened_view;
