use ndarray::{Array2, array};
use proptest::prelude::*;

use super::cases;
use super::naive::*;
use crate::activations::Code;
use crate::encode::{CorrelateScratch, Correlator, Gram, Method, ZStep};
use crate::kernels::Real;
use crate::{Coder, Dictionary};

fn solve<F: Real>(
    case: &Case,
    lambda: f64,
    slack: f64,
    method: Method,
    start: Vec<Code>,
) -> Vec<Code> {
    let step = ZStep::new(case.atoms.clone(), lambda, slack, method);
    case.read::<F, _>(|reader| step.solve(reader, start, &|| false)).unwrap()
}

/// Both solvers in both precisions, from nothing and from a wrong start.
fn assert_optimal(case: &Case, share: f64) {
    let lambda = (share * case.lambda_max()).max(1e-3);
    for method in [Method::WorkingSet, Method::Lgcd] {
        for start in [vec![Code::new(); case.trials.len()], case.codes.clone()] {
            let double =
                case.violation(&solve::<f64>(case, lambda, 1e-6, method, start.clone()), lambda);
            let single = case.violation(&solve::<f32>(case, lambda, 1e-3, method, start), lambda);
            assert!(
                double <= 2.1e-6 * lambda && single <= 3e-3 * lambda,
                "{method:?}: {double:e}, {single:e} at {lambda}"
            );
        }
    }
}

#[test]
fn both_solvers_are_optimal_for_every_length_from_one_atom_to_ten() {
    for (shape, rank1) in
        [((2, 1, 8), true), ((3, 4, 7), true), ((2, 3, 12), false), ((2, 2, 1), true)]
    {
        for n_times in shape.2..=10 * shape.2 {
            let seed = n_times as u64;
            assert_optimal(
                &Case::new(random_atoms(shape, rank1, seed), &[n_times], 0.05, seed),
                0.1,
            );
        }
    }
}

#[test]
fn tiles_leave_no_seams_in_sparse_or_dense_codes() {
    for (density, share) in [(0.002, 0.2), (0.05, 0.05), (0.3, 0.005)] {
        assert_optimal(
            &Case::new(random_atoms((3, 4, 16), true, 0), &[9_000, 40, 2_100], density, 0),
            share,
        );
    }
}

#[test]
fn smooth_atoms_reach_a_tight_gap() {
    let bump =
        |(k, t): (usize, usize)| (-((t as f64 - 24.0) / (5.0 + 4.0 * k as f64)).powi(2)).exp();
    let atoms =
        Dictionary::rank1(array![[1.0], [1.0]], Array2::from_shape_fn((2, 48), bump)).unwrap();
    let case = Case::new(atoms, &[6_000], 0.02, 0);
    let (signals, lambda) = (case.signals(), 0.02 * case.lambda_max());
    let found =
        Coder::new(&signals, &case.atoms, None).unwrap().encode(lambda, 1e-9, None).unwrap();
    assert!(found.gap <= 1e-9, "{}", found.gap);
    assert!(case.violation(&found.activations.codes, lambda) < 1e-6 * lambda);
}

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn correlation_and_reconstruction_match_the_naive_loops(
        shape in (1..5_usize, 1..6_usize, 1..40_usize), extra in 0..3000_usize, rank1: bool, seed in 0..1000_u64,
    ) {
        let case = Case::new(random_atoms(shape, rank1, seed), &[shape.2 + extra], 0.02, seed);
        let mut found = Array2::zeros((shape.0, extra + 1));
        case.read::<f32, _>(|reader| {
            Correlator::new(&case.atoms, shape.2 + extra).run(
                extra + 1,
                &mut CorrelateScratch::default(),
                |offset, width, block| reader.read(0, 0, offset as isize, width, block, &mut Default::default()),
                |atom, offset, values| values.iter().enumerate().for_each(|(i, value)| found[[atom, offset + i]] = value.wide()),
            )
        }).unwrap();
        assert_close(&found, &correlate(&case.atoms.to_array(), &case.trials[0]), 1e-5);

        let activations = crate::Activations::of(&case.atoms, &[shape.2 + extra], case.codes.clone());
        let naive = reconstruct(&case.atoms.to_array(), &case.codes[0], shape.2 + extra);
        assert_close(&activations.reconstruct(&case.atoms).unwrap()[0], &naive, 1e-12);
    }

    #[test]
    fn the_gram_table_holds_the_products_of_shifted_atoms(
        shape in (1..5_usize, 1..6_usize, 1..40_usize), rank1: bool, seed in 0..1000_u64,
    ) {
        let (atoms, length) = (random_atoms(shape, rank1, seed), shape.2);
        let gram = Gram::<f64>::new(&atoms);
        for atom in 0..shape.0 {
            let alone = [crate::Spike { time: length as u32 - 1, atom: atom as u32, value: 1.0 }];
            let naive = correlate(&atoms.to_array(), &reconstruct(&atoms.to_array(), &alone, 3 * length - 2));
            assert_close(gram.row(atom), naive.t(), 1e-12);
        }
    }

    #[test]
    fn lambda_max_the_gap_and_the_refit_meet_their_definitions(
        shape in (1..4_usize, 1..4_usize, 4..20_usize), rank1: bool, seed in 0..1000_u64,
    ) {
        let case = Case::new(random_atoms(shape, rank1, seed), &[300, 77], 0.03, seed);
        let (signals, atoms) = (case.signals(), case.atoms.to_array());
        let coder = Coder::new(&signals, &case.atoms, None).unwrap();
        let largest = coder.lambda_max().unwrap().into_iter().fold(0.0, f64::max);
        assert_close(&[largest], &[case.lambda_max()], 1e-12);
        assert!(coder.encode(1.001 * largest, 1e-6, None).unwrap().activations.codes.iter().all(Vec::is_empty));

        let lambda = 0.2 * largest;
        let found = coder.encode(lambda, 1e-2, None).unwrap();
        let (codes, residuals) = (&found.activations.codes, case.residuals(&case.atoms, &found.activations.codes));
        let primal = case.cost(&case.atoms, codes) + lambda * codes.iter().flatten().map(|spike| spike.value).sum::<f64>();
        let shrink = lambda / residuals.iter().flat_map(|residual| correlate(&atoms, residual)).fold(lambda, f64::max);
        let samples = case.trials.iter().flatten().zip(residuals.iter().flatten());
        let dual: f64 = samples.map(|(x, r)| shrink * r * (x - 0.5 * shrink * r)).sum();
        assert_close(&[found.gap], &[(primal - dual) / primal], 1e-9);
        assert!(found.gap <= 1e-2);

        let refitted = coder.refit(&found.activations).unwrap().codes;
        for ((residual, old), new) in case.residuals(&case.atoms, &refitted).iter().zip(codes).zip(&refitted) {
            let slopes = correlate(&atoms, residual);
            assert!(new.iter().all(|spike| old.iter().any(|was| (was.time, was.atom) == (spike.time, spike.atom))));
            assert!(new.iter().all(|spike| slopes[[spike.atom as usize, spike.time as usize]].abs() < 1e-5));
        }
    }
}
