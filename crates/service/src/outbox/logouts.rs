//! Logouts for an app (OpenID Connect Back-Channel Logout §2.5).

use tokenwheel_core::token::LogoutToken;
use tokenwheel_store::{Delivery, LogoutTarget};
use tokio::sync::OnceCell;

use super::{Failure, Receiver, drain, http_client, send};
use crate::App;

struct BackChannel<'a> {
    app: &'a App,
    client_id: &'a str,
    http: OnceCell<reqwest::Client>,
}

pub(super) async fn deliver_due(app: App, queue: String, client_id: String) {
    let channel = BackChannel { app: &app, client_id: &client_id, http: OnceCell::new() };
    if let Some(cause) = drain(&app, &queue, &channel).await.unwrap_or_else(|error| Some(error.to_string())) {
        tracing::warn!(?client_id, cause, "cannot tell an app of a logout now, and will try again");
    }
}

impl Receiver for BackChannel<'_> {
    async fn deliver(&self, delivery: &Delivery) -> Result<(), Failure> {
        let Self { app, client_id, http } = self;
        let catalog = app.store.catalog().await?;
        let client = catalog.client(client_id).await?.map(|client| client.settings.clone());
        // Today's settings count, so that mending or removing a URI takes effect on what is queued.
        let target = match &client {
            Some(client) => LogoutTarget::of(client),
            None => Some(serde_json::from_str(&delivery.body)?),
        };
        let Some(LogoutTarget { uri, algorithm }) = target else { return Ok(()) };
        let session_id = delivery.event_id.parse().map_err(|_| "a queued logout names no session")?;
        let subject = app.store.user_to_log_out(session_id, client).await?;
        let token = LogoutToken { issuer: app.issuer.as_str(), client_id, session_id, subject };
        let token = token.encode(algorithm, &catalog.keys, app.now())?;
        send(http.get_or_try_init(|| http_client(app, &uri)).await?.post(&uri).form(&[("logout_token", token)])).await
    }
}
