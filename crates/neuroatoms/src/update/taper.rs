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
        let allowed = |fade: f64| {
            let inside = power.iter().zip(window).filter(|(_, w)| **w > 0.0);
            inside.map(|(power, &w)| power * gain(w, fade).powi(2) * (1.0 / w - limit)).sum::<f64>()
                <= 0.0
        };
        let mut fade = 0.0;
        if !allowed(fade) {
            let (mut low, mut high) = (-30.0_f64, 10.0_f64);
            for _ in 0..40 {
                let middle = 0.5 * (low + high);
                *(if allowed(middle.exp()) { &mut high } else { &mut low }) = middle;
            }
            fade = high.exp();
        }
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
