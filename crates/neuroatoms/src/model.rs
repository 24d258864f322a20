//! A fitted model, and its use on new signals.

use std::ops::Range;

use ndarray::Array3;

use crate::activations::{Activations, rescale};
use crate::analysis::{Event, events};
use crate::collection::{Cache, Collection, Encode, Gather};
use crate::dictionary::Dictionary;
use crate::encode::ZStep;
use crate::error::{Error, Result, ensure};
use crate::learn::{FINAL_SLACK, Solver};
use crate::prepare::{Levels, find_artefacts};
use crate::runtime::with_threads;
use crate::signals::{Signals, check_lengths};
use crate::update::{Quadratic, Statistics};
use crate::view::{Conditioning, Precision, View};

/// All that is needed to find a model's atoms in a signal.
#[derive(Clone, Debug)]
pub struct Detector {
    /// The atoms in the conditioned signal.
    pub atoms: Dictionary,
    /// The map to that signal.
    pub conditioning: Conditioning,
    /// λ there.
    pub lambda: f64,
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

/// Everything in a model.
#[derive(Clone, Debug)]
pub struct Parts {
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
    pub artefacts: Vec<(usize, Range<usize>)>,
    /// Running statistics of the conditioned signal, for online learning.
    pub sought: Statistics,
    /// The same for the unwhitened signal, if that differs.
    pub sensors: Option<Statistics>,
}

/// Atoms learnt from a signal, sorted by explained variance.
#[derive(Clone, Debug)]
pub struct Model(pub(crate) Parts);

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

    /// The activations of these atoms in `signals`, on `n_threads` threads or all.
    pub fn transform(&self, signals: &Signals, n_threads: Option<usize>) -> Result<Activations> {
        with_threads(n_threads, || {
            transform(self, &Collection::local(signals, &Cache::default(), &|| false))
        })
    }

    /// One event for each occurrence in `activations`, with neighbouring spikes merged.
    pub fn events(&self, activations: &Activations) -> Result<Vec<Event>> {
        activations.check_atoms(&self.0.atoms)?;
        with_threads(Some(1), || Ok(events(&self.0.detector, &self.0.atoms, &activations.codes)))
    }

    /// The view in which this model's atoms are sought in `data`.
    pub(crate) fn view(&self, data: &Collection) -> Result<View> {
        let Detector { atoms, conditioning, precision, blanks_artefacts, .. } = &self.0.detector;
        let mut view = View::new(conditioning.clone(), *precision);
        if *blanks_artefacts {
            view.blanks = find_artefacts(data, &view, atoms.n_times_atom(), Some(atoms))?;
        }
        Ok(view)
    }

    /// Reads `data` once, and refuses it unless this model can be applied to it.
    pub(crate) fn admit(&self, data: &Collection) -> Result<Levels> {
        self.0.atoms.check_channels(data.n_channels)?;
        check_lengths(&data.lengths, self.0.atoms.n_times_atom())?;
        let levels = Levels::of(data)?;
        let n_samples = data.n_channels * data.lengths.iter().sum::<usize>();
        let ratio = (levels.energy(&self.0.detector.conditioning.gains) / n_samples as f64).sqrt();
        ensure!(
            ratio < 1e5,
            "the signal is {ratio:.0e} times the size of the one that was fitted; give it in the same units"
        );
        Ok(levels)
    }

    fn encode(&self, data: &Collection) -> Result<Activations> {
        let Detector { atoms, lambda, solver, amplitudes, .. } = &self.0.detector;
        let step = ZStep {
            atoms: atoms.clone(),
            lambda: *lambda,
            slack: FINAL_SLACK * lambda,
            method: solver.method(),
        };
        let (codes, _) = data.ask(
            &Encode { step, with_statistics: false },
            &self.view(data)?,
            &data.empty_codes(),
        )?;
        Ok(Activations::of(atoms, &data.lengths, rescale(&codes, |atom| amplitudes[atom])))
    }
}

/// The activations of a model's atoms in a collection.
pub fn transform(model: &Model, data: &Collection) -> Result<Activations> {
    model.admit(data)?;
    model.encode(data)
}

