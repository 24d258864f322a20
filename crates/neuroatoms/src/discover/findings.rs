//! What the search found, and what that says of any atom.

use serde::{Deserialize, Serialize};

use crate::dictionary::Dictionary;
use crate::model::Evidence;
use crate::runtime::map_indices;
use crate::similarity::Shapes;

/// The chance, in pure noise, that any atom is called reliable.
pub(super) const LEVEL: f64 = 0.05;
/// Correlation from which an atom is the one that a half gave.
pub(super) const SAME_SHAPE: f64 = 0.7;

/// The atoms that one half gave.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Witnesses {
    pub atoms: Dictionary,
    /// On the other half, and corrected for the whole search.
    pub p_values: Vec<f64>,
}

impl Witnesses {
    pub fn add(&mut self, more: Self) {
        self.atoms = self.atoms.joined(&more.atoms);
        self.p_values.extend(more.p_values);
    }
}

/// The outcome of a search, in the whitened signal.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Findings {
    pub(super) halves: [Witnesses; 2],
    /// One for each reliable source, by their evidence.
    pub atoms: Dictionary,
}

/// The p-value and the stability of each atom.
pub(super) fn testimony(halves: &[Witnesses; 2], atoms: &Dictionary) -> (Vec<f64>, Vec<f64>) {
    let (shapes, witnesses) =
        (Shapes::new(atoms), halves.each_ref().map(|half| Shapes::new(&half.atoms)));
    let judge = |atom: usize| {
        let (mut p_value, mut stability) = (1.0_f64, 1.0_f64);
        for (half, witnesses) in halves.iter().zip(&witnesses) {
            let alike = shapes.likeness(atom, witnesses, 0.0);
            let same = alike.iter().zip(&half.p_values).filter(|(alike, _)| **alike >= SAME_SHAPE);
            p_value = same.fold(p_value, |least, (_, &own)| least.min(own));
            stability = stability.min(alike.into_iter().fold(0.0, f64::max));
        }
        (p_value, stability)
    };
    map_indices(atoms.n_atoms(), judge).into_iter().unzip()
}

pub(super) fn is_reliable(p_value: f64, stability: f64) -> bool {
    p_value <= LEVEL && stability >= SAME_SHAPE
}

impl Findings {
    /// The evidence for atoms of the signal that was searched.
    pub fn evidence(&self, atoms: &Dictionary) -> Evidence {
        let (p_values, stability) = testimony(&self.halves, atoms);
        let reliable = p_values.iter().zip(&stability).map(|(&p, &s)| is_reliable(p, s)).collect();
        Evidence { p_values, stability, reliable, n_found: Some(self.atoms.n_atoms()) }
    }
}
