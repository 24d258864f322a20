//! The one error type.

/// The result of anything that can fail in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call was refused or did not finish.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option has an impossible value.
    #[error("{name} must be {allowed}, got {got}")]
    Option {
        /// The option's name.
        name: &'static str,
        /// What it may be.
        allowed: String,
        /// What it was.
        got: String,
    },
    /// A sample is NaN or infinite.
    #[error(
        "trial {trial}, channel {channel}, sample {sample} is {value}; \
         repair or cut out the samples that are not finite"
    )]
    NotFinite {
        /// Index of the trial.
        trial: usize,
        /// Index of the channel.
        channel: usize,
        /// Index of the sample in the trial.
        sample: usize,
        /// The offending value.
        value: f64,
    },
    /// No channel varies.
    #[error(
        "the signal is all zero or constant, so there is nothing to learn; \
         check the channels picked"
    )]
    Flat,
    /// A trial cannot hold one atom.
    #[error(
        "trial {trial} has {n_times} samples, shorter than the atom ({n_times_atom} samples); \
         use shorter atoms or leave that trial out"
    )]
    TooShort {
        /// Index of the trial.
        trial: usize,
        /// Its length.
        n_times: usize,
        /// The atoms' length.
        n_times_atom: usize,
    },
    /// Arrays do not fit together, or hold impossible values.
    #[error("{0}")]
    Invalid(String),
    /// Storage, threads or a remote worker failed.
    #[error("{0}")]
    Resource(String),
    /// The activations outgrew the memory allowed.
    #[error(
        "there are more activations than the {most_activations} that fit in memory; \
         raise reg, use fewer atoms, or allow more memory"
    )]
    Memory {
        /// How many would have fitted.
        most_activations: usize,
    },
    /// The monitor asked to stop.
    #[error("cancelled")]
    Cancelled,
}

/// Refuses an option unless `holds`.
pub(crate) fn require(
    holds: bool,
    name: &'static str,
    allowed: impl ToString,
    got: impl ToString,
) -> Result<()> {
    if holds {
        return Ok(());
    }
    Err(Error::Option { name, allowed: allowed.to_string(), got: got.to_string() })
}

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($holds:expr, $($message:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
