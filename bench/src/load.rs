//! Puts load on a server, as fast as it answers or at a fixed rate.

use std::cell::Cell;
use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;

use crate::http::Connection;
use crate::workload::{Caller, Subject, connect};

#[derive(Clone, Copy, Default)]
pub struct Measurement {
    pub requests: usize,
    pub per_second: f64,
    pub p50: Duration,
    pub p99: Duration,
    /// For each request.
    pub server_cpu: Duration,
    /// The share of the time that the driver spent on requests and answers, if it sent them at full speed.
    pub driver_busy: Option<f64>,
}

/// With a `rate`, each request has a time when it is due, and its latency counts from then. So a
/// stall shows in every request that it delays, even one that could not be sent meanwhile.
pub async fn measure(subject: &mut Subject, length: Duration, rate: Option<u32>) -> Result<Measurement> {
    let Subject { server, callers } = subject;
    let connections = try_join_all(callers.iter().map(|_| connect(server))).await?;
    let (stride, busy, cpu_before) = (u32::try_from(callers.len())?, Cell::default(), server.cpu_time()?);
    let started = Instant::now();
    let keep_calling = async |caller: &mut Caller, mut connection: Connection, mut number: u32| {
        let mut latencies = Vec::new();
        loop {
            let due = rate.map_or_else(Instant::now, |rate| started + Duration::from_secs(number.into()) / rate);
            if due >= started + length {
                return anyhow::Ok(latencies);
            }
            wait_until(due).await;
            caller.call(&mut connection).await?;
            latencies.push(due.elapsed());
            number += stride;
        }
    };
    let calls = callers.iter_mut().zip(connections).zip(0..);
    let calls = calls.map(|((caller, connection), number)| timed(keep_calling(caller, connection, number), &busy));
    let mut latencies = tokio::select! {
        finished = try_join_all(calls) => finished?.concat(),
        never = stay_awake() => match never {},
    };
    let (elapsed, requests) = (started.elapsed(), latencies.len());
    Ok(Measurement {
        requests,
        per_second: requests as f64 / elapsed.as_secs_f64(),
        server_cpu: server.cpu_time()?.saturating_sub(cpu_before).div_f64(requests.max(1) as f64),
        driver_busy: rate.is_none().then(|| busy.get().div_duration_f64(elapsed)),
        p50: percentile(&mut latencies, 50),
        p99: percentile(&mut latencies, 99),
    })
}

pub fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort_unstable();
    times.get(times.len() * percent / 100).copied().unwrap_or_default()
}

/// The run in the middle by `figure`.
pub fn median<T: Copy + Default>(runs: &[T], figure: impl Fn(&T) -> f64) -> T {
    let mut runs = runs.to_vec();
    runs.sort_by(|a, b| figure(a).total_cmp(&figure(b)));
    runs.get(runs.len().saturating_sub(1) / 2).copied().unwrap_or_default()
}

/// Timers are only good to a millisecond or two, so the end is spent spinning.
async fn wait_until(due: Instant) {
    while let Some(left) = due.checked_duration_since(Instant::now()).filter(|left| !left.is_zero()) {
        match left.checked_sub(Duration::from_millis(3)) {
            Some(most) => tokio::time::sleep(most).await,
            None => tokio::task::yield_now().await,
        }
    }
}

/// The driver never sleeps, so its CPU time says nothing. This adds up the time inside `work`.
async fn timed<T>(work: impl Future<Output = T>, busy: &Cell<Duration>) -> T {
    let mut work = pin!(work);
    poll_fn(|context| {
        let started = Instant::now();
        let progress = work.as_mut().poll(context);
        busy.set(busy.get() + started.elapsed());
        progress
    })
    .await
}

/// Waking a sleeping core is slow in a virtual machine, and the server would pay for it.
async fn stay_awake() -> std::convert::Infallible {
    loop {
        tokio::task::yield_now().await;
    }
}

impl Measurement {
    /// The run with the median rate, or at a fixed rate the one with the median p99.
    pub fn median(runs: &[Self]) -> Self {
        median(runs, |run| if run.driver_busy.is_some() { run.per_second } else { run.p99.as_secs_f64() })
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { per_second, p50, p99, server_cpu, .. } = self;
        write!(f, "{per_second:.0} a second, p50 {p50:.1?}, p99 {p99:.1?}, {server_cpu:.1?} of server CPU each")?;
        self.driver_busy.map_or(Ok(()), |share| write!(f, ", driver {:.0}% busy", share * 100.0))
    }
}
