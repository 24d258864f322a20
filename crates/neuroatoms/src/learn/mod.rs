//! Dictionary learning, from the options to the model.

mod alternate;
mod descent;
mod finish;
mod online;
mod options;
mod penalty;
mod repair;
mod search;
mod start;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::ControlFlow;
use std::time::Duration;

pub use online::partial_fit;
pub use options::{Init, Options, Penalty};

use crate::collection::Collection;
use crate::collection::remote::{pack, unpack};
use crate::dictionary::Dictionary;
use crate::error::{Result, ensure};
use crate::model::Model;
use crate::prepare::{Levels, background_filter, energy, find_artefacts, spatial_projection};
use crate::signals::check_lengths;
use crate::update::Taper;
use crate::view::{Conditioning, Thinning, View};
use alternate::Learner;
use descent::{Descent, Saved};
use search::Search;

/// The automatic start looks at no more than about this many atom lengths of signal.
const SEARCHED_LENGTHS: usize = 4_000;

/// Where a fit has got to.
#[non_exhaustive]
pub struct Progress<'a> {
    /// Iterations done; 0 until the first one ends.
    pub iteration: usize,
    /// The objective, in the data's units.
    pub objective: f64,
    /// The part of this iteration's time that went on the D-step.
    pub update_time: Duration,
    state: Option<(u64, &'a Descent)>,
}

/// Bytes from which a fit can go on as if it had never stopped; none while the start is sought.
pub fn checkpoint(progress: &Progress) -> Option<Vec<u8>> {
    progress.state.map(|(fingerprint, descent)| pack(&(fingerprint, descent.save())))
}

/// Learns a model from a collection, on the present thread pool.
pub fn fit_collection(
    data: &Collection,
    options: &Options,
    resume: Option<&[u8]>,
    mut report: impl FnMut(&Progress) -> ControlFlow<()>,
) -> Result<Model> {
    options.check(data.n_channels)?;
    check_lengths(&data.lengths, options.n_times_atom)?;
    let levels = Levels::of(data)?;
    let view = choose_view(data, &levels, options)?;
    let unit = view.conditioning.unit();
    let learner = learner(data, &levels, view, options)?;
    let rule = match options.penalty {
        Penalty::Absolute(lambda) => Penalty::Absolute(lambda / unit),
        relative => relative,
    };
    let mut report = |objective: f64, update_time, state: Option<(u64, &Descent)>| {
        let iteration = state.map_or(0, |(_, descent)| descent.iterations());
        report(&Progress { iteration, objective: objective * unit * unit, update_time, state })
    };

    let mut hasher = DefaultHasher::new();
    pack(&(options, &data.lengths, &learner.view, learner.energy)).hash(&mut hasher);
    let fingerprint = hasher.finish();
    let mut descent = match resume {
        Some(bytes) => {
            let (saved_for, saved): (u64, Saved) = unpack(bytes, "the checkpoint")?;
            ensure!(
                saved_for == fingerprint,
                "the checkpoint is of other data or other options; resume with the same ones, or start anew"
            );
            Descent::restore(saved)
        }
        None => {
            let heartbeat = |objective| _ = report(objective, Duration::ZERO, None);
            let atoms = start(&learner, &levels, options, rule, heartbeat)?;
            // A greedy start begins with one atom, and λ_max at the start is that atom's.
            let lambda = match (&options.init, rule) {
                (Init::Greedy, Penalty::ShareOfMax(_)) => penalty::choose(
                    &learner,
                    rule,
                    &learner.worst_explained(None, 1, options.seed)?,
                )?,
                _ => penalty::choose(&learner, rule, &atoms)?,
            };
            let descent = Descent::start(&learner, atoms, lambda)?;
            _ = report(descent.point.objective, Duration::ZERO, Some((fingerprint, &descent)));
            descent
        }
    };
    while descent.iterations() < options.max_iter && !descent.history.converged {
        let update_time =
            descent.iterate(&learner, options.tol, descent.iterations() + 1 == options.max_iter)?;
        if report(descent.point.objective, update_time, Some((fingerprint, &descent))).is_break() {
            break;
        }
    }
    descent.finish(&learner)?;
    finish::first_model(learner, &levels, options, descent)
}

fn learner<'a>(
    data: &'a Collection<'a>,
    levels: &Levels,
    view: View,
    options: &Options,
) -> Result<Learner<'a>> {
    let (length, rank1, solver) = (options.n_times_atom, options.rank1, options.solver);
    let energy = energy(data, levels, &view)?;
    Ok(Learner {
        data,
        view,
        energy,
        length,
        rank1,
        solver,
        taper: Taper::new(options.window, length),
    })
}

fn choose_view(data: &Collection, levels: &Levels, options: &Options) -> Result<View> {
    let length = options.n_times_atom;
    let mut view =
        View::new(Conditioning::scaling(levels.gains(&options.sensor_types)?), options.precision);
    if options.whiten {
        view.conditioning.filter = background_filter(data, &view, length)?;
        // An artefact must not shape the covariance either.
        view.blanks = find_artefacts(data, &view, length, None)?;
        view.conditioning.projection = Some(spatial_projection(data, &view, length)?);
        view.blanks.clear();
    }
    if options.blanks_artefacts() {
        view.blanks = find_artefacts(data, &view, length, None)?;
    }
    Ok(view)
}

fn start(
    full: &Learner,
    levels: &Levels,
    options: &Options,
    rule: Penalty,
    heartbeat: impl FnMut(f64),
) -> Result<Dictionary> {
    let (n_atoms, seed) = (options.n_atoms, options.seed);
    match &options.init {
        Init::Chunk => full.chunk_start(n_atoms, seed),
        Init::Greedy => full.greedy_start(n_atoms, rule, seed),
        Init::Random => Ok(full.random_start(n_atoms, seed)),
        Init::Given(atoms) => Ok(full.given_start(atoms)),
        Init::Auto => {
            let n_times: usize = full.data.lengths.iter().sum();
            let stride = (n_times / (SEARCHED_LENGTHS * full.length.max(64))).max(1);
            let mut view = full.view.clone();
            if stride > 1 {
                view.thinning = Thinning { piece: 64 * full.length, stride };
            }
            Search { learner: &learner(full.data, levels, view, options)?, n_atoms, rule, seed }
                .run(heartbeat)
        }
    }
}
