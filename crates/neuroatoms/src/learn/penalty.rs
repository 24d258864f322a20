//! The choice of λ.

use super::Penalty;
use super::alternate::Learner;
use crate::collection::{Correlations, Scan};
use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::similarity::median;

/// λ in standard deviations of the correlation between an atom and the background.
const DEVIATIONS: f64 = 3.0;
/// The median of |x| for a standard normal x.
const NORMAL_MEDIAN: f64 = 0.6745;
/// Bounds on λ over the height that an atom's correlation reaches again and again. The upper one
/// holds for a rhythm that never pauses, the lower one for a signal without noise.
const SHARE_OF_RECURRING: (f64, f64) = (0.01, 0.5);
/// Keeps λ positive when no atom correlates with the signal at all.
const SMALLEST: f64 = 1e-12;

/// The height that the correlation reaches at several separate places.
pub(super) fn recurring_height(correlations: &Correlations) -> f64 {
    correlations.peaks.exceeded_by((correlations.peaks.count() / 4.0).min(8.0))
}

/// λ for atoms with these correlations. An absolute penalty is already in the solver's units.
pub(super) fn from_correlations(penalty: Penalty, atoms: &[Correlations]) -> f64 {
    let lambda = match penalty {
        Penalty::Absolute(lambda) => lambda,
        Penalty::ShareOfMax(share) => {
            share * atoms.iter().map(|atom| atom.largest).fold(0.0, f64::max)
        }
        Penalty::Auto => {
            let deviation = |atom: &Correlations| {
                atom.magnitudes.exceeded_by(atom.magnitudes.count() / 2.0) / NORMAL_MEDIAN
            };
            let height = atoms.iter().map(recurring_height).fold(0.0, f64::max);
            let largest = atoms.iter().map(|atom| atom.largest).fold(0.0, f64::max);
            let noise = DEVIATIONS * median(atoms.iter().map(deviation).collect());
            noise
                .clamp(SHARE_OF_RECURRING.0 * height, SHARE_OF_RECURRING.1 * height)
                .max(1e-4 * largest)
        }
    };
    lambda.clamp(SMALLEST, 1.0 / SMALLEST)
}

pub(super) fn choose(learner: &Learner, penalty: Penalty, atoms: &Dictionary) -> Result<f64> {
    if let Penalty::Absolute(_) = penalty {
        return Ok(from_correlations(penalty, &[]));
    }
    let scan =
        Scan { atoms: atoms.clone(), minus: None, with_histograms: penalty == Penalty::Auto };
    Ok(from_correlations(penalty, &learner.data.ask(&scan, &learner.view, &[])?))
}
