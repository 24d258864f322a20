//! From activations to events in the world: families of atoms, and one detection for each event.

mod gallery;
mod kinship;
mod measure;
mod occurrences;
mod traits;

pub use gallery::{Gallery, gallery};
pub use traits::{frequencies, spatial_filters};

use super::floors::detection_floor;
use crate::activations::{Activations, Code};
use crate::error::{Result, ensure};
use crate::model::Model;
use crate::runtime::map_indices;
use measure::{Candidate, Measurer};
use occurrences::{Occurrence, bursts, occurrences, transients};
use traits::{Traits, traits};

/// What an event of one family may leave for another's atom, over their correlation.
const LEAK: f64 = 0.7;
/// An event of this many times another's size is far larger.
const DWARFS: f64 = 2.5;

/// Atoms that are parts or variants of one thing. Families are in the order of their first atoms.
#[derive(Clone, Debug)]
pub struct Families {
    /// For each atom, its family.
    pub of_atom: Vec<usize>,
    /// For each family, the atom with most of its energy.
    pub leaders: Vec<usize>,
    /// For each family, the least score of a detection.
    pub floors: Vec<f64>,
    /// The atoms were regressed on shrunken activations, and this undoes what they grew by.
    pub gains: Vec<f64>,
}

/// One event in the world. Times are samples of its trial.
#[derive(Clone, Copy, Debug)]
pub struct Detection {
    /// Index of the trial.
    pub trial: usize,
    /// Index of the family.
    pub family: usize,
    /// The atom that fits it best alone.
    pub atom: usize,
    /// Where it peaks.
    pub sample: usize,
    /// Where it starts.
    pub onset: usize,
    /// How long it lasts.
    pub n_times: usize,
    /// That atom's strongest channel.
    pub channel: usize,
    /// Its signed height there, in the channel's unit.
    pub peak: f64,
    /// Its size in deviations of the noise.
    pub score: f64,
}

/// Every event that the occurrences suggest, by trial and time.
fn candidates(
    model: &Model,
    traits: &[Traits],
    families: &Families,
    found: &[Vec<Occurrence>],
) -> Vec<Candidate> {
    let (measurer, length) = (Measurer::new(model, traits), model.atoms().n_times_atom());
    let of_trial = |(trial, found): (usize, &Vec<Occurrence>)| {
        let mut members = vec![Vec::new(); families.leaders.len()];
        found.iter().for_each(|own| members[families.of_atom[own.atom]].push(own));
        let mut all = Vec::new();
        for (family, members) in members.iter().enumerate() {
            let is_rhythm = traits[families.leaders[family]].is_rhythm;
            let groups = if is_rhythm {
                bursts(members, traits, length)
            } else {
                transients(members, length)
            };
            all.extend(
                groups.iter().map(|group| measurer.measure(trial, family, is_rhythm, group)),
            );
        }
        all.sort_by_key(|own| own.centre);
        without_leaks(all, &measurer)
    };
    map_indices(found.len(), |trial| of_trial((trial, &found[trial])))
        .into_iter()
        .flatten()
        .collect()
}

/// Drops what only mends the shape of a far larger event of another family, and marks the rest of
/// those that lie beside one.
fn without_leaks(all: Vec<Candidate>, measurer: &Measurer) -> Vec<Candidate> {
    let gram = &measurer.gram;
    let judge = |own: &Candidate| {
        let later = &all[all.partition_point(|other| other.centre + gram.reach < own.centre)..];
        let larger = later
            .iter()
            .take_while(|other| other.centre <= own.centre + gram.reach)
            .filter(|other| {
                LEAK * other.size > own.size && other.detection.family != own.detection.family
            });
        let leaks = |other: &Candidate| {
            let lags =
                gram.row(own.detection.atom)[other.detection.atom..].iter().step_by(gram.n_atoms);
            let alike = f64::from(lags.fold(0.0, |most: f32, value| most.max(value.abs())));
            other.centre.abs_diff(own.centre) <= gram.reach / 2
                && LEAK * other.size * alike > own.size
        };
        let dwarfs = |other: &Candidate| other.size > DWARFS * own.size;
        (!larger.clone().any(leaks)).then(|| larger.clone().any(dwarfs))
    };
    let verdicts: Vec<_> = all.iter().map(judge).collect();
    let marked =
        |(own, verdict): (Candidate, Option<bool>)| Some(Candidate { is_dwarfed: verdict?, ..own });
    all.into_iter().zip(verdicts).filter_map(marked).collect()
}

