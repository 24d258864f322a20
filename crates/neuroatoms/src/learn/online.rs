//! Online learning from running sufficient statistics.

use super::alternate::Penalties;
use super::finish::{Outcome, assemble, sensor_statistics};
use super::{Options, learner};
use crate::collection::Collection;
use crate::encode::FINAL_SLACK;
use crate::error::{Result, ensure, require};
use crate::model::Model;
use crate::update::Quadratic;

/// The model after one more batch. Earlier statistics are weighted by `forgetting`; λ, the scale
/// and the whitening stay those of the first batch.
pub fn partial_fit(
    model: &Model,
    data: &Collection,
    options: &Options,
    forgetting: f64,
) -> Result<Model> {
    require((0.0..=1.0).contains(&forgetting), "forgetting", "between 0 and 1", forgetting)?;
    options.check(data.n_channels)?;
    let (old, detector) = (&model.0, &model.0.detector);
    ensure!(
        (options.n_atoms, options.n_times_atom, options.rank1)
            == (old.atoms.n_atoms(), old.atoms.n_times_atom(), old.atoms.is_rank1()),
        "the number, length or rank of the atoms changed since the last batch; call fit to start anew"
    );
    ensure!(old.atoms.n_atoms() > 0, "the model has no atom to update; call fit");
    let penalties =
        Penalties { lambda: detector.lambda, weights: detector.weights.clone(), anchors: None };
    let levels = model.admit(data)?;
    let learner = learner(data, &levels, model.view(data)?, options)?;
    let batch =
        learner.encode(detector.atoms.clone(), &data.empty_codes(), &penalties, FINAL_SLACK)?;

    let (mut whitened, mut sensors) =
        (old.detector_statistics.clone(), old.sensor_statistics.clone());
    whitened.accumulate(forgetting, &batch.data_term.statistics);
    if let (Some(total), Some(new)) = (&mut sensors, sensor_statistics(&learner, &levels, &batch)?)
    {
        total.accumulate(forgetting, &new);
    }
    let running = Quadratic::new(whitened);
    let mut atoms = learner.update(&running, &batch.atoms)?;
    let most = (0..atoms.n_atoms()).map(|atom| running.activity(atom)).fold(0.0, f64::max);
    let counts = batch.counts();
    let forgotten = |&atom: &usize| counts[atom] == 0 && running.activity(atom) <= 1e-9 * most;
    let unused: Vec<_> = (0..atoms.n_atoms()).filter(forgotten).collect();
    let mut whitened = running.statistics;
    if !unused.is_empty() {
        atoms = atoms
            .replaced(&unused, &learner.worst_explained(Some(&batch), unused.len(), options.seed)?);
        for statistics in sensors.iter_mut().chain([&mut whitened]) {
            unused.iter().for_each(|&atom| statistics.forget(atom));
        }
    }

    let mut point = learner.encode(atoms, &batch.codes, &penalties, FINAL_SLACK)?;
    let unit = detector.conditioning.unit();
    let earlier = old.steps.iter().map(|objective| objective / (unit * unit));
    let steps = earlier.chain([batch.objective_with(&point.atoms), point.objective]).collect();
    point.data_term = Quadratic::new(whitened);
    assemble(&learner, options, Outcome { point, sensors, steps, converged: false, evidence: None })
}
