//! How alike two atoms are, whatever their shift.

use ndarray::Array2;

use crate::dictionary::Dictionary;
use crate::encode::Gram;

/// `(K, K)`: the largest correlation of each pair of atoms over all shifts. It is signed, since
/// activations are not negative: an atom cannot stand in for its opposite.
pub(crate) fn similarities(atoms: &Dictionary) -> Array2<f64> {
    let mut unit = atoms.clone();
    unit.normalize();
    let (gram, n_atoms) = (Gram::<f32>::new(&unit), atoms.n_atoms());
    let mut best = Array2::zeros((n_atoms, n_atoms));
    for (atom, mut row) in best.outer_iter_mut().enumerate() {
        for lag in gram.row(atom).chunks(n_atoms) {
            row.iter_mut()
                .zip(lag)
                .for_each(|(best, &value): (&mut f64, _)| *best = best.max(value.into()));
        }
    }
    best
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}
