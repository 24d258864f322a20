//! Tails of distributions.

use std::f64::consts::SQRT_2;

/// The chance that a standard normal value exceeds `x`.
pub(crate) fn normal_tail(x: f64) -> f64 {
    0.5 * libm::erfc(x / SQRT_2)
}

/// The chance of at least `successes` in `trials`, each with the chance `each`.
pub(crate) fn binomial_tail(successes: usize, trials: usize, each: f64) -> f64 {
    let log_factorial = |n: usize| libm::lgamma(n as f64 + 1.0);
    let term = |k: usize| {
        let ways = log_factorial(trials) - log_factorial(k) - log_factorial(trials - k);
        (ways + k as f64 * each.ln() + (trials - k) as f64 * (-each).ln_1p()).exp()
    };
    // Beyond the mean the terms only fall.
    let beyond = (successes as f64).max(each * trials as f64);
    let last = (beyond + 10.0 * beyond.sqrt()) as usize + 20;
    (successes..=trials.min(last)).map(term).sum::<f64>().min(1.0)
}
