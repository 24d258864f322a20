//! From the atoms that were sought to the atoms that are shown.
//!
//! Whitening finds events but colours their waveforms. So the atoms shown are regressed from the
//! unwhitened signal, with the activations fixed.

use ndarray::{Array2, Array3, Axis};

use super::alternate::{Learner, Point};
use super::descent::Descent;
use super::penalty::{correlations, deviation};
use super::{Options, Penalty};
use crate::activations::{Activations, Code, remap, rescale, select};
use crate::analysis::{EXAMPLES, event_floors, examples};
use crate::collection::Gather;
use crate::dictionary::{Dictionary, flat_mut, row_major};
use crate::encode::FINAL_SLACK;
use crate::error::Result;
use crate::model::{Contents, Detector, Evidence, Model};
use crate::prepare::{Levels, energy, find_artefacts};
use crate::statistics::descending;
use crate::update::{Quadratic, Statistics, refit_patterns, refit_waves};
use crate::view::{Conditioning, Precision, View};

/// What a model is assembled from.
pub(super) struct Outcome {
    /// Its data term holds the running statistics of the signal that atoms are sought in.
    pub point: Point,
    /// Those of the sensors, if that signal is whitened.
    pub sensors: Option<Statistics>,
    pub steps: Vec<f64>,
    pub converged: bool,
    pub evidence: Option<Evidence>,
}

pub(super) fn first_model(
    mut learner: Learner,
    levels: &Levels,
    options: &Options,
    descent: Descent,
    evidence: Option<Evidence>,
) -> Result<Model> {
    let Descent { mut point, history } = descent;
    let sensors = sensor_statistics(&learner, levels, &point)?;
    if !learner.view.blanks.is_empty() {
        // What looked like an artefact may turn out to be a large occurrence of an atom.
        let blanks = std::mem::take(&mut learner.view.blanks);
        learner.view.blanks =
            find_artefacts(learner.data, &learner.view, learner.length, Some(&point.atoms))?;
        if learner.view.blanks != blanks {
            learner.energy = energy(learner.data, levels, &learner.view)?;
            point.codes = learner
                .encode(point.atoms.clone(), &point.codes, &point.penalties, FINAL_SLACK)?
                .codes;
        }
    }
    assemble(
        &learner,
        options,
        Outcome { point, sensors, steps: history.steps, converged: history.converged, evidence },
    )
}

/// Statistics of the unwhitened signal, with offsets absorbed; none if it was not whitened.
pub(super) fn sensor_statistics(
    learner: &Learner,
    levels: &Levels,
    point: &Point,
) -> Result<Option<Statistics>> {
    let (data, conditioning) = (learner.data, &learner.view.conditioning);
    if conditioning.projection.is_none() {
        return Ok(None);
    }
    let clear_of_artefacts = remap(&point.codes, |trial, spike| {
        let time = spike.time as usize;
        learner.view.blanks_in(trial, time..time + learner.length).is_empty().then_some(spike)
    });
    let view = View::new(conditioning.sensors(), Precision::Double);
    let mut statistics = data.ask(&Gather::new(&point.atoms, 0), &view, &clear_of_artefacts)?;
    // An artefact's own mean would tilt every waveform.
    let blanks = &learner.view.blanks;
    let outside = (!blanks.is_empty()).then(|| Levels::outside(data, blanks)).transpose()?;
    let levels = outside.as_ref().unwrap_or(levels);
    statistics.energy = levels.energy(&conditioning.gains);
    statistics.absorb_offsets(
        &clear_of_artefacts,
        &levels.lengths,
        &levels.means(&conditioning.gains),
    );
    Ok(Some(statistics))
}

fn project(matrix: &Array2<f64>, atoms: &Array3<f64>) -> Array3<f64> {
    let mut projected = Array3::zeros((atoms.dim().0, matrix.nrows(), atoms.dim().2));
    for (mut out, atom) in projected.outer_iter_mut().zip(atoms.outer_iter()) {
        out.assign(&matrix.dot(&atom));
    }
    projected
}

/// Regression heaps what an event has beyond its window onto the outermost samples. So they may
/// change no faster than the rest does.
fn without_edge_spikes(wave: &mut [f64]) {
    let (length, edge) = (wave.len(), wave.len() / 20);
    let steps = wave[edge..length - edge].windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let steepest = steps.fold(0.0, f64::max);
    for outer in (0..edge).rev() {
        for (at, inner) in [(outer, outer + 1), (length - 1 - outer, length - 2 - outer)] {
            wave[at] = wave[at].min(wave[inner] + steepest).max(wave[inner] - steepest);
        }
    }
}

