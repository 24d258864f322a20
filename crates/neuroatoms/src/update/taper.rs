//! The set that waveforms are kept in: unit norm and, optionally, fading at both ends.

use crate::dictionary::Dictionary;
use crate::kernels::normalize;

/// With a Tukey window w, a waveform v must have ‖v / w‖ ≤ ‖v‖ ‖1‖ / ‖w‖: no more energy in its
/// flanks than a steady rhythm has under that window. Waveforms that fade anyway are left alone.
#[derive(Clone)]
pub(crate) struct Taper {
    squared_window: Option<Vec<f64>>,
}

impl Taper {
    pub fn new(window: bool, length: usize) -> Self {
        let squared = |time: usize| {
            let from_edge = time.min(length - 1 - time) as f64 / (length - 1) as f64;
            (std::f64::consts::TAU * from_edge.min(0.25)).sin().powi(4)
        };
        Self { squared_window: window.then(|| (0..length).map(squared).collect()) }
    }

    /// Replaces `rows` by the allowed unit waveform that is nearest in direction.
    /// Returns zero, and leaves `rows` zero, if there is none.
    pub fn project(&self, rows: &mut [f64]) -> f64 {
        let Some(window) = &self.squared_window else { return normalize(rows) };
        let mut power = vec![0.0; window.len()];
        for row in rows.chunks(window.len()) {
            power.iter_mut().zip(row).for_each(|(power, value)| *power += value * value);
        }
        let limit = window.len() as f64 / window.iter().sum::<f64>();
        let gain = |w: f64, fade: f64| if w > 0.0 { w / (w + fade) } else { 0.0 };
        // The mean of 1/w² under the faded waveform's energy, over its limit, as a logarithm.
        let excess = |fade: f64| {
            let inside = power.iter().zip(window).filter(|(_, w)| **w > 0.0);
            let (weighted, total) = inside.fold((0.0, 0.0), |(weighted, total), (power, &w)| {
                let part = power * w / (w + fade).powi(2);
                (weighted + part, total + part * w)
            });
            (weighted / (limit * total)).ln()
        };
        let fade = if excess(0.0) > 0.0 {
            falling_root(|x| excess(x.exp()), -30.0, 10.0).exp()
        } else {
            0.0
        };
        for row in rows.chunks_mut(window.len()) {
            row.iter_mut().zip(window).for_each(|(value, &w)| *value *= gain(w, fade));
        }
        normalize(rows)
    }

    /// Multiplies every waveform by the window.
    pub fn fade(&self, mut atoms: Dictionary) -> Dictionary {
        if let Some(window) = &self.squared_window {
            atoms
                .waves
                .indexed_iter_mut()
                .for_each(|((_, _, time), value)| *value *= window[time].sqrt());
        }
        atoms
    }

    /// Brings every atom into the set.
    pub fn constrain(&self, mut atoms: Dictionary) -> Dictionary {
        atoms.normalize();
        if self.squared_window.is_some() {
            for atom in 0..atoms.n_atoms() {
                self.project(atoms.wave_mut(atom));
            }
        }
        atoms
    }
}

/// Where a falling function reaches zero, or just beyond, by the Illinois method.
fn falling_root(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    let (mut above, mut below, mut rose_last) = (function(low), function(high), None);
    for _ in 0..60 {
        if above <= 0.0 || below > -1e-10 {
            break;
        }
        let point = high - below * (high - low) / (below - above);
        let value = function(point);
        let damping = if rose_last == Some(value > 0.0) { 0.5 } else { 1.0 };
        match value > 0.0 {
            true => (low, above, below) = (point, value, damping * below),
            false => (high, below, above) = (point, value, damping * above),
        }
        rose_last = Some(value > 0.0);
    }
    if above <= 0.0 { low } else { high }
}
