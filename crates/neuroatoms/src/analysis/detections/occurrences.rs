//! Each atom's occurrences, and their joining into the events of a family.

use super::traits::Traits;
use crate::activations::{Code, Spike, rescale};
use crate::analysis::events::visit_merged;
use crate::model::Detector;
use crate::statistics::by_falling;

/// In atom lengths: a burst goes on across this gap between two occurrences.
const BURST_GAP: f64 = 0.4;
/// In atom lengths: so far from a transient, another atom codes a part of it.
const PART: f64 = 0.5;
/// So far from it, and under this share of it, any occurrence only corrects its shape; or
/// follows the ringing of the filters.
const ECHOES: [(f64, f64); 2] = [(0.7, 0.5), (1.4, 0.06)];

/// One atom's merged activations, in the whitened signal's units.
pub(super) struct Occurrence {
    pub atom: usize,
    /// The sample at the middle of its energy.
    pub centre: usize,
    pub amplitude: f64,
    pub spikes: Vec<Spike>,
}

/// For each trial, in order of their centres.
pub(super) fn occurrences(
    detector: &Detector,
    traits: &[Traits],
    codes: &[Code],
) -> Vec<Vec<Occurrence>> {
    let unit = |atom: usize| {
        Some(detector.amplitudes[atom].recip()).filter(|own| own.is_finite()).unwrap_or(0.0)
    };
    let mut found: Vec<Vec<_>> = codes.iter().map(|_| Vec::new()).collect();
    visit_merged(&detector.atoms, &rescale(codes, unit), |event, spikes| {
        let (atom, start, amplitude) = (event.atom, event.sample, event.amplitude);
        let centre = start + traits[atom].centre;
        found[event.trial].push(Occurrence { atom, centre, amplitude, spikes: spikes.to_vec() });
    });
    found.iter_mut().for_each(|trial| trial.sort_by_key(|own| own.centre));
    found
}

/// A rhythm's occurrences, joined for as long as they follow each other.
pub(super) fn bursts<'a>(
    own: &[&'a Occurrence],
    traits: &[Traits],
    length: usize,
) -> Vec<Vec<&'a Occurrence>> {
    // Half the length of an even burst that has this spread.
    let reach = |own: &Occurrence| 3.0_f64.sqrt() * traits[own.atom].spread;
    let follows = |a: &&Occurrence, b: &&Occurrence| {
        (b.centre - a.centre) as f64 - reach(a) - reach(b) <= BURST_GAP * length as f64
    };
    own.chunk_by(follows).map(<[_]>::to_vec).collect()
}

/// A transient's occurrences: from the strongest down, each takes its parts and echoes.
pub(super) fn transients<'a>(own: &[&'a Occurrence], length: usize) -> Vec<Vec<&'a Occurrence>> {
    let (mut taken, mut groups) = (vec![false; own.len()], Vec::new());
    for leader in by_falling(0..own.len(), |&index| own[index].amplitude) {
        if std::mem::replace(&mut taken[leader], true) {
            continue;
        }
        let distance =
            |index: usize| own[index].centre.abs_diff(own[leader].centre) as f64 / length as f64;
        let is_near = |index: &usize| distance(*index) <= ECHOES[1].0;
        let mut group = vec![own[leader]];
        for index in
            (0..leader).rev().take_while(is_near).chain((leader..own.len()).take_while(is_near))
        {
            let is_part = own[index].atom != own[leader].atom && distance(index) <= PART;
            let share = own[index].amplitude / own[leader].amplitude;
            let is_echo =
                ECHOES.iter().any(|&(reach, most)| distance(index) <= reach && share < most);
            if !taken[index] && (is_part || is_echo) {
                taken[index] = true;
                // A distant echo gets no row, and is not removed with the event either.
                group.extend((distance(index) <= ECHOES[0].0).then_some(own[index]));
            }
        }
        groups.push(group);
    }
    groups
}
