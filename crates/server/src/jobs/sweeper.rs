//! Removes dead rows in the background.

use std::time::Duration;

use tokenwheel_service::App;
use tokenwheel_store::{StoreError, SweepCursor};

const BETWEEN_STEPS: Duration = Duration::from_millis(100);
const BETWEEN_PASSES: Duration = Duration::from_secs(60);

pub(crate) async fn run(app: App) {
    loop {
        tokio::time::sleep(BETWEEN_PASSES).await;
        if let Err(error) = pass(&app).await {
            tracing::warn!(%error, "cannot remove dead rows now");
        }
    }
}

async fn pass(app: &App) -> Result<(), StoreError> {
    while app.store.sweep_audit(app.now().minus_seconds(app.settings.audit_retention)).await? {
        tokio::time::sleep(BETWEEN_STEPS).await;
    }
    while app.store.sweep_registrations(app.now()).await? {
        tokio::time::sleep(BETWEEN_STEPS).await;
    }
    while app.store.sweep_ephemeral_users(None, app.profiles.is_ephemeral, app.now()).await? {
        tokio::time::sleep(BETWEEN_STEPS).await;
    }
    while app.store.index_emails().await? {
        tokio::time::sleep(BETWEEN_STEPS).await;
    }
    let mut cursor = SweepCursor::default();
    while let Some(next) = app.store.sweep(cursor, app.settings.session_retention, app.now()).await? {
        cursor = next;
        tokio::time::sleep(BETWEEN_STEPS).await;
    }
    Ok(())
}
