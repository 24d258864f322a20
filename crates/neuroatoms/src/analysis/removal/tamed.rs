//! What atoms leave of a recording, with its drift, mains and outliers taken out.
//!
//! Those dwarf the signal in a raw recording, and a regression would copy them into the atoms.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use ndarray::s;

use crate::activations::{Code, Synthesis};
use crate::dictionary::{Dictionary, row_major};
use crate::error::Result;
use crate::kernels::{Complex, Fft, FftScratch, Simd};
use crate::limits::tile_length;
use crate::signals::{Row, RowBuffer, Signals, Store};
use crate::similarity::median;

/// The baseline is the median of the means of so many half atoms on each side, smoothed over so many.
const BASELINE_REACH: (usize, usize) = (6, 3);
/// Atom lengths read beyond each end of a stretch, for the baseline.
const MARGIN: usize = 5;
/// A line has this many times the median power of the `LINE_BAND` cycles per atom around it.
const LINE: f64 = 30.0;
const LINE_BAND: usize = 4;
/// Cycles per atom under which lines are kept, since a steady pulse makes them too.
const LOWEST_LINE: usize = 6;
/// The median magnitude of Gaussian noise, times this, is four standard deviations.
const OUTLIER: f64 = 6.0;

pub(super) struct Tamed<'a> {
    signals: &'a Signals<'a>,
    gains: &'a [f64],
    /// The atoms on each channel alone. They start `lead` samples early, which is their own length.
    channels: Vec<Dictionary>,
    lead: usize,
    codes: &'a [Code],
    /// The peak of a usual occurrence. What an atom lacks may be that large, and is no outlier.
    peak: f64,
    /// Of every length that a stretch may need.
    transforms: Vec<Fft<f64>>,
}

impl<'a> Tamed<'a> {
    pub fn new(
        signals: &'a Signals<'a>,
        gains: &'a [f64],
        atoms: &Dictionary,
        lead: usize,
        codes: &'a [Code],
    ) -> Self {
        let on_channel = |channel: usize| Dictionary {
            patterns: None,
            waves: row_major(atoms.waves.slice(s![.., channel..=channel, ..]).to_owned()),
        };
        let heights: Vec<f64> = (0..atoms.n_atoms())
            .map(|atom| atoms.wave(atom).iter().fold(0.0, |most: f64, x| most.max(x.abs())))
            .collect();
        let peaks = || codes.iter().flatten().map(|own| own.value * heights[own.atom as usize]);
        // Weighted by size, so that specks do not count.
        let peak = peaks().map(|peak| peak * peak).sum::<f64>() / peaks().sum::<f64>().max(1e-300);
        let longest = tile_length(3 * lead) + (3 + 2 * MARGIN) * lead;
        let sizes = (6..=longest.next_power_of_two().ilog2()).map(|power| 1 << power);
        let (channels, transforms) =
            ((0..gains.len()).map(on_channel).collect(), sizes.map(Fft::at_least).collect());
        Self { signals, gains, channels, lead, codes, peak, transforms }
    }

    fn remove_lines(&self, row: &mut [f64], wanted: &Range<usize>) {
        let Some(fft) = self.transforms.iter().find(|fft| fft.len() >= row.len()) else { return };
        // Faded margins keep a line narrow.
        let (before, after) = row.split_at_mut(wanted.start);
        let (n_before, after) = (before.len(), &mut after[wanted.len()..]);
        let fade =
            |step: usize, count: usize| (FRAC_PI_2 * step as f64 / count as f64).sin().powi(2);
        before.iter_mut().enumerate().for_each(|(step, x)| *x *= fade(step, n_before));
        let n_after = after.len();
        after.iter_mut().rev().enumerate().for_each(|(step, x)| *x *= fade(step, n_after));

        let (mut spectrum, mut scratch, mut found) = (fft.zeros(), FftScratch::default(), false);
        fft.forward(row, &mut spectrum, &mut scratch);
        let lowest = (LOWEST_LINE * fft.len() / self.lead).min(fft.bins());
        for bins in spectrum[lowest..].chunks_mut((LINE_BAND * fft.len() / self.lead).max(1)) {
            let limit = LINE * median(bins.iter().map(Complex::norm_sqr).collect());
            for bin in bins.iter_mut().filter(|bin| bin.norm_sqr() > limit) {
                (*bin, found) = (Complex::default(), true);
            }
        }
        if found {
            let without = &fft.inverse(&mut spectrum, &mut scratch)[..row.len()];
            Simd::default().convert(row, 1.0 / fft.len() as f64, without);
        }
    }
}

/// Subtracts a curve that follows drift and long plateaus, but not events of a few `step`s.
fn remove_baseline(row: &mut [f64], step: usize) {
    let simd = Simd::default();
    let means: Vec<f64> = row.chunks_exact(step).map(|own| simd.sum(own) / step as f64).collect();
    // With the trend left in, the median of rising means would be the middle one, events and all.
    let slope = median(means.windows(2).map(|pair| pair[1] - pair[0]).collect());
    let level: Vec<f64> =
        (0..).zip(&means).map(|(at, mean)| mean - slope * f64::from(at)).collect();
    let around =
        |at: usize, reach: usize| at.saturating_sub(reach)..(at + reach + 1).min(means.len());
    let medians: Vec<f64> =
        (0..means.len()).map(|at| median(level[around(at, BASELINE_REACH.0)].to_vec())).collect();
    let smoothed = |at: usize| {
        let near = &medians[around(at, BASELINE_REACH.1)];
        near.iter().sum::<f64>() / near.len() as f64
    };
    let (curve, last): (Vec<f64>, _) = ((0..means.len()).map(smoothed).collect(), means.len() - 1);
    for (time, value) in row.iter_mut().enumerate() {
        let place = (time as f64 + 0.5) / step as f64 - 0.5;
        let within = place.clamp(0.0, last as f64);
        let left = within as usize;
        let rise = (within - left as f64) * (curve[(left + 1).min(last)] - curve[left]);
        *value -= curve[left] + rise + slope * place;
    }
}

impl Store for Tamed<'_> {
    fn row<'b>(
        &'b self,
        trial: usize,
        channel: usize,
        times: Range<usize>,
        buffer: &'b mut RowBuffer,
    ) -> Result<Row<'b>> {
        let (margin, simd, gain) = (MARGIN * self.lead, Simd::default(), self.gains[channel]);
        let wide = times.start.saturating_sub(margin)
            ..(times.end + margin).min(self.signals.lengths[trial]);
        let wanted = times.start - wide.start..times.end - wide.start;
        let mut row = vec![0.0; wide.len()];
        match self.signals.store.row(trial, channel, wide.clone(), buffer)? {
            Row::Single(samples) => simd.convert(&mut row, gain, samples),
            Row::Double(samples) => simd.convert(&mut row, gain, samples),
        }
        let (code, start) = (&self.codes[trial], (wide.start + self.lead) as isize);
        Synthesis::new(&self.channels[channel]).add(-1.0, code, start, wide.len(), &mut row);
        remove_baseline(&mut row, self.lead.div_ceil(2));
        self.remove_lines(&mut row, &wanted);

        let row = &row[wanted];
        let usual = median(row.iter().step_by(3).map(|value| value.abs()).collect());
        let limit = (OUTLIER * usual).max(self.peak);
        buffer.double.clear();
        buffer.double.extend(row.iter().map(|value| value.min(limit).max(-limit)));
        Ok(Row::Double(&buffer.double))
    }
}
