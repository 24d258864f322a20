//! The size under which an occurrence is taken for noise.

use std::f64::consts::TAU;

use super::events::merge;
use crate::activations::Code;
use crate::dictionary::Dictionary;
use crate::kernels::Simd;
use crate::model::Detector;
use crate::statistics::by_falling;

/// The width, in natural logarithms, over which the density of amplitudes is smoothed.
const SMOOTHING: f64 = 0.12;
/// A dip to this share of the density above it parts the atom's events from other activity.
const DIP: f64 = 0.5;
/// Under this share of the typical amplitude, an occurrence only corrects another's shape.
const CORRECTION: f64 = 0.2;
/// A real background waxes and wanes, and so passes a height more often than Gaussian noise does.
/// A detection therefore needs this share of its family's typical score, or else so many deviations.
const MARKED_SHARE: f64 = 0.7;
const MARKED: f64 = 6.0;
/// A dip above this share of the typical score parts two kinds of event, and not events from noise.
const HIGHEST_DIP: f64 = 0.45;
/// Under the first share of the typical score an event is weak; the second is nearly all of them.
const STRAY: (f64, f64) = (0.3, 0.8);
/// Deviations that noise alone hardly reaches.
const BEYOND_NOISE: f64 = 4.8;

/// The height that best parts these heights, sorted from the highest, from `expected(height)`
/// peaks of noise: the one with the best estimated F1. Zero if they do not exceed the noise.
fn above_noise(heights: &[f64], expected: impl Fn(f64) -> f64) -> f64 {
    let real = |index: usize| (index + 1) as f64 - expected(heights[index]);
    let all = (0..heights.len()).map(real).fold(0.0, f64::max);
    let f1 = |index: &usize| real(*index) / ((index + 1) as f64 + all);
    let best = (0..heights.len()).filter(|_| all >= 1.0).max_by(|a, b| f1(a).total_cmp(&f1(b)));
    best.and_then(|index| heights.get(index + 1).map(|next| next.midpoint(heights[index])))
        .unwrap_or(0.0)
}

/// The height at the deepest dip between `lowest` and the events' own mode, if there is one.
fn dip(heights: &[f64], lowest: f64) -> Option<f64> {
    let logs: Vec<f64> = heights.iter().rev().map(|height| height.ln()).collect();
    let density = |at: f64| {
        let near = logs.partition_point(|&own| own < at - 3.0 * SMOOTHING)
            ..logs.partition_point(|&own| own < at + 3.0 * SMOOTHING);
        logs[near].iter().map(|own| (-0.5 * ((own - at) / SMOOTHING).powi(2)).exp()).sum::<f64>()
    };
    let (first, last) = (lowest.ln().max(*logs.first()?), *logs.last()?);
    let grid: Vec<f64> = (0..)
        .map(|step| first + f64::from(step) * SMOOTHING / 4.0)
        .take_while(|&at| at <= last)
        .collect();
    let densities: Vec<f64> = grid.iter().map(|&at| density(at)).collect();
    // Weighted by height, so that the mode is the events' and not that of the many specks.
    let weight = |index: &usize| densities[*index] * (1.5 * grid[*index]).exp();
    let mode = (0..grid.len())
        .filter(|&index| densities[index] >= 3.0)
        .max_by(|a, b| weight(a).total_cmp(&weight(b)))?;
    let deepest = (0..mode).min_by(|&a, &b| densities[a].total_cmp(&densities[b]))?;
    (densities[deepest] < DIP * densities[mode]).then(|| grid[deepest].exp())
}

/// The median weighted by amplitude, which neither many specks nor one giant can move.
fn typical(amplitudes: &[f64]) -> f64 {
    let mut rest = amplitudes.iter().sum::<f64>() / 2.0;
    let passes_half = |amplitude: &&f64| {
        rest -= **amplitude;
        rest <= 0.0
    };
    amplitudes.iter().find(passes_half).copied().unwrap_or(0.0)
}

/// Rice's count of the times that an atom's correlation with Gaussian noise rises through a height.
fn noise_peaks(atoms: &Dictionary, atom: usize, n_times: usize) -> impl Fn(f64) -> f64 {
    let (rows, simd) = (atoms.wave(atom).chunks(atoms.n_times_atom()), Simd::default());
    let neighbours: f64 = rows.map(|row| simd.dot(&row[1..], &row[..row.len() - 1])).sum();
    let rate = neighbours.clamp(-1.0, 1.0).acos() / TAU;
    move |height| n_times as f64 * rate * (-height * height / 2.0).exp()
}

/// The least score of a detection, in a family that `leader` leads. Its `events` have a score, and
/// may lie beside a far larger event of another family.
pub(super) fn detection_floor(
    atoms: &Dictionary,
    leader: usize,
    events: &[(f64, bool)],
    n_times: usize,
) -> f64 {
    let scores = by_falling(events.iter().map(|own| own.0), |&score| score);
    let noise = above_noise(&scores, noise_peaks(atoms, leader, n_times));
    let energies: Vec<f64> = scores.iter().map(|score| score * score).collect();
    let lowest = noise.max((MARKED_SHARE * typical(&energies).sqrt()).min(MARKED));
    let floor =
        dip(&scores, noise).unwrap_or(noise).min(HIGHEST_DIP * typical(&scores)).max(lowest);
    // A weak kind that hardly comes but beside those is a part of them, which this atom half fits.
    let bar = STRAY.0 * typical(&energies).sqrt();
    let weak: Vec<_> = events.iter().filter(|own| (floor..bar).contains(&own.0)).collect();
    let beside = weak.iter().filter(|own| own.1).count();
    if beside as f64 > STRAY.1 * weak.len() as f64 { bar } else { floor }
}

/// For each atom, in the input's units. `codes` are in those of the whitened signal.
pub(crate) fn event_floors(detector: &Detector, codes: &[Code], n_times: usize) -> Vec<f64> {
    let (atoms, events) = (&detector.atoms, merge(&detector.atoms, codes));
    let floor = |atom: usize| {
        let (lambda, deviation) = (detector.penalty(atom), detector.deviation(atom));
        let amplitudes = by_falling(
            events.iter().filter(|own| own.atom == atom).map(|own| own.amplitude),
            |&own| own,
        );
        // The penalty has taken λ off each.
        let heights: Vec<f64> = amplitudes.iter().map(|own| (own + lambda) / deviation).collect();
        let noise = above_noise(&heights, noise_peaks(atoms, atom, n_times));
        let height = dip(&heights, noise).unwrap_or(noise);
        let small = (CORRECTION * typical(&amplitudes)).min(BEYOND_NOISE * deviation - lambda);
        (height * deviation - lambda).max(small).max(0.0) * detector.amplitudes[atom]
    };
    (0..atoms.n_atoms()).map(floor).collect()
}
