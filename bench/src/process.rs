//! What Linux says a process has used.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};

/// The unit of times in `/proc`, on every architecture that matters here.
const TICK: Duration = Duration::from_millis(10);

/// Fails once the process has ended.
pub fn peak_memory_mib(process_id: u32) -> Result<f64> {
    status_mib(process_id, "VmHWM:")
}

pub fn memory_mib(process_id: u32) -> Result<f64> {
    status_mib(process_id, "VmRSS:")
}

fn status_mib(process_id: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process_id}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)).with_context(|| format!("no {field}"))?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

/// User and system time of a process and its children, living or ended.
pub fn cpu_time(process_id: u32) -> Result<Duration> {
    let wanted = process_id.to_string();
    let ticks_of = |stat: String| {
        let (id, fields) = (stat.split_once(' ')?.0, stat.rsplit_once(") ")?.1.split(' ').collect::<Vec<_>>());
        // proc_pid_stat(5): the parent is field 4, and the times are fields 14 to 17.
        let times = fields.get(11..15).filter(|_| id == wanted || fields[1] == wanted)?;
        times.iter().map(|ticks| ticks.parse::<u32>().ok()).sum::<Option<u32>>()
    };
    let stats = fs::read_dir("/proc")?.filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok());
    Ok(TICK * stats.filter_map(ticks_of).sum::<u32>())
}
