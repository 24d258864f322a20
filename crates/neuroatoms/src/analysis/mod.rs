//! From atoms and activations to results: events, what to subtract, and groups of atoms.

mod cluster;
mod events;
mod patterns;
mod removal;

pub use cluster::{Clusters, cluster};
pub use events::Event;
pub(crate) use events::{event_floors, examples};
pub(crate) use patterns::Patterns;
pub use removal::{Removal, removal};
