//! Jobs as bytes, for collections spread over other processes. The caller carries the bytes.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{
    Cache, Chunks, Collection, Covariance, Encode, Excerpts, Gather, Home, Job, LogSpectrum, Peaks,
    Power, Scan, Shard, Survey, Traces,
};
use crate::activations::Code;
use crate::error::{Error, Result, ensure};
use crate::runtime::Cancel;
use crate::signals::Signals;
use crate::view::View;

/// Delivers one request to each shard, and returns the replies in the same order. Those of
/// consecutive shards may come merged.
pub type Exchange<'a> = &'a (dyn Fn(Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> + Sync);

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize)]
struct Request {
    job: String,
    arguments: Vec<u8>,
    first_trial: usize,
    view: View,
    codes: Vec<Code>,
}

/// Serialises with this crate's version in front: these bytes mean nothing to another.
pub(crate) fn pack(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&(VERSION, value)).expect("plain data always serialises")
}

pub(crate) fn unpack<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T> {
    let damaged = |_| Error::Invalid(format!("{what} is damaged"));
    let (version, rest) = postcard::take_from_bytes::<&str>(bytes).map_err(damaged)?;
    ensure!(
        version == VERSION,
        "{what} comes from neuroatoms {version} and this is {VERSION}; use one version throughout"
    );
    postcard::from_bytes(rest).map_err(damaged)
}

pub(super) struct Workers<'a> {
    exchange: Exchange<'a>,
    trial_counts: Vec<usize>,
}

impl<'a> Collection<'a> {
    /// Trials held by shards elsewhere. `shards` has the lengths of each one's trials.
    pub fn remote(
        n_channels: usize,
        shards: &[Vec<usize>],
        exchange: Exchange<'a>,
        cancel: Cancel<'a>,
    ) -> Self {
        let workers = Workers { exchange, trial_counts: shards.iter().map(Vec::len).collect() };
        Self::new(Home::Remote(workers), n_channels, shards.concat(), cancel)
    }
}

impl Workers<'_> {
    pub fn run<J: Job>(&self, job: &J, view: &View, codes: &[Code]) -> Result<J::Output> {
        let mut first_trial = 0;
        let request = |&count: &usize| {
            let trials = first_trial..first_trial + count;
            first_trial = trials.end;
            let mut view = view.clone();
            view.blanks.retain(|blank| trials.contains(&blank.0));
            view.blanks.iter_mut().for_each(|blank| blank.0 -= trials.start);
            let codes = codes.get(trials.clone()).unwrap_or_default().to_vec();
            pack(&Request {
                job: J::NAME.into(),
                arguments: pack(job),
                first_trial: trials.start,
                view,
                codes,
            })
        };
        let replies = (self.exchange)(self.trial_counts.iter().map(request).collect())?;
        merged(job, &replies)
    }
}

/// Runs `$body` with `$job` bound to the job that a request holds.
macro_rules! with_job {
    ($request:ident, |$job:ident| $body:expr) => {
        with_job!($request, $job, $body, Encode, Gather, Survey, Covariance, LogSpectrum, Peaks, Chunks, Traces, Scan, Power, Excerpts)
    };
    ($request:ident, $job:ident, $body:expr, $($kind:ty),+) => {
        match $request.job.as_str() {
            $(<$kind>::NAME => {
                let $job: $kind = unpack(&$request.arguments, "the request")?;
                Ok(pack(&$body))
            })+
            other => Err(Error::Invalid(format!("unknown job {other}"))),
        }
    };
}

/// Answers one request on the signals of a shard.
pub fn serve(signals: &Signals, cache: &Cache, request: &[u8], cancel: Cancel) -> Result<Vec<u8>> {
    let request: Request = unpack(request, "the request")?;
    let shard = Shard { signals, cache, first_trial: request.first_trial, cancel };
    with_job!(request, |job| shard.run(&job, &request.view, &request.codes)?)
}

fn merged<J: Job>(job: &J, replies: &[impl AsRef<[u8]>]) -> Result<J::Output> {
    ensure!(!replies.is_empty(), "a worker's reply is missing");
    let mut total = unpack(replies[0].as_ref(), "a worker's reply")?;
    for reply in &replies[1..] {
        job.merge(&mut total, unpack(reply.as_ref(), "a worker's reply")?);
    }
    Ok(total)
}

/// One reply for consecutive shards, so that a worker's statistics travel once.
pub fn merge_replies(request: &[u8], replies: &[&[u8]]) -> Result<Vec<u8>> {
    let request: Request = unpack(request, "the request")?;
    with_job!(request, |job| merged(&job, replies)?)
}
