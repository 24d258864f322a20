//! Finding a model's atoms in new signals.

use super::{Detector, Model};
use crate::activations::{Activations, Code, rescale};
use crate::collection::{Cache, Collection, Gather};
use crate::encode::{FINAL_SLACK, ZStep};
use crate::error::{Error, Result, ensure};
use crate::prepare::{Levels, find_artefacts};
use crate::runtime::with_threads;
use crate::signals::{Signals, check_lengths};
use crate::update::Quadratic;
use crate::view::{Blanks, Precision, View};

impl Model {
    /// The activations of these atoms in `signals`, on `n_threads` threads or all.
    pub fn transform(&self, signals: &Signals, n_threads: Option<usize>) -> Result<Activations> {
        with_threads(n_threads, || {
            transform(self, &Collection::local(signals, &Cache::default(), &|| false))
                .map(|found| found.0)
        })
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

    /// The activations of the detector's atoms, in the signal that `view` shows.
    pub(crate) fn detect(&self, data: &Collection, view: &View) -> Result<Vec<Code>> {
        let Detector { atoms, lambda, weights, solver, .. } = &self.0.detector;
        if atoms.n_atoms() == 0 {
            return Ok(data.empty_codes());
        }
        let step = ZStep::new(atoms.clone(), *lambda, FINAL_SLACK, solver.method());
        let step = ZStep { weights: weights.clone(), ..step };
        Ok(data.encode(&step, false, view, &data.empty_codes())?.0)
    }

    fn encode(&self, data: &Collection) -> Result<(Activations, Blanks)> {
        let (view, detector) = (self.view(data)?, &self.0.detector);
        let codes = rescale(&self.detect(data, &view)?, |atom| detector.amplitudes[atom]);
        Ok((Activations::of(&detector.atoms, &data.lengths, codes), view.blanks))
    }
}

/// The activations of a model's atoms in a collection, and the artefacts that were set aside.
pub fn transform(model: &Model, data: &Collection) -> Result<(Activations, Blanks)> {
    model.admit(data)?;
    model.encode(data)
}

/// The share of a collection's variance that a model explains, with sensor types on one scale.
pub fn score(model: &Model, data: &Collection) -> Result<f64> {
    let levels = model.admit(data)?;
    if model.0.atoms.n_atoms() == 0 {
        return Ok(0.0);
    }
    let (codes, conditioning) = (model.encode(data)?.0.codes, &model.0.detector.conditioning);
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
