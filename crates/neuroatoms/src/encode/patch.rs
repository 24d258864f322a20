//! The Z-step on one stretch of a trial, with the activations around it held fixed.

use std::ops::Range;

use super::circle::Circles;
use super::correlate::{CorrelateScratch, Correlator};
use super::gram::Gram;
use crate::activations::{Code, Spike, locate};
use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::kernels::{Real, Simd, aligned};
use crate::signals::Span;
use crate::view::{ReadScratch, Reader};

/// A coordinate of the code, timed from the start of its patch.
#[derive(Clone, Copy)]
pub(super) struct Entry<F> {
    pub time: u32,
    pub atom: u32,
    pub value: F,
}

#[derive(Default)]
pub(super) struct PatchScratch<F> {
    gradient: Vec<F>,
    correlate: CorrelateScratch<F>,
    read: ReadScratch<F>,
}

/// What all patches of one Z-step share.
pub(super) struct Problem<'a, F> {
    pub reader: &'a Reader<'a, F>,
    pub gram: Gram<F>,
    circles: Circles<F>,
    correlator: Correlator<'a, F>,
    lambda: f64,
}

pub(super) struct Patch<'a, F> {
    pub gram: &'a Gram<F>,
    pub circles: &'a Circles<F>,
    pub simd: Simd,
    /// Position in the trial of this patch's time 0.
    origin: usize,
    /// The times that may change. The rest of the patch is margin, watched but not solved.
    pub free: Range<usize>,
    /// Time-major: the residual's correlation with each atom, less λ. Positive where a
    /// coordinate wants to grow, and zero on the support at the optimum.
    pub gradient: &'a mut [F],
    /// The support in `free`, sorted by time and atom.
    pub support: Vec<Entry<F>>,
    /// The support in the margins.
    held: Vec<Entry<F>>,
    /// Violations below this are rounding error.
    pub noise: f64,
    /// Σ z (correlation with the signal − λ), over the support that the patch began with.
    pub matched: f64,
}

impl<'a, F: Real> Problem<'a, F> {
    pub fn new(reader: &'a Reader<'a, F>, atoms: &'a Dictionary, lambda: f64) -> Self {
        let longest = reader.lengths.iter().copied().max().unwrap_or(0);
        Self {
            reader,
            gram: Gram::new(atoms),
            circles: Circles::default(),
            correlator: Correlator::new(atoms, longest),
            lambda,
        }
    }

    /// Builds the patch that frees `span`, with `margin` positions watched on each side.
    pub fn patch<'s>(
        &'s self,
        span: &Span,
        margin: usize,
        code: &[Spike],
        scratch: &'s mut PatchScratch<F>,
    ) -> Result<Patch<'s, F>> {
        let (n_atoms, reach, simd) = (self.gram.n_atoms, self.gram.reach, Simd::default());
        let origin = span.times.start.saturating_sub(margin);
        let end = (span.times.end + margin).min(self.reader.lengths[span.trial] - reach);
        let gradient = aligned(&mut scratch.gradient, (end - origin) * n_atoms);
        let (lambda, mut strongest) = (F::of(self.lambda), F::ZERO);
        self.correlator.run(
            end - origin,
            &mut scratch.correlate,
            |offset, width, block| {
                self.reader.read(
                    span.trial,
                    0,
                    (origin + offset) as isize,
                    width,
                    block,
                    &mut scratch.read,
                )
            },
            |atom, offset, values| {
                strongest = strongest.greater(simd.max(values));
                for (row, &value) in
                    gradient[offset * n_atoms..].chunks_exact_mut(n_atoms).zip(values)
                {
                    row[atom] = value - lambda;
                }
            },
        )?;
        let mut patch = Patch {
            gram: &self.gram,
            circles: &self.circles,
            simd,
            origin,
            free: span.times.start - origin..span.times.end - origin,
            gradient,
            support: Vec::new(),
            held: Vec::new(),
            noise: 16.0 * F::EPSILON * strongest.wide(),
            matched: 0.0,
        };
        for spike in &code[locate(code, &span.times)] {
            patch.matched += spike.value
                * patch.gradient[(spike.time as usize - origin) * n_atoms + spike.atom as usize]
                    .wide();
        }
        for spike in &code[locate(code, &(origin.saturating_sub(reach)..end + reach))] {
            let (time, value) = (spike.time as usize, F::of(spike.value));
            patch.push(time as isize - origin as isize, spike.atom as usize, value);
            if (origin..end).contains(&time) {
                let list =
                    if span.times.contains(&time) { &mut patch.support } else { &mut patch.held };
                list.push(Entry { time: (time - origin) as u32, atom: spike.atom, value });
            }
        }
        Ok(patch)
    }
}

impl<F: Real> Patch<'_, F> {
    pub fn index(&self, entry: &Entry<F>) -> usize {
        entry.time as usize * self.gram.n_atoms + entry.atom as usize
    }

    /// The coordinate at `index` of the gradient, with the given value.
    pub fn entry(&self, index: usize, value: F) -> Entry<F> {
        let n_atoms = self.gram.n_atoms;
        Entry { time: (index / n_atoms) as u32, atom: (index % n_atoms) as u32, value }
    }

    /// Updates the gradient for a coordinate that grew by `change`.
    pub fn push(&mut self, time: isize, atom: usize, change: F) {
        let first = (time - self.gram.reach as isize) * self.gram.n_atoms as isize;
        let row = &self.gram.row(atom)[(-first).max(0) as usize..];
        self.simd.axpy(&mut self.gradient[first.max(0) as usize..], -change, row);
    }

    /// How far a coordinate is from optimal.
    pub fn violation(&self, entry: &Entry<F>) -> F {
        let slope = self.gradient[self.index(entry)];
        if entry.value > F::ZERO { slope.greater(-slope) } else { slope }
    }

    /// Whether the left and the right margin hold a violation above `slack`.
    pub fn upset_margins(&self, slack: F, support_only: bool) -> [bool; 2] {
        let n_atoms = self.gram.n_atoms;
        [0..self.free.start * n_atoms, self.free.end * n_atoms..self.gradient.len()].map(|margin| {
            let upset =
                |entry| margin.contains(&self.index(entry)) && self.violation(entry) > slack;
            self.held.iter().any(upset)
                || (!support_only && self.simd.max(&self.gradient[margin]) > slack)
        })
    }

    pub fn code(&self) -> Code {
        let spike = |entry: &Entry<F>| Spike {
            time: entry.time + self.origin as u32,
            atom: entry.atom,
            value: entry.value.wide(),
        };
        self.support.iter().map(spike).collect()
    }
}
