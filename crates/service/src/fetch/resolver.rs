//! Looks a name up once, and hands the connector only addresses that were checked. A second,
//! different answer (DNS rebinding) therefore has nowhere to go.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::sync::Semaphore;

use super::FetchError;
use super::address::AllowedAddresses;

/// May block.
pub(super) type Lookup = Arc<dyn Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync>;

pub(super) fn system_lookup() -> Lookup {
    Arc::new(|name| Ok((name, 0).to_socket_addrs()?.map(|address| address.ip()).collect()))
}

#[derive(Clone)]
pub(super) struct CheckedResolver {
    pub(super) lookup: Lookup,
    pub(super) reach: AllowedAddresses,
    /// A lookup cannot be cancelled, so it keeps its turn after its fetch has given up.
    pub(super) threads: Arc<Semaphore>,
}

impl Resolve for CheckedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let Self { lookup, reach, threads } = self.clone();
        Box::pin(async move {
            let turn = threads.acquire_owned().await?;
            let found = tokio::task::spawn_blocking(move || {
                let _turn = turn;
                lookup(name.as_str())
            });
            let addresses = found.await??;
            if !reach.includes_all(&addresses) {
                return Err(FetchError::refused_by(&reach).into());
            }
            Ok(Box::new(addresses.into_iter().map(|address| SocketAddr::new(address, 0))) as Addrs)
        })
    }
}
