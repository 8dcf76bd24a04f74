//! Tells the host what happened to its accounts.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// Something that the host may want to show or log. `accounts` are all those that share the grant.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The tokens are wiped and the clean-up hooks have run. A client that used the session hears this once.
    #[non_exhaustive]
    SessionEnded {
        /// The accounts that must log in again.
        accounts: Vec<String>,
    },
    /// New tokens exist only in memory. Saving is retried; exiting before [`Self::Saved`] may lose the session.
    #[non_exhaustive]
    SaveFailed {
        /// The accounts at risk.
        accounts: Vec<String>,
        /// Why the vault could not be written.
        cause: String,
    },
    /// The tokens of an earlier [`Self::SaveFailed`] are safe now.
    #[non_exhaustive]
    Saved {
        /// The accounts that were at risk.
        accounts: Vec<String>,
    },
}

type CleanUp = Arc<dyn Fn(&str) + Send + Sync>;
type Listener = Arc<dyn Fn(&Event) + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Hooks {
    pub clean_ups: Vec<CleanUp>,
    pub listeners: Vec<Listener>,
}

impl Hooks {
    /// The host's code may block or panic, and it runs to the end even if this future is dropped.
    pub async fn tell(&self, event: Event) {
        let hooks = self.clone();
        let shielded = |hook: &dyn Fn()| drop(catch_unwind(AssertUnwindSafe(hook)));
        let run = move || {
            if let Event::SessionEnded { accounts } = &event {
                for account in accounts {
                    hooks.clean_ups.iter().for_each(|hook| shielded(&|| hook(account)));
                }
            }
            hooks.listeners.iter().for_each(|listener| shielded(&|| listener(&event)));
        };
        let _ = tokio::task::spawn_blocking(run).await;
    }
}
