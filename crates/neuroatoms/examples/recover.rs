//! Plants two atoms in a simulated signal, learns them back, and lists their first occurrences.
//!
//!     cargo run --release -p neuroatoms --example recover

use neuroatoms::ndarray::{Array2, array};
use neuroatoms::{Dictionary, Options, Signals, fit, simulate};

fn main() -> neuroatoms::Result<()> {
    let burst = |(atom, time): (usize, usize)| {
        let phase = std::f64::consts::PI * time as f64 / 39.0;
        phase.sin().powi(2) * ((4 + 6 * atom) as f64 * phase).cos() / 2.7
    };
    let patterns = array![[0.8, 0.6, 0.0], [0.0, 0.6, -0.8]];
    let planted = Dictionary::rank1(patterns.clone(), Array2::from_shape_fn((2, 40), burst))?;
    let (trials, _) = simulate(&planted, &[20_000, 15_000], 0.003, 0.02, 0)?;

    let signals = Signals::new(trials.iter().map(|trial| trial.view()))?;
    let model = fit(&signals, &Options::new(2, 40), &())?;

    let (spatial, _) = model.atoms().factors();
    for (index, pattern) in patterns.rows().into_iter().enumerate() {
        let best = spatial.dot(&pattern).fold(0.0_f64, |best, value| best.max(value.abs()));
        println!("pattern {index} came back with correlation {best:.4}");
        assert!(best > 0.99);
    }
    for event in model.events(model.activations())?.iter().take(3) {
        println!("atom {} peaks at sample {} of trial {}", event.atom, event.sample, event.trial);
    }
    Ok(())
}

#[test]
fn the_planted_patterns_come_back() {
    main().unwrap();
}
