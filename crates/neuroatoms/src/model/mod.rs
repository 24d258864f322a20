//! A fitted model. Learning makes one, and analysis reads one.

mod apply;
mod check;

use ndarray::Array3;

pub use apply::{score, transform};

use crate::activations::Activations;
use crate::dictionary::Dictionary;
use crate::encode::Solver;
use crate::update::Statistics;
use crate::view::{Blanks, Conditioning, Precision};

/// All that is needed to find a model's atoms in a signal.
#[derive(Clone, Debug)]
pub struct Detector {
    /// The atoms in the conditioned signal.
    pub atoms: Dictionary,
    /// The map to that signal.
    pub conditioning: Conditioning,
    /// λ there.
    pub lambda: f64,
    /// Each atom's own penalty over λ.
    pub weights: Vec<f64>,
    /// For each atom, the standard deviation of its correlation with the background there.
    /// Empty if that was not measured.
    pub deviations: Vec<f64>,
    /// For each atom, the amplitude in the input's units of a unit activation there.
    pub amplitudes: Vec<f64>,
    /// For each atom, the amplitude below which an occurrence is taken for noise.
    pub event_floors: Vec<f64>,
    /// Whether one-off artefacts are blanked first.
    pub blanks_artefacts: bool,
    /// Precision of the passes.
    pub precision: Precision,
    /// The Z-solver.
    pub solver: Solver,
}

impl Detector {
    pub(crate) fn penalty(&self, atom: usize) -> f64 {
        self.lambda * self.weights[atom]
    }

    /// Where it was not measured, λ is taken for three of them, as the automatic one is.
    pub(crate) fn deviation(&self, atom: usize) -> f64 {
        let lambda = self.penalty(atom);
        self.deviations.get(atom).map_or(lambda / 3.0, |own| own.max(1e-3 * lambda))
    }
}

/// Whether each atom is more than noise.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// That it recurs no more than the spectra explain, corrected for the search.
    /// NaN if the signal is too short to tell.
    pub p_values: Vec<f64>,
    /// Its correlation with what each half of the signal gives alone; the lower of the two.
    pub stability: Vec<f64>,
    /// Whether both suffice.
    pub reliable: Vec<bool>,
    /// How many distinct reliable atoms the search found, which may be more than were asked for.
    /// None if the signal is too short for a search.
    pub n_found: Option<usize>,
}

impl Evidence {
    pub(crate) fn unknown(n_atoms: usize) -> Self {
        let unknown = vec![f64::NAN; n_atoms];
        Self {
            p_values: unknown.clone(),
            stability: unknown,
            reliable: vec![false; n_atoms],
            n_found: None,
        }
    }
}

/// Everything in a model.
#[derive(Clone, Debug)]
pub struct Contents {
    /// The atoms on the input's sensors.
    pub atoms: Dictionary,
    /// How they are found.
    pub detector: Detector,
    /// Their activations in the training signal.
    pub activations: Activations,
    /// The objective after the first Z-step, and then after each D-step and each Z-step.
    pub steps: Vec<f64>,
    /// Whether the tolerance was met.
    pub converged: bool,
    /// Share of variance that each atom explains.
    pub explained: Vec<f64>,
    /// For each atom, its index before they were sorted.
    pub origins: Vec<usize>,
    /// `(K, examples, L)`: the signal at strong occurrences, on the waveform's scale; zero for none.
    pub examples: Array3<f64>,
    /// `(trial, samples)` blanked as one-off artefacts.
    pub artefacts: Blanks,
    /// Running statistics of the conditioned signal, for online learning.
    pub detector_statistics: Statistics,
    /// The same for the unwhitened signal, if that differs.
    pub sensor_statistics: Option<Statistics>,
    /// If the atoms were put to the test.
    pub evidence: Option<Evidence>,
}

/// Atoms learnt from a signal, sorted by explained variance.
#[derive(Clone, Debug)]
pub struct Model(pub(crate) Contents);

impl Model {
    /// The atoms, of unit norm, in the input's own channels and waveforms.
    pub fn atoms(&self) -> &Dictionary {
        &self.0.atoms
    }

    /// Their activations in the signal that was fitted.
    pub fn activations(&self) -> &Activations {
        &self.0.activations
    }

    /// λ, in the data's units.
    pub fn lambda(&self) -> f64 {
        self.0.detector.lambda * self.0.detector.conditioning.unit()
    }

    /// The objective after each iteration.
    pub fn objective(&self) -> Vec<f64> {
        self.0.steps.iter().skip(2).step_by(2).copied().collect()
    }

    /// Whether the fit met its tolerance.
    pub fn converged(&self) -> bool {
        self.0.converged
    }
}
