//! A device's request (RFC 8628 §3.3) as an authorization request.
//!
//! It travels through the pages as a sealed handle, which holds the user code and names one browser.

use std::sync::Arc;

use tokenwheel_core::client::{Client, ConsentPolicy, GrantType};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::keys::Keyring;
use tokenwheel_service::App;
use tokenwheel_store::{Catalog, StoreError, Ticket};

use super::AuthorizationError::{self, DeviceCodeGone};
use super::{Allowed, ROUTE};
use crate::device::{DeviceGrant, UserCode};

/// Carries the handle to the authorization endpoint.
pub(super) const PARAMETER: &str = "device_request";
pub const DEVICE_DENIED_ROUTE: &str = "/device/denied";
const SEAL_PURPOSE: &str = "device request";
/// A device that is allowed at the last moment still has to poll.
const SECONDS_TO_COLLECT: u32 = 60;

/// A device that waits for the user's answer.
pub struct WaitingDevice {
    pub user_code: UserCode,
    /// Names the browser that gave the code. No other may answer.
    pub browser_seal: String,
    pub(super) ticket: Ticket<DeviceGrant>,
}

impl WaitingDevice {
    pub async fn find(
        app: &App,
        keys: &Keyring,
        user_code: UserCode,
        browser_seal: String,
    ) -> Result<Option<Self>, StoreError> {
        let ticket = app.store.ticket(&user_code.ticket_secret(keys)).await?;
        let ticket = ticket.filter(|ticket| ticket.is_usable(app.now()) && ticket.subject().is_none());
        Ok(ticket.map(|ticket| Self { user_code, browser_seal, ticket }))
    }

    /// Where the browser goes on. The handle is sealed because it travels in URLs.
    pub fn route(&self, keys: &Keyring) -> Result<String, StoreError> {
        let contents = format!("{} {}", self.user_code.for_display(), self.browser_seal);
        Ok(format!("{ROUTE}?{PARAMETER}={}", base64url(keys.seal(SEAL_PURPOSE, contents.as_bytes())?)))
    }

    pub(super) async fn of_handle(app: &App, catalog: &Catalog, handle: &str) -> Result<Self, AuthorizationError> {
        let contents = from_base64url(handle).and_then(|sealed| catalog.keys.open(SEAL_PURPOSE, &sealed));
        let contents = String::from_utf8_lossy(&contents.ok_or(DeviceCodeGone)?).into_owned();
        let (code, browser_seal) = contents.split_once(' ').ok_or(DeviceCodeGone)?;
        let user_code = UserCode::parse(code).ok_or(DeviceCodeGone)?;
        Self::find(app, &catalog.keys, user_code, browser_seal.to_owned()).await?.ok_or(DeviceCodeGone)
    }

    /// The device's client, as the pages must treat it. The user is always asked (RFC 8628 §5.4), and a
    /// refusal ends on a page of ours, since the browser has no app to go back to.
    pub(super) async fn client(&self, app: &App, catalog: &Catalog) -> Result<Arc<Client>, AuthorizationError> {
        let found = catalog.client(self.ticket.client_id().unwrap_or_default()).await?;
        let found = found.filter(|client| !client.settings.disabled && client.settings.allows(GrantType::DeviceCode));
        let found =
            found.ok_or_else(|| AuthorizationError::bad_request("this client may no longer use the device flow"))?;
        let mut client = Arc::unwrap_or_clone(found);
        client.settings.consent = ConsentPolicy::Always;
        client.settings.redirect_uris = vec![app.issuer.endpoint(DEVICE_DENIED_ROUTE)];
        Ok(Arc::new(client))
    }

    pub async fn allow(&self, app: &App, keys: &Keyring, allowed: Allowed<'_>) -> Result<(), AuthorizationError> {
        let acting_person = allowed.record_acting_person(app, self.ticket.client_id().unwrap_or_default()).await?;
        let Allowed { user, authenticated_at, upstream_login, methods, scope, .. } = allowed;
        let grant = DeviceGrant {
            scope,
            authenticated_at,
            upstream_login,
            methods,
            acting_person,
            ..self.ticket.payload.clone()
        };
        let secret = self.user_code.ticket_secret(keys);
        let is_first = app.store.assign_ticket(&secret, user, grant, app.now(), SECONDS_TO_COLLECT).await?;
        is_first.then_some(()).ok_or(DeviceCodeGone)
    }

    pub async fn deny(&self, app: &App, keys: &Keyring) -> Result<(), AuthorizationError> {
        let is_first = app.store.spend_ticket::<DeviceGrant>(&self.user_code.ticket_secret(keys), app.now()).await?;
        is_first.then_some(()).ok_or(DeviceCodeGone)
    }
}