/// The share of a collection's variance that a model explains, with sensor types on one scale.
pub fn score(model: &Model, data: &Collection) -> Result<f64> {
    let levels = model.admit(data)?;
    let (codes, conditioning) = (model.encode(data)?.codes, &model.0.detector.conditioning);
    let mut atoms = model.0.atoms.clone();
    atoms.scale_channels(|channel| conditioning.gains[channel]);
    let mut statistics = data.ask(
        &Gather::new(&atoms, 0),
        &View::new(conditioning.sensors(), Precision::Double),
        &codes,
    )?;
    statistics.energy = levels.energy(&conditioning.gains);
    if conditioning.projection.is_some() {
        statistics.absorb_offsets(&codes, &data.lengths, &levels.means(&conditioning.gains));
    }
    let energy = statistics.energy;
    if energy <= 0.0 {
        return Err(Error::Flat);
    }
    Ok(1.0 - 2.0 * Quadratic::new(statistics).cost(&atoms) / energy)
}

impl Parts {
    /// Takes a model apart.
    pub fn of(model: Model) -> Self {
        model.0
    }

    /// The model, if the parts fit together. They may come from a damaged file.
    pub fn assemble(self) -> Result<Model> {
        let Self { atoms, detector, .. } = &self;
        let Conditioning { gains, filter, projection } = &detector.conditioning;
        let (n_atoms, n_channels, length) =
            (atoms.n_atoms(), atoms.n_channels(), atoms.n_times_atom());
        let n_sought = detector.conditioning.n_outputs();
        let sane = |value: &f64| value.abs() < 1e150;
        let moderate = |value: &f64| value.abs() < 1e12;
        let sizes = |values: &[f64], count: usize| {
            values.len() == count && values.iter().all(|value| sane(value) && *value >= 0.0)
        };
        let fits = |statistics: &Statistics, n_channels: usize| {
            (statistics.phi.dim(), statistics.psi.dim())
                == ((n_atoms, n_channels, length), (n_atoms, n_atoms, length))
                && statistics.phi.is_standard_layout()
                && statistics.psi.is_standard_layout()
                && statistics
                    .phi
                    .iter()
                    .chain(&statistics.psi)
                    .chain([&statistics.energy])
                    .all(sane)
        };
        let checks = [
            ("gains", sizes(gains, n_channels) && gains.iter().any(|&gain| gain > 0.0)),
            (
                "filter",
                filter.len() == projection.as_ref().map_or(0, |_| 4 * length + 1)
                    && filter.iter().all(moderate),
            ),
            (
                "projection",
                projection
                    .as_ref()
                    .is_none_or(|rows| rows.ncols() == n_channels && rows.iter().all(moderate)),
            ),
            (
                "detector",
                (
                    detector.atoms.n_atoms(),
                    detector.atoms.n_channels(),
                    detector.atoms.n_times_atom(),
                ) == (n_atoms, n_sought, length)
                    && detector.atoms.is_rank1() == atoms.is_rank1()
                    && detector
                        .atoms
                        .clone()
                        .normalize()
                        .iter()
                        .all(|norm| (norm - 1.0).abs() < 1e-6),
            ),
            ("lambda", detector.lambda > 0.0 && sane(&detector.lambda)),
            ("amplitudes", sizes(&detector.amplitudes, n_atoms)),
            ("event_floors", sizes(&detector.event_floors, n_atoms)),
            ("activations", self.activations.n_atoms == n_atoms),
            (
                "steps",
                self.steps.len() % 2 == 1 && self.steps.iter().all(|value| value.is_finite()),
            ),
            ("explained", self.explained.len() == n_atoms && self.explained.iter().all(sane)),
            (
                "origins",
                self.origins.len() == n_atoms
                    && (0..n_atoms).all(|atom| self.origins.contains(&atom)),
            ),
            (
                "examples",
                (self.examples.dim().0, self.examples.dim().2) == (n_atoms, length)
                    && self.examples.iter().all(sane),
            ),
            ("statistics", fits(&self.sought, n_sought)),
            (
                "sensor statistics",
                self.sensors.as_ref().map_or(projection.is_none(), |sensors| {
                    projection.is_some() && fits(sensors, n_channels)
                }),
            ),
        ];
        match checks.iter().find(|check| !check.1) {
            Some((name, _)) => {
                Err(Error::Invalid(format!("the model's {name} and its atoms do not fit together")))
            }
            None => Ok(Model(self)),
        }
    }
}
