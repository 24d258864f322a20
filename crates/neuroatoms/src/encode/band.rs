//! The non-negative quadratic problem on one run of a working set.

use super::newton;
use super::patch::{Entry, Patch};
use crate::error::Result;
use crate::kernels::{BandRow, LANES, Real, aligned};
use crate::runtime::Cancel;

/// Overshooting each coordinate speeds descent along nearly collinear neighbours.
const OVER_RELAXATION: f64 = 1.5;

#[derive(Default)]
pub(super) struct Band<F> {
    matrix: Vec<F>,
    rows: Vec<BandRow<F>>,
    indices: Vec<u32>,
    gradient: Vec<F>,
    values: Vec<F>,
}

impl<F: Real> Band<F> {
    /// New values for `entries`, by over-relaxed cyclic descent until violations are below
    /// `slack` or `sweeps` are spent. If `exact`, Newton steps finish what descent could not.
    pub fn solve(
        &mut self,
        patch: &Patch<F>,
        entries: &[Entry<F>],
        slack: F,
        sweeps: usize,
        exact: bool,
        cancel: Cancel,
    ) -> Result<&[F]> {
        let (gram, count) = (patch.gram, entries.len());
        let reach = gram.reach as u32;
        self.indices.clear();
        self.indices.extend(entries.iter().map(|entry| patch.index(entry) as u32));
        self.values.clear();
        self.values.extend(entries.iter().map(|entry| entry.value));
        let gradient = aligned(&mut self.gradient, count.next_multiple_of(LANES));
        gradient.fill(F::ZERO);
        for (slope, &index) in gradient.iter_mut().zip(&self.indices) {
            *slope = patch.gradient[index as usize];
        }

        let relaxation = F::of(if count > 1 { OVER_RELAXATION } else { 1.0 });
        let (mut low, mut high, mut size) = (0, 0, 0);
        let mut neighbours = Vec::with_capacity(count);
        self.rows.clear();
        for entry in entries {
            while entries[low].time + reach < entry.time {
                low += 1;
            }
            while high < count && entries[high].time <= entry.time + reach {
                high += 1;
            }
            let first = low / LANES * LANES;
            let width = high.next_multiple_of(LANES) - first;
            let step = relaxation / gram.squared_norm(entry.atom as usize);
            self.rows.push(BandRow { offset: size, first, width, step });
            neighbours.push(low..high);
            size += width;
        }
        let matrix = aligned(&mut self.matrix, size);
        for ((entry, row), columns) in entries.iter().zip(&self.rows).zip(&neighbours) {
            let products = gram.row(entry.atom as usize);
            let shift = reach.wrapping_sub(entry.time).wrapping_mul(gram.n_atoms as u32);
            // Only the vectors at its ends have room to spare.
            let out = &mut matrix[row.offset..][..row.width];
            out[..LANES].fill(F::ZERO);
            out[row.width - LANES..].fill(F::ZERO);
            let out = &mut out[columns.start - row.first..];
            for (out, index) in out.iter_mut().zip(&self.indices[columns.clone()]) {
                *out = products[index.wrapping_add(shift) as usize];
            }
        }

        let settled = (0..sweeps)
            .any(|_| patch.simd.sweep(&mut self.values, gradient, matrix, &self.rows, slack) == 0);
        if exact && !settled {
            let system = newton::System { matrix, rows: &self.rows, neighbours: &neighbours };
            system.improve(&mut self.values, gradient, cancel)?;
        }
        Ok(&self.values)
    }
}