impl Families {
    /// From a model's atoms, and their activations in the signal that was fitted.
    pub fn of(model: &Model) -> Self {
        let (traits, activations) = (traits(model), &model.0.activations);
        let found = occurrences(&model.0.detector, &traits, &activations.codes);
        let (of_leader, mut leaders) = (kinship::leaders(model, &traits, &found), Vec::new());
        let mut number = |leader: usize| {
            leaders.iter().position(|&own| own == leader).unwrap_or_else(|| {
                leaders.push(leader);
                leaders.len() - 1
            })
        };
        let of_atom = of_leader.into_iter().map(&mut number).collect();
        let mut families = Self { of_atom, leaders, floors: Vec::new(), gains: Vec::new() };
        let all = candidates(model, &traits, &families, &found);
        for (family, &leader) in families.leaders.iter().enumerate() {
            let own = || all.iter().filter(|own| own.detection.family == family);
            let events: Vec<_> = own().map(|own| (own.detection.score, own.is_dwarfed)).collect();
            let n_times = activations.positions.iter().sum();
            families.floors.push(detection_floor(
                &model.0.detector.atoms,
                leader,
                &events,
                n_times,
            ));
            let energy = |power: i32| {
                own().map(|own| own.size.powi(2) / own.growth.powi(power)).sum::<f64>()
            };
            let is_regressed = model.0.detector.conditioning.projection.is_some();
            families.gains.push(if is_regressed && energy(1) > 0.0 {
                energy(2) / energy(1)
            } else {
                1.0
            });
        }
        families
    }

    /// Refuses families that are not this model's.
    pub fn check(&self, model: &Model) -> Result<()> {
        let (n_atoms, n_families) = (model.atoms().n_atoms(), self.leaders.len());
        let leads = |(family, &leader): (usize, &usize)| self.of_atom.get(leader) == Some(&family);
        ensure!(
            [self.of_atom.len(), self.floors.len(), self.gains.len()]
                == [n_atoms, n_families, n_families]
                && self.of_atom.iter().all(|&family| family < n_families)
                && self.leaders.iter().enumerate().all(leads)
                && self.floors.iter().chain(&self.gains).all(|own| own.is_finite()),
            "the model's families and its atoms do not fit together"
        );
        Ok(())
    }

    fn detected(&self, model: &Model, codes: &[Code]) -> Vec<Candidate> {
        let traits = traits(model);
        let mut all =
            candidates(model, &traits, self, &occurrences(&model.0.detector, &traits, codes));
        all.retain(|own| own.detection.score >= self.floors[own.detection.family]);
        all
    }

    /// One for each event in `activations`, by trial and time.
    pub fn detections(&self, model: &Model, activations: &Activations) -> Result<Vec<Detection>> {
        activations.check_atoms(model.atoms())?;
        let sized = |own: Candidate| Detection {
            peak: own.detection.peak * self.gains[own.detection.family],
            ..own.detection
        };
        let mut all: Vec<_> =
            self.detected(model, &activations.codes).into_iter().map(sized).collect();
        all.sort_by_key(|own| (own.trial, own.onset, own.family));
        Ok(all)
    }

    /// The activations that belong to a detection, in the whitened signal's units.
    pub(super) fn detected_codes(&self, model: &Model, codes: &[Code]) -> Vec<Code> {
        let mut kept = vec![Code::new(); codes.len()];
        self.detected(model, codes)
            .into_iter()
            .for_each(|own| kept[own.detection.trial].extend(own.spikes));
        kept.iter_mut().for_each(|code| code.sort_by_key(|own| (own.time, own.atom)));
        kept
    }
}
