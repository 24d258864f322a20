//! The public API, as a user of the crate calls it.

use std::ops::ControlFlow;

use neuroatoms::ndarray::{Array2, Array3, array};
use neuroatoms::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const STARTS: [Init; 4] = [Init::Auto, Init::Chunk, Init::Greedy, Init::Random];

fn simulated(lengths: &[usize], seed: u64) -> Vec<Array2<f64>> {
    let wave = |(atom, time): (usize, usize)| {
        (time as f64 * 0.2).sin() * (time as f64 * (0.5 + atom as f64)).cos() / 2.0
    };
    let atoms = Dictionary::rank1(
        array![[0.8, 0.6, 0.0], [0.0, 0.6, -0.8]],
        Array2::from_shape_fn((2, 16), wave),
    );
    simulate(&atoms.unwrap(), lengths, 0.01, 0.03, seed).unwrap().0
}

fn fitted(trials: &[Array2<f64>], options: &Options, monitor: &impl Monitor) -> Result<Model> {
    fit(&Signals::new(trials.iter().map(|trial| trial.view()))?, options, monitor)
}

#[test]
fn the_objective_never_rises_and_is_that_of_the_returned_model() {
    let trials = simulated(&[3_000, 500], 0);
    for (init, variant) in
        STARTS.iter().flat_map(|init| (0..16).map(move |variant| (init, variant)))
    {
        let mut options = Options::new(3, 16);
        (options.init, options.penalty, options.max_iter) =
            (init.clone(), Penalty::ShareOfMax(0.15), 12);
        (options.rank1, options.window) = (variant & 1 > 0, variant & 2 > 0);
        options.solver = if variant & 4 > 0 { Solver::Paper } else { Solver::Auto };
        options.precision = if variant & 8 > 0 { Precision::Double } else { Precision::Single };
        let model = fitted(&trials, &options, &()).unwrap();
        assert!(model.objective().is_sorted_by(|a, b| a >= b), "{options:?}");

        let explained = model.activations().reconstruct(model.atoms()).unwrap();
        let residual: f64 = trials.iter().zip(&explained).map(|(x, y)| (x - y).pow2().sum()).sum();
        let total: f64 =
            model.activations().trials().flat_map(|trial| trial.1).map(|spike| spike.value).sum();
        let ratio = (0.5 * residual + model.lambda() * total) / model.objective().last().unwrap();
        assert!((ratio - 1.0).abs() < 1e-5, "{ratio} with {options:?}");
    }
}

#[test]
fn one_seed_gives_the_same_bits_on_one_thread_and_two() {
    let trials = simulated(&[30_000], 1);
    for (init, whiten) in STARTS.into_iter().zip([true, false, true, false]) {
        let [one, two] = [1, 2].map(|n_threads| {
            let mut options = Options::new(3, 16);
            (options.init, options.whiten, options.n_threads) =
                (init.clone(), whiten, Some(n_threads));
            fitted(&trials, &options, &()).unwrap()
        });
        assert_eq!(one.atoms(), two.atoms());
        assert_eq!(one.activations(), two.activations());
    }
}

#[test]
fn a_monitor_can_stop_or_cancel() {
    struct StopAtTwo;
    impl Monitor for StopAtTwo {
        fn progress(&self, progress: &Progress) -> ControlFlow<()> {
            if progress.iteration == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }
    }
    struct Cancel;
    impl Monitor for Cancel {
        fn cancelled(&self) -> bool {
            true
        }
    }
    let (trials, mut options) = (simulated(&[3_000], 2), Options::new(2, 16));
    options.tol = 0.0;
    assert_eq!(fitted(&trials, &options, &StopAtTwo).unwrap().objective().len(), 2);
    assert_eq!(fitted(&trials, &options, &Cancel).unwrap_err(), Error::Cancelled);
}

#[test]
fn errors_carry_the_offending_value() {
    let (mut trials, options) = (simulated(&[300, 200], 3), Options::new(2, 16));
    let error =
        |trials: &[Array2<f64>], options: &Options| fitted(trials, options, &()).unwrap_err();
    assert_eq!(
        error(&trials, &Options::new(2, 250)),
        Error::TooShort { trial: 1, n_times: 200, n_times_atom: 250 }
    );
    assert!(matches!(error(&trials, &Options::new(0, 16)), Error::Option { name: "n_atoms", .. }));
    assert_eq!(error(&[Array2::zeros((2, 99))], &options), Error::Flat);
    trials[1][[2, 77]] = f64::INFINITY;
    assert_eq!(
        error(&trials, &options),
        Error::NotFinite { trial: 1, channel: 2, sample: 77, value: f64::INFINITY }
    );
}

fn odd_number() -> impl Strategy<Value = f64> {
    let odd = [0.0, -1.0, 1e-300, 1e-20, 1e-6, 1.0, 1e20, 1e300, f64::NAN, f64::INFINITY];
    prop_oneof![3 => 0.01..0.9, 1 => proptest::sample::select(odd.to_vec())]
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() })]

    #[test]
    fn odd_input_gives_an_error_or_a_finite_model(
        (n_atoms, n_channels, length) in (0..5_usize, 0..5_usize, 0..14_usize),
        lengths in proptest::collection::vec(0..120_usize, 0..4),
        (scale, outlier, reg, tol) in (odd_number(), odd_number(), odd_number(), odd_number()),
        (period, start, penalty) in (1..40_usize, 0..5_usize, 0..3_usize),
        [rank1, window, whiten, paper, double]: [bool; 5],
    ) {
        let sample = |(p, t): (usize, usize)| if (p, t) == (0, 9) { outlier } else { scale * ((t * t + 7 * p) % period) as f64 };
        let trials: Vec<_> = lengths.iter().map(|&n_times| Array2::from_shape_fn((n_channels, n_times), sample)).collect();
        let given = Dictionary::full(Array3::from_shape_fn((n_atoms, n_channels, length), |(k, p, t)| sample((p + k, t))));
        let mut options = Options::new(n_atoms, length);
        (options.rank1, options.window, options.whiten, options.tol, options.max_iter) = (rank1, window, whiten, tol, 3);
        options.penalty = [Penalty::Auto, Penalty::ShareOfMax(reg), Penalty::Absolute(reg)][penalty];
        options.init = STARTS.get(start).cloned().unwrap_or(given.clone().map_or(Init::Chunk, Init::Given));
        options.solver = if paper { Solver::Paper } else { Solver::Auto };
        options.precision = if double { Precision::Double } else { Precision::Single };
        let Ok(signals) = Signals::new(trials.iter().map(|trial| trial.view())) else { return Ok(()) };

        if let Ok(model) = fit(&signals, &options, &()) {
            prop_assert!(model.atoms().to_array().iter().chain(&model.objective()).all(|value| value.is_finite()));
            let again = model.transform(&signals, None).unwrap();
            prop_assert!(model.events(&again).unwrap().iter().all(|event| event.sample < lengths[event.trial]));
        }
        if let Ok(coder) = given.and_then(|atoms| Coder::new(&signals, &atoms, None))
            && let Ok(found) = coder.encode(reg, tol, None)
        {
            prop_assert!(found.gap.is_finite());
            let refitted = coder.refit(&found.activations).unwrap();
            prop_assert!(refitted.trials().flat_map(|trial| trial.1).all(|spike| spike.value.is_finite()));
        }
    }
}
