//! From atoms and activations to results: events, what to subtract, dipoles, and groups of atoms.

mod cluster;
mod detections;
mod dipoles;
mod events;
mod floors;
mod groups;
mod patterns;
mod removal;
mod shifts;

pub use cluster::{Clusters, cluster};
pub use detections::{Detection, Families, Gallery, frequencies, gallery, spatial_filters};
pub use dipoles::{BRAIN, fit_dipoles, sphere_potentials};
pub use events::Event;
pub(crate) use events::{EXAMPLES, examples};
pub(crate) use floors::event_floors;
pub use groups::Candidates;
pub(crate) use patterns::Patterns;
pub use removal::{Removal, removal};
pub use shifts::{Block, rearranged_counts};
