//! Moves signing keys through their states in the background.

use std::time::Duration;

use tokenwheel_service::App;

const BETWEEN_CHECKS: Duration = Duration::from_secs(60);

/// The first check is at once, so that a server which never runs for long still rotates.
pub(crate) async fn run(app: App) {
    loop {
        if let Err(error) = app.store.advance_signing_keys(app.settings.signing_key_rotation, app.now()).await {
            tracing::warn!(%error, "cannot rotate the signing keys now");
        }
        tokio::time::sleep(BETWEEN_CHECKS).await;
    }
}
