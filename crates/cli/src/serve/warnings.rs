//! What start-up warns of: set-ups that work, but are probably not meant.

use tokenwheel_core::claims::GROUPS;
use tokenwheel_core::sharing::carries_authority;
use tokenwheel_server::{Server, Settings};

use super::storage::Storage;

pub async fn warn(server: &Server, settings: &Settings, storage: &Storage) {
    warn_about_plain_http(server, settings);
    warn_about_unfinished_rotation(server, storage).await;
    warn_about_typed_authority(server).await;
    // Something else must be serving that HTTPS.
    if server.issuer().url().scheme() == "https" && settings.tls.is_none() && settings.trusted_proxies.is_empty() {
        tracing::warn!(
            "the issuer is behind a proxy, but --trusted-proxies is not set: all users count as one address, so one \
             stranger's wrong passwords can lock them out"
        );
    }
}

fn warn_about_plain_http(server: &Server, settings: &Settings) {
    let addresses = [Some(server.address()), settings.admin_listen.map(|_| server.admin_address())];
    for address in addresses.into_iter().flatten().filter(|address| !address.ip().is_loopback()) {
        if settings.tls.is_none() {
            tracing::warn!(
                %address,
                "serving plain HTTP off loopback, where tokens can be read in transit: give --tls-cert and \
                 --tls-key, or let only a TLS proxy reach this address"
            );
        }
    }
}

async fn warn_about_unfinished_rotation(server: &Server, storage: &Storage) {
    if storage.folder.as_ref().is_some_and(|folder| folder.next_master_key().exists()) {
        tracing::warn!(
            "a change of the master key was cut short: stop the server and run `tokenwheel master-key rotate`"
        );
    } else if matches!(server.store().awaits_master_key_rotation().await, Ok(true)) {
        tracing::warn!(
            "the database is under the previous master key: once every node has the new one, run `tokenwheel master-key rotate`"
        );
    }
}

async fn warn_about_typed_authority(server: &Server) {
    let Ok(catalog) = server.store().catalog().await else { return };
    if catalog.scopes.get(GROUPS).is_some_and(|scope| !scope.attributes.is_empty()) {
        tracing::warn!(
            "the scope groups shares attributes, and so does not release users' groups: once you have set those, run \
             `tokenwheel admin scopes set groups --set attributes=[]`"
        );
    }
    for (scope, definition) in &catalog.scopes.defined {
        for attribute in definition.attributes.iter().filter(|name| carries_authority(name)) {
            tracing::warn!(
                scope,
                attribute,
                "apps may base access on this attribute, and release 0.1.0 let users type it: if this database is \
                 that old, check every value of it that is text"
            );
        }
    }
}
