//! From atoms and activations to results: events, and groups of atoms.

mod cluster;
mod events;
mod patterns;

pub use cluster::{Clusters, cluster};
pub use events::Event;
pub(crate) use events::{event_floors, events, examples};
pub(crate) use patterns::Patterns;
