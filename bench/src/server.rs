//! The release binary with default settings, on one core and a new database.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::http::Connection;

pub struct Server {
    pub address: SocketAddr,
    admin_token: String,
    process: Child,
    data: TempDir,
}

pub fn binary() -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name("tokenwheel"))
}

impl Server {
    pub async fn start() -> Result<Self> {
        let binary = binary()?;
        // Beside the build and not in /tmp, which can be memory, where a sync costs nothing.
        let data = TempDir::new_in(binary.parent().context("the binary has no folder")?)?;
        let mut process = Command::new("taskset")
            .args(["--cpu-list", "0"])
            .arg(&binary)
            .args(["serve", "--listen", "127.0.0.1:0", "--data-dir"])
            .arg(data.path())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let mut lines = BufReader::new(process.stdout.as_mut().context("no output")?).lines();
        let address = loop {
            let line = lines.next_line().await?.context("the server stopped before it listened")?;
            if let Some((_, address)) = line.split_once("listening on http://") {
                break address.trim().parse()?;
            }
        };
        let admin_token = std::fs::read_to_string(data.path().join("admin.token"))?.trim().to_owned();
        Ok(Self { address, admin_token, process, data })
    }

    pub fn folder(&self) -> &Path {
        self.data.path()
    }

    pub async fn admin(&self) -> Result<Connection> {
        Connection::open(self.address, &format!("Bearer {}", self.admin_token)).await
    }

    pub fn peak_memory_mib(&self) -> Result<f64> {
        peak_memory_mib(self.process.id().context("the server has stopped")?)
    }
}

/// Fails once the process has ended.
pub fn peak_memory_mib(process_id: u32) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process_id}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}
