//! The time limit of a command that may refresh, and its care not to exit before new tokens are saved.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use tokenwheel_client::{Client, Event, VaultKey};
use tokio::time::{Instant, timeout_at};

use super::vault;
use crate::duration;
use crate::failure::temporary;
use crate::signals::StopSignals;
use crate::terminal::{escape, note};

/// Left for starting and exiting, so that the whole process keeps to the timeout.
const RESERVE: Duration = Duration::from_millis(250);

#[derive(Args)]
pub struct Deadline {
    /// Give up after this long in all
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = duration::within(1..=86_400))]
    timeout: u64,
}

impl Deadline {
    pub fn limit(&self) -> Duration {
        Duration::from_secs(self.timeout)
    }

    /// Does work that may refresh, and sees to it that the replies are saved.
    pub async fn run<T>(&self, get: impl AsyncFnOnce(&Client) -> Result<T>) -> Result<T> {
        // The time that somebody takes to type a passphrase does not count.
        let (vault, key) = vault::find().await?;
        let allowed = self.limit() - RESERVE;
        let deadline = Instant::now() + allowed;
        let unlocked = timeout_at(deadline, vault.unlock(key.unwrap_or_else(VaultKey::keyring))).await;
        unlocked.map_err(|_| temporary("the vault was not unlocked in time"))??;

        // After so slow an unlock, a stored token will do, but a refresh might not be answered before the exit.
        let left = Some(deadline - Instant::now()).filter(|left| *left > allowed / 2).unwrap_or_default();
        let unsaved = Arc::new(AtomicBool::new(false));
        let client = vault::client(vault)?.timeout(left).on_event(watch(unsaved.clone())).build();
        let mut stop = StopSignals::listen();
        let token = tokio::select! {
            biased;
            () = stop.asked() => None,
            token = get(&client) => Some(token),
        };
        // Exiting between the server's commit and the save could cost the session, so only a second signal does.
        tokio::select! {
            _ = client.flush_within(deadline.saturating_duration_since(Instant::now())) => {}
            () = stop.asked() => {}
        }
        match token.transpose()? {
            Some(_) if unsaved.load(Ordering::SeqCst) => Err(temporary("the new tokens could not be saved in time")),
            Some(token) => Ok(token),
            None => bail!("interrupted"),
        }
    }
}

fn watch(unsaved: Arc<AtomicBool>) -> impl Fn(&Event) {
    move |event| match event {
        Event::SaveFailed { cause, .. } => {
            unsaved.store(true, Ordering::SeqCst);
            note(&format!("warning: the new tokens are not saved yet, trying again: {}", escape(cause)));
        }
        Event::Saved { .. } => unsaved.store(false, Ordering::SeqCst),
        _ => {}
    }
}
