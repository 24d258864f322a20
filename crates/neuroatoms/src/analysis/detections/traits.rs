//! What one atom is like: whether it is a rhythm, where its energy lies, and how to listen to it.

use std::f64::consts::PI;

use ndarray::{Array1, Array2, aview1};

use crate::dictionary::{Dictionary, peak};
use crate::kernels::{Fft, FftScratch, Simd};
use crate::model::Model;

/// A waveform is a rhythm if it resembles itself this much one period later.
const RINGS: f64 = 0.3;
/// The unwhitened spectrum's peak stands if the whitened one has this share of its own there.
const AGREES: f64 = 0.4;

pub(super) struct Traits {
    /// The middle of its energy in the whitened signal, in samples from its start.
    pub centre: usize,
    /// The standard deviation of that energy in time.
    pub spread: f64,
    /// In cycles a sample: the frequency that sets it apart.
    pub frequency: f64,
    pub is_rhythm: bool,
    /// Its strongest channel, with sensor types on one scale.
    pub channel: usize,
    /// Where its unwhitened waveform peaks.
    pub peak: usize,
}

/// The first lag at which a waveform comes to resemble itself again, after being its opposite.
fn period(wave: &[f64]) -> Option<usize> {
    let simd = Simd::default();
    let lags: Vec<f64> =
        (0..wave.len()).map(|lag| simd.dot(&wave[lag..], &wave[..wave.len() - lag])).collect();
    let opposite = lags.iter().position(|&value| value < 0.0)?;
    let again = (opposite..lags.len()).find(|&lag| lags[lag] > 0.0)?;
    let best = (again..lags.len().min(2 * again)).max_by(|&a, &b| lags[a].total_cmp(&lags[b]))?;
    (lags[best] >= RINGS * lags[0]).then_some(best)
}

fn spectrum(fft: &Fft<f64>, wave: &[f64], faded: bool) -> Vec<f64> {
    let mean = wave.iter().sum::<f64>() / wave.len() as f64;
    let fade = |time: usize| {
        if faded { (PI * (time as f64 + 0.5) / wave.len() as f64).sin() } else { 1.0 }
    };
    let centred: Vec<f64> = (0..wave.len()).map(|time| (wave[time] - mean) * fade(time)).collect();
    let mut bins = fft.zeros();
    fft.forward(&centred, &mut bins, &mut FftScratch::default());
    bins.iter().map(|bin| bin.norm()).collect()
}

/// A rhythm often rides on slow waves, which dominate its unwhitened spectrum.
fn frequency(whitened: &[f64], shown: &[f64], period: Option<usize>) -> f64 {
    let fft = Fft::at_least((8 * shown.len()).max(2048));
    let (top, stands_out) = (peak(&spectrum(&fft, shown, false)), spectrum(&fft, whitened, true));
    let Some(period) = period else { return top as f64 / fft.len() as f64 };
    // Its harmonic may stand out more than the rhythm does, but nothing slower is the rhythm.
    let lowest = (0.4 * fft.len() as f64 / period as f64)
        .max(1.5 * fft.len() as f64 / shown.len() as f64) as usize;
    let lowest = lowest.min(stands_out.len() - 1);
    let best = lowest + peak(&stands_out[lowest..]);
    let is_masked = top < lowest || stands_out[top] < AGREES * stands_out[best];
    (if is_masked { best } else { top }) as f64 / fft.len() as f64
}

/// The rank-1 atoms as shown, with sensor types on one scale, but not of unit norm.
pub(super) fn scaled_atoms(model: &Model) -> Dictionary {
    let mut atoms = model.atoms().with_rank(true);
    atoms.scale_channels(|channel| model.0.detector.conditioning.gains[channel]);
    atoms
}

pub(super) fn traits(model: &Model) -> Vec<Traits> {
    let (whitened, shown) = (model.0.detector.atoms.with_rank(true), scaled_atoms(model));
    let of = |atom: usize| {
        let wave = whitened.wave(atom);
        let moment = |term: &dyn Fn(f64) -> f64| {
            let sum: f64 =
                (0..).zip(wave).map(|(time, value)| term(f64::from(time)) * value * value).sum();
            sum / Simd::default().dot(wave, wave).max(1e-300)
        };
        let (centre, period) = (moment(&|time| time), period(wave));
        Traits {
            centre: centre.round() as usize,
            spread: moment(&|time| (time - centre).powi(2)).sqrt(),
            frequency: frequency(wave, shown.wave(atom), period),
            is_rhythm: period.is_some(),
            channel: peak(shown.pattern(atom)),
            peak: peak(shown.wave(atom)),
        }
    };
    (0..shown.n_atoms()).map(of).collect()
}

/// For each atom: the frequency that sets it apart, in cycles a sample, and whether it is a rhythm.
pub fn frequencies(model: &Model) -> Vec<(f64, bool)> {
    traits(model).iter().map(|own| (own.frequency, own.is_rhythm)).collect()
}

/// `(K, P)` weights that pass each atom's pattern at a gain of one, and least of the background.
pub fn spatial_filters(model: &Model) -> Array2<f64> {
    let (detector, shown) = (&model.0.detector, model.atoms().with_rank(true));
    let (whitened, conditioning) = (detector.atoms.with_rank(true), &detector.conditioning);
    let mut filters = Array2::zeros((shown.n_atoms(), shown.n_channels()));
    for (atom, mut filter) in filters.outer_iter_mut().enumerate() {
        let own = aview1(whitened.pattern(atom));
        let back: Array1<f64> =
            conditioning.projection.as_ref().map_or(own.to_owned(), |rows| own.dot(rows));
        let weights = back * aview1(&conditioning.gains);
        let gain = weights.dot(&aview1(shown.pattern(atom)));
        if gain.is_normal() {
            filter.assign(&(weights / gain));
        }
    }
    filters
}
