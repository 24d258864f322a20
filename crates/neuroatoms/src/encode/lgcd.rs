//! Locally greedy coordinate descent, as in the paper.

use super::patch::Patch;
use crate::error::Result;
use crate::kernels::Real;
use crate::runtime::{Cancel, check};

/// Bounds the work on atoms so smooth that single coordinates make no headway.
const MOST_PASSES: usize = 200_000;

/// Updates the worst coordinate of each segment in turn until none is off by more than `slack`.
pub(super) fn solve<F: Real>(patch: &mut Patch<F>, slack: F, cancel: Cancel) -> Result<()> {
    let (n_atoms, simd) = (patch.gram.n_atoms, patch.simd);
    let mut z = vec![F::ZERO; patch.gradient.len()];
    for entry in &patch.support {
        z[patch.index(entry)] = entry.value;
    }
    // The last segment takes the remainder, and a short signal is one segment.
    let size = (2 * patch.gram.reach + 1) * n_atoms;
    let (first, end) = (patch.free.start * n_atoms, patch.free.end * n_atoms);
    let mut awake = vec![true; (end - first).div_ceil(size)];
    let mut violations = vec![F::ZERO; size];
    for _ in 0..MOST_PASSES {
        check(cancel)?;
        for segment in 0..awake.len() {
            if !std::mem::take(&mut awake[segment]) {
                continue;
            }
            let range = first + segment * size..(first + (segment + 1) * size).min(end);
            let violations = &mut violations[..range.len()];
            simd.violations(violations, &patch.gradient[range.clone()], &z[range.clone()]);
            let Some((offset, _)) = simd.argmax_above(violations, slack) else { continue };
            let index = range.start + offset;
            let atom = index % n_atoms;
            let change = (patch.gradient[index] / patch.gram.squared_norm(atom)).greater(-z[index]);
            z[index] += change;
            patch.push((index / n_atoms) as isize, atom, change);
            let last = (segment + 1).min(awake.len() - 1);
            awake[segment.saturating_sub(1)..=last].fill(true);
        }
        if !awake.contains(&true) {
            break;
        }
    }
    patch.support =
        (first..end).filter(|&i| z[i] > F::ZERO).map(|i| patch.entry(i, z[i])).collect();
    Ok(())
}
