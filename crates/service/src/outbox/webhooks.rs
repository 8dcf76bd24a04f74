//! Events for a webhook, signed as the Standard Webhooks specification says.

use aws_lc_rs::hmac;
use reqwest::header::CONTENT_TYPE;
use tokenwheel_core::encoding::base64;
use tokenwheel_core::keys::Sealed;
use tokenwheel_store::{Delivery, Webhook};

use super::{Failure, Receiver, drain, http_client, send};
use crate::App;

struct Endpoint<'a> {
    app: &'a App,
    url: &'a str,
    key: hmac::Key,
    http: reqwest::Client,
}

pub(super) async fn deliver_due(app: App, webhook: Webhook) {
    if let Err(error) = try_deliver_due(&app, &webhook).await {
        tracing::warn!(webhook = webhook.id, %error, "cannot deliver webhook events now");
    }
}

async fn try_deliver_due(app: &App, webhook: &Webhook) -> Result<(), Failure> {
    let keys = app.store.catalog().await?.keys.clone();
    let secret = keys
        .open(&Sealed::WebhookSecret.context(&webhook.id), &webhook.sealed_secret)
        .ok_or("its secret cannot be read")?;
    let (url, key) = (webhook.url.as_str(), hmac::Key::new(hmac::HMAC_SHA256, &secret));
    drain(app, &webhook.id, &Endpoint { app, url, key, http: http_client(app, url).await? }).await?;
    Ok(())
}

impl Receiver for Endpoint<'_> {
    async fn deliver(&self, Delivery { event_id, body, .. }: &Delivery) -> Result<(), Failure> {
        let timestamp = self.app.now().seconds();
        let signature = hmac::sign(&self.key, format!("{event_id}.{timestamp}.{body}").as_bytes());
        let request = self
            .http
            .post(self.url)
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", event_id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", format!("v1,{}", base64(signature)))
            .body(body.clone());
        send(request).await
    }
}
