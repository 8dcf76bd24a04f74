//! Keeps every connection busy for a fixed time.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;

use crate::workload::Caller;

#[derive(Clone, Copy, Default)]
pub struct Measurement {
    per_second: f64,
    p50: Duration,
    p99: Duration,
}

pub async fn measure(callers: &mut [Caller], length: Duration) -> Result<Measurement> {
    let started = Instant::now();
    let keep_calling = async |caller: &mut Caller| {
        let mut latencies = Vec::new();
        while started.elapsed() < length {
            let sent = Instant::now();
            caller.call().await?;
            latencies.push(sent.elapsed());
        }
        anyhow::Ok(latencies)
    };
    let mut latencies = tokio::select! {
        finished = try_join_all(callers.iter_mut().map(keep_calling)) => finished?.concat(),
        never = stay_awake() => match never {},
    };
    let per_second = latencies.len() as f64 / started.elapsed().as_secs_f64();
    Ok(Measurement { per_second, p50: percentile(&mut latencies, 50), p99: percentile(&mut latencies, 99) })
}

pub fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort_unstable();
    times.get(times.len() * percent / 100).copied().unwrap_or_default()
}

/// Waking a sleeping core is slow in a virtual machine, and the server would pay for it.
async fn stay_awake() -> std::convert::Infallible {
    loop {
        tokio::task::yield_now().await;
    }
}

impl Measurement {
    /// The run with the median rate.
    pub fn median(mut runs: Vec<Self>) -> Self {
        runs.sort_by(|a, b| a.per_second.total_cmp(&b.per_second));
        runs.get(runs.len().saturating_sub(1) / 2).copied().unwrap_or_default()
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.0} a second, p50 {:.1?}, p99 {:.1?}", self.per_second, self.p50, self.p99)
    }
}
