//! Whitening, so that faint rhythms compete with eye movements on equal terms.

use std::f64::consts::{PI, TAU};

use ndarray::Array2;

use super::find_artefacts;
use crate::collection::{Collection, Covariance, LogSpectrum};
use crate::error::{Error, Result};
use crate::kernels::eigen_descending;
use crate::limits::{MOST_COMPONENTS, tile_length};
use crate::statistics::median;
use crate::view::{Conditioning, View};

/// The band that is flattened, in cycles per atom: 2 to 26 Hz for atoms of half a second.
const BAND: (f64, f64) = (1.0, 13.0);
/// The slope is measured up to here, where muscle and sensor noise add little.
const SLOPE_TOP: f64 = 10.0;
/// From the band up to here the gain falls again, or bursts of muscle noise would take the atoms.
const SHELF: f64 = 20.0;
/// It falls at least with this power of the frequency, even over a white background.
const GENTLEST_FALL: f64 = 1.5;
/// The largest α of a 1/f^α background that is undone.
const STEEPEST: f64 = 2.0;
/// Components under this share of the largest variance are raised no further: they are rounding.
const FAINTEST: f64 = 1e-4;
/// Eigenvalues below this share of the largest are the null space that an average reference,
/// projectors or Maxwell filtering leave.
const RANK_TOLERANCE: f64 = 1e-6;

/// The view in which the background is white in time and space, with its artefacts blanked.
pub(crate) fn whitened_view(data: &Collection, scaled: &View, length: usize) -> Result<View> {
    let (mut view, mut exponent) = (scaled.clone(), 0.0);
    // The faint components, which whitening raises, have a flatter spectrum than the channels do.
    // So the slope is measured again once they count.
    for round in 0..if data.n_channels > 1 { 2 } else { 1 } {
        exponent = (exponent + background_exponent(data, &view, length)?).clamp(0.0, STEEPEST);
        view.conditioning = Conditioning {
            filter: background_filter(exponent, length),
            ..scaled.conditioning.clone()
        };
        // An artefact must not shape the covariance.
        if round == 0 {
            view.blanks = find_artefacts(data, &view, length, None)?;
        }
        view.conditioning.projection = Some(spatial_projection(data, &view, length)?);
        view.blanks.clear();
        view.blanks = find_artefacts(data, &view, length, None)?;
    }
    Ok(view)
}

/// A zero-phase filter that undoes a 1/f slope in the band, and blocks offsets and drift.
fn background_filter(exponent: f64, length: usize) -> Vec<f64> {
    let gain = |frequency: f64| {
        let cycles = frequency * length as f64;
        let stop_band = (PI * (cycles / BAND.0).min(0.5)).sin().powi(2);
        let fall = BAND.1 / cycles.clamp(BAND.1, SHELF);
        stop_band
            * cycles.clamp(BAND.0, BAND.1).sqrt().powf(exponent)
            * fall.powf(exponent.max(GENTLEST_FALL))
    };
    let (half, grid) = (2 * length, 8 * length);
    let cosines: Vec<f64> = (0..grid).map(|step| (TAU * step as f64 / grid as f64).cos()).collect();
    // The gain is constant above the shelf, which adds a unit impulse; the rest has few terms.
    let top = gain(0.5);
    let terms: Vec<f64> = (0..grid / 2)
        .map(|bin| gain(bin as f64 / grid as f64) - top)
        .take(8 * SHELF as usize)
        .collect();
    let hann = |lag: usize| (0.5 * PI * lag as f64 / (half + 1) as f64).cos().powi(2);
    let tap = |lag: usize| {
        let sum: f64 =
            terms.iter().enumerate().map(|(bin, term)| term * cosines[bin * lag % grid]).sum();
        ((2.0 * sum - terms[0]) / grid as f64 + if lag == 0 { top } else { 0.0 }) * hann(lag)
    };
    let lags = || (0..=2 * half).map(|index| index.abs_diff(half));
    let leak = lags().map(tap).sum::<f64>() / lags().map(hann).sum::<f64>();
    lags().map(|lag| (tap(lag) - leak * hann(lag)) / top).collect()
}

/// α in a power spectrum of 1/f^α, as the median slope between pairs of frequencies in the band,
/// which the peaks of rhythms hardly move.
fn background_exponent(data: &Collection, view: &View, length: usize) -> Result<f64> {
    let window = (2 * length).min(data.lengths.iter().copied().max().unwrap_or(length));
    let cycles =
        (2 * BAND.0 as usize..=2 * SLOPE_TOP as usize).map(|half_cycles| half_cycles as f64 / 2.0);
    let frequencies: Vec<f64> =
        cycles.map(|cycles| cycles / length as f64).filter(|&f| f < 0.3).collect();
    let (sums, count) =
        data.ask(&LogSpectrum { window, frequencies: frequencies.clone() }, view, &[])?;
    let pairs = (0..sums.len()).flat_map(|high| (0..high).map(move |low| (low, high)));
    let slope = |(low, high): (usize, usize)| {
        (sums[low] - sums[high]) / (frequencies[high] / frequencies[low]).ln()
    };
    Ok(median(pairs.map(slope).collect()) / count.max(1) as f64)
}

/// Principal components of the signal seen through `view`, each at unit variance.
fn spatial_projection(data: &Collection, view: &View, length: usize) -> Result<Array2<f64>> {
    let n_times = data.lengths.iter().sum::<usize>() as f64;
    let covariance = data.ask(&Covariance { block: tile_length(length) }, view, &[])? / n_times;
    let (variances, components) = eigen_descending(&covariance)?;
    let rank =
        variances.iter().take_while(|&&variance| variance > RANK_TOLERANCE * variances[0]).count();
    if rank == 0 {
        return Err(Error::Flat);
    }
    let floor = FAINTEST * variances[0];
    let kept = &variances[..rank.min(MOST_COMPONENTS)];
    let power =
        kept.iter().map(|variance| variance / variance.max(floor)).sum::<f64>() / kept.len() as f64;
    let weight = |(i, p): (usize, usize)| {
        // An eigenvector's sign is arbitrary; fixing it keeps seeded starts alike everywhere.
        let sign = components
            .row(i)
            .iter()
            .fold(0.0_f64, |far, &x| if x.abs() > far.abs() { x } else { far })
            .signum();
        sign * components[[i, p]] / (kept[i].max(floor) * power).sqrt()
    };
    Ok(Array2::from_shape_fn((kept.len(), data.n_channels), weight))
}
