use ndarray::{Array2, Axis, s};
use proptest::prelude::*;

use super::cases;
use super::naive::*;
use crate::collection::{Cache, Collection, Covariance, Peaks, Survey};
use crate::view::{Conditioning, Precision, Reader, View};

proptest! {
    #![proptest_config(cases(30))]

    #[test]
    fn a_view_scales_projects_and_filters_any_stretch(n_times in 30..900_usize, half in 1..20_usize, seed in 0..1000_u64) {
        let case = Case::new(random_atoms((1, 3, 5), true, seed), &[n_times], 0.1, seed);
        let (gains, projection, taps) = (normal(3, seed), normal((2, 3), seed + 1), normal(half + 1, seed + 2));
        let filter: Vec<_> = (0..=2 * half).map(|index| taps[index.abs_diff(half)]).collect();
        let mixed = projection.dot(&(&case.trials[0] * &gains.view().insert_axis(Axis(1))));
        let mirror = |time: isize| time.max(-1 - time).min(2 * n_times as isize - 1 - time) as usize;
        let naive = Array2::from_shape_fn((2, n_times), |(row, time)| {
            let term = |(index, tap): (usize, &f64)| tap * mixed[[row, mirror((time + index) as isize - half as isize)]];
            filter.iter().enumerate().map(term).sum::<f64>()
        });

        let view = View::new(Conditioning { gains: gains.to_vec(), filter, projection: Some(projection) }, Precision::Double);
        let signals = case.signals();
        let reader = Reader::<f64>::new(&*signals.store, &signals.lengths, &view);
        for times in [0..n_times, 0..1, n_times / 3..n_times / 2, n_times - 2..n_times] {
            let mut block = vec![0.0; 2 * times.len()];
            reader.read(0, 0, times.start as isize, times.len(), &mut block, &mut Default::default()).unwrap();
            assert_close(&block, naive.slice(s![.., times]), 1e-12);
        }
    }

    #[test]
    fn moments_covariance_and_the_loudest_window_match_naive_sums(n_times in 30..9000_usize, seed in 0..1000_u64) {
        let case = Case::new(random_atoms((1, 3, 9), true, seed), &[n_times], 0.1, seed);
        let (signals, cache, signal) = (case.signals(), Cache::default(), &case.trials[0]);
        let data = Collection::local(&signals, &cache, &|| false);
        let view = View::new(Conditioning::scaling(vec![1.0; 3]), Precision::Double);
        for (found, row) in data.ask(&Survey, &view, &[]).unwrap()[0].iter().zip(signal.rows()) {
            assert_close(found, &[row.sum(), row.dot(&row)], 1e-12);
        }
        assert_close(&data.ask(&Covariance { block: 500 }, &view, &[]).unwrap(), &signal.dot(&signal.t()), 1e-12);

        let energy = |start: usize| signal.slice(s![.., start..start + 9]).iter().map(|x| x * x).sum::<f64>();
        let peaks = Peaks { minus: None, length: 9, centred: false, count: 1, seed };
        let loudest = data.ask(&peaks, &view, &[]).unwrap().loudest[0];
        assert_close(&[energy(loudest.start as usize)], &[(0..=n_times - 9).map(energy).fold(0.0, f64::max)], 1e-9);
    }
}
