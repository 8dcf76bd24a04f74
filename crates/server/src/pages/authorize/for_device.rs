//! A device's request (RFC 8628 §3.3) as an authorization request.

use std::sync::Arc;

use tokenwheel_core::client::{Client, ConsentPolicy, GrantType};
use tokenwheel_store::Catalog;

use crate::app::App;
use crate::pages::device::{DENIED_ROUTE, Device};
use crate::pages::stop::Stop;

/// The device's client, as the pages must treat it. The user is always asked (RFC 8628 §5.4), and a
/// refusal ends on a page of ours, since the browser has no app to go back to.
pub(super) async fn client(app: &App, catalog: &Catalog, device: &Device) -> Result<Arc<Client>, Stop> {
    let found = catalog.client(device.ticket.client_id().unwrap_or_default()).await?;
    let found = found.filter(|client| !client.settings.disabled && client.settings.allows(GrantType::DeviceCode));
    let found = found.ok_or_else(|| Stop::bad_request("this client may no longer use the device flow"))?;
    let mut client = Arc::unwrap_or_clone(found);
    client.settings.consent = ConsentPolicy::Always;
    client.settings.redirect_uris = vec![app.issuer.endpoint(DENIED_ROUTE)];
    Ok(Arc::new(client))
}
