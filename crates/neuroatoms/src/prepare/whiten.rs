//! Whitening, so that faint rhythms compete with eye movements on equal terms.

use std::f64::consts::{PI, TAU};

use ndarray::Array2;

use crate::collection::{Collection, Covariance, LogSpectrum};
use crate::error::{Error, Result};
use crate::kernels::eigen_descending;
use crate::limits::tile_length;
use crate::similarity::median;
use crate::view::View;

/// The band that is flattened, in cycles per atom: 2 to 26 Hz for atoms of half a second.
const BAND: (f64, f64) = (1.0, 13.0);
/// The slope is measured up to here, where muscle and sensor noise add little.
const SLOPE_TOP: f64 = 10.0;
/// From the band up to here the gain falls again, or bursts of muscle noise would take the atoms.
const SHELF: f64 = 20.0;
/// The largest α of a 1/f^α background that is undone.
const STEEPEST: f64 = 2.0;
/// Components brought to equal variance. Whitening them all lets single electrodes' pops take over.
const WHITENED_COMPONENTS: usize = 20;
const MOST_COMPONENTS: usize = 64;
/// Eigenvalues below this share of the largest are the null space that an average reference,
/// projectors or Maxwell filtering leave.
const RANK_TOLERANCE: f64 = 1e-6;

/// A zero-phase filter that undoes the background's 1/f slope in the band, and
/// blocks offsets and drift.
pub(crate) fn background_filter(data: &Collection, view: &View, length: usize) -> Result<Vec<f64>> {
    let exponent = background_exponent(data, view, length)?.clamp(0.0, STEEPEST);
    let gain = |frequency: f64| {
        let cycles = frequency * length as f64;
        let stop_band = (PI * (cycles / BAND.0).min(0.5)).sin().powi(2);
        let fall = BAND.1 / cycles.clamp(BAND.1, SHELF);
        stop_band * (cycles.clamp(BAND.0, BAND.1).sqrt() * fall).powf(exponent)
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
    Ok(lags().map(|lag| (tap(lag) - leak * hann(lag)) / top).collect())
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

/// Principal components of the signal seen through `view`, scaled to unit power overall.
/// The leading ones get equal variance; weaker ones are kept but not raised.
pub(crate) fn spatial_projection(
    data: &Collection,
    view: &View,
    length: usize,
) -> Result<Array2<f64>> {
    let n_times = data.lengths.iter().sum::<usize>() as f64;
    let covariance = data.ask(&Covariance { block: tile_length(length) }, view, &[])? / n_times;
    let (variances, components) = eigen_descending(&covariance)?;
    let rank =
        variances.iter().take_while(|&&variance| variance > RANK_TOLERANCE * variances[0]).count();
    if rank == 0 {
        return Err(Error::Flat);
    }
    let whitened = rank.div_ceil(2).max(4).min(rank).min(WHITENED_COMPONENTS);
    let floor = variances[whitened - 1].max(100.0 * RANK_TOLERANCE * variances[0]);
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
