//! One-off artefacts: stretches far louder than anything that recurs.
//!
//! Least squares would rather explain one of them than a hundred real events.

use std::ops::Range;

use ndarray::Array3;

use crate::collection::{Chunks, Collection, Peaks, Place};
use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::similarity::similarities;
use crate::view::View;

/// The loudest windows that are compared.
const COMPARED: usize = 32;
/// The window of this rank stands for what is ordinary, so fewer than this many can be artefacts.
const ORDINARY_RANK: usize = 10;
/// Energy, over that of the ordinary window, from which a window is suspect.
const LOUD: f64 = 4.0;
/// Correlation with a window of like energy that shows a suspect to recur.
const RECURS: f64 = 0.7;
/// Correlation with an atom that shows a suspect to be a large occurrence of it.
const KNOWN: f64 = 0.8;

/// The `(trial, samples)` to blank, sorted. Windows that look like one of `known` are spared.
pub(crate) fn find_artefacts(
    data: &Collection,
    view: &View,
    length: usize,
    known: Option<&Dictionary>,
) -> Result<Vec<(usize, Range<usize>)>> {
    let places = data
        .ask(&Peaks { minus: None, length, centred: true, count: COMPARED, seed: 0 }, view, &[])?
        .loudest;
    if places.len() < 4 {
        return Ok(Vec::new());
    }
    let ordinary = ORDINARY_RANK.min(places.len() / 2);
    let n_suspects =
        places.iter().take_while(|place| place.energy > LOUD * places[ordinary].energy).count();
    if n_suspects == 0 {
        return Ok(Vec::new());
    }

    let chunks =
        data.ask(&Chunks { minus: None, length, places: places.clone() }, view, &[])?.concat();
    let shape = (places.len(), view.conditioning.n_outputs(), length);
    let chunks =
        Dictionary::full(Array3::from_shape_vec(shape, chunks).expect("one chunk for each place"))?;
    let mut shapes = chunks.with_rank(true);
    if let Some(atoms) = known {
        shapes = shapes.joined(&atoms.with_rank(true));
    }
    let alike = similarities(&shapes);
    let innocent = |&suspect: &usize| {
        let own = places[suspect];
        let repeats = |(index, other): (usize, &Place)| {
            let apart = other.trial != own.trial || other.start.abs_diff(own.start) > 2 * length;
            apart && 2.0 * LOUD * other.energy > own.energy && alike[[suspect, index]] > RECURS
        };
        places.iter().enumerate().any(repeats)
            || alike.row(suspect).iter().skip(places.len()).any(|&value| value > KNOWN)
    };
    let mut wide: Vec<_> =
        (0..n_suspects).filter(|suspect| !innocent(suspect)).map(|index| places[index]).collect();
    wide.push(places[ordinary]);
    wide.iter_mut().for_each(|place| place.start -= length as isize);

    let surroundings =
        data.ask(&Chunks { minus: None, length: 3 * length, places: wide.clone() }, view, &[])?;
    let mut envelopes: Vec<_> =
        surroundings.iter().map(|chunk| envelope(chunk, 3 * length)).collect();
    let usual = envelopes.pop().expect("the ordinary window is last")[length..2 * length]
        .iter()
        .copied()
        .fold(0.0, f64::max);
    let blank = |(place, envelope): (&Place, &Vec<f64>)| {
        let extent = extent(envelope, usual, length);
        let time = |offset: usize| {
            ((place.start + offset as isize).max(0) as usize).min(data.lengths[place.trial])
        };
        (place.trial, time(extent.start)..time(extent.end))
    };
    let mut blanks: Vec<_> = wide.iter().zip(&envelopes).map(blank).collect();
    blanks.sort_by_key(|(trial, times)| (*trial, times.start));
    Ok(blanks)
}

/// Power over channels, lightly smoothed.
fn envelope(chunk: &[f64], width: usize) -> Vec<f64> {
    let power: Vec<f64> =
        (0..width).map(|t| chunk[t..].iter().step_by(width).map(|x| x * x).sum()).collect();
    let half = (width / 96).max(1);
    (0..width)
        .map(|t| power[t.saturating_sub(half)..(t + half + 1).min(width)].iter().sum())
        .collect()
}

/// Where an artefact exceeds the `usual` peak power, and on down its flanks. Kept tight so that
/// the events beside it survive.
fn extent(envelope: &[f64], usual: f64, length: usize) -> Range<usize> {
    let loud = |power: &f64| *power > 2.0 * usual;
    let (Some(mut first), Some(mut last)) =
        (envelope.iter().position(loud), envelope.iter().rposition(loud))
    else {
        return length..2 * length;
    };
    while first > 0 && envelope[first - 1] < envelope[first] {
        first -= 1;
    }
    while last + 1 < envelope.len() && envelope[last + 1] < envelope[last] {
        last += 1;
    }
    first..last + 1
}