/// The atoms on the scaled sensors that best explain them with the code behind `sensors`.
fn unwhiten(
    learner: &Learner,
    whitened: &Dictionary,
    projection: &Array2<f64>,
    sensors: &Quadratic,
) -> Result<Dictionary> {
    let cancel = learner.data.cancel;
    let back = projection.t().to_owned();
    let fallback = Dictionary { patterns: None, waves: project(&back, &whitened.to_array()) }
        .with_rank(whitened.is_rank1());
    let mut atoms = whitened.clone();
    if whitened.is_rank1() {
        // The waveform is read through the whitened pattern, a spatial filter that shuts out
        // louder sources. Then the pattern is whatever follows that waveform on the sensors.
        let phi = project(projection, &sensors.statistics.phi);
        refit_waves(
            &Quadratic::new(Statistics { phi, ..sensors.statistics.clone() }),
            &mut atoms,
            cancel,
        )?;
        flat_mut(&mut atoms.waves).chunks_mut(learner.length).for_each(without_edge_spikes);
        atoms = learner.taper.constrain(atoms);
        refit_patterns(sensors, &mut atoms)?;
    } else {
        atoms = fallback.clone();
        refit_waves(sensors, &mut atoms, cancel)?;
        let norms = atoms.normalize();
        atoms = learner.taper.constrain(atoms);
        atoms.waves *= &ndarray::Array1::from(norms).insert_axis(Axis(1)).insert_axis(Axis(2));
    }
    let norms = atoms.clone().normalize();
    let unused: Vec<_> = (0..norms.len()).filter(|&atom| norms[atom] == 0.0).collect();
    Ok(if unused.is_empty() { atoms } else { atoms.replaced(&unused, &fallback.select(&unused)) })
}

pub(super) fn assemble(learner: &Learner, options: &Options, outcome: Outcome) -> Result<Model> {
    let Outcome { point, sensors, steps, converged, evidence } = outcome;
    let conditioning = &learner.view.conditioning;
    let sensors = sensors.map(Quadratic::new);
    let data_term = sensors.as_ref().unwrap_or(&point.data_term);
    let mut atoms = match &conditioning.projection {
        Some(projection) => unwhiten(learner, &point.atoms, projection, data_term)?,
        None => point.atoms.clone(),
    };
    let explained = data_term.explained(&atoms);
    let order = descending(&explained);

    atoms = atoms.select(&order);
    // A flat channel has no gain, and no weight in any atom that is in use.
    let unit = conditioning.unit();
    atoms.scale_channels(|channel| {
        if conditioning.gains[channel] > 0.0 { conditioning.gains[channel].recip() } else { unit }
    });
    let amplitudes = atoms.normalize();
    atoms.make_peaks_positive();
    let codes: Vec<Code> = rescale(&select(&point.codes, &order), |atom| amplitudes[atom]);
    let mut detector = Detector {
        atoms: point.atoms.select(&order),
        conditioning: Conditioning {
            projection: conditioning.projection.clone().map(row_major),
            ..conditioning.clone()
        },
        lambda: point.penalties.lambda,
        weights: point.penalties.select(&order).weights,
        deviations: Vec::new(),
        amplitudes,
        event_floors: vec![0.0; order.len()],
        blanks_artefacts: options.blanks_artefacts(),
        precision: options.precision,
        solver: options.solver,
    };
    if options.blanks_artefacts() {
        detector.deviations =
            correlations(learner, &detector.atoms, true)?.iter().map(deviation).collect();
    }
    if options.penalty == Penalty::Auto {
        let n_times = learner.data.lengths.iter().sum();
        detector.event_floors = event_floors(&detector, &select(&point.codes, &order), n_times);
    }
    Ok(Model(Contents {
        examples: examples(learner.data, &detector, &atoms, &codes)?,
        activations: Activations::of(&atoms, &learner.data.lengths, codes),
        atoms,
        detector,
        steps: steps.iter().map(|objective| objective * unit * unit).collect(),
        converged,
        explained: order.iter().map(|&atom| explained[atom]).collect(),
        artefacts: learner.view.blanks.clone(),
        detector_statistics: point.data_term.statistics.select(&order),
        sensor_statistics: sensors.map(|sensors| sensors.statistics.select(&order)),
        evidence: evidence.map(|own| Evidence {
            p_values: order.iter().map(|&atom| own.p_values[atom]).collect(),
            stability: order.iter().map(|&atom| own.stability[atom]).collect(),
            reliable: order.iter().map(|&atom| own.reliable[atom]).collect(),
            ..own
        }),
        origins: order,
    }))
}

/// The model of a signal in which nothing is reliable.
pub(super) fn empty_model(learner: &Learner, options: &Options, is_tested: bool) -> Model {
    let (data, conditioning, length) = (learner.data, &learner.view.conditioning, learner.length);
    let statistics = |n_channels: usize| Statistics {
        phi: Array3::zeros((0, n_channels, length)),
        psi: Array3::zeros((0, 0, length)),
        energy: 0.0,
    };
    let atoms = Dictionary::empty(data.n_channels, length, options.rank1);
    Model(Contents {
        activations: Activations::of(&atoms, &data.lengths, data.empty_codes()),
        atoms,
        detector: Detector {
            atoms: Dictionary::empty(conditioning.n_outputs(), length, options.rank1),
            conditioning: conditioning.clone(),
            lambda: 1.0,
            weights: Vec::new(),
            deviations: Vec::new(),
            amplitudes: Vec::new(),
            event_floors: Vec::new(),
            blanks_artefacts: options.blanks_artefacts(),
            precision: options.precision,
            solver: options.solver,
        },
        steps: vec![0.5 * learner.energy * conditioning.unit().powi(2)],
        converged: true,
        explained: Vec::new(),
        origins: Vec::new(),
        examples: Array3::zeros((0, EXAMPLES, length)),
        artefacts: learner.view.blanks.clone(),
        detector_statistics: statistics(conditioning.n_outputs()),
        sensor_statistics: conditioning.projection.as_ref().map(|_| statistics(data.n_channels)),
        evidence: Some(Evidence { n_found: is_tested.then_some(0), ..Evidence::unknown(0) }),
    })
}
