//! Removes dead rows in the background.

use std::time::Duration;

use tokenwheel_store::SweepCursor;

use crate::app::App;

const BETWEEN_STEPS: Duration = Duration::from_millis(100);
const BETWEEN_PASSES: Duration = Duration::from_secs(60);

pub(crate) async fn run(app: App) {
    let mut cursor = None;
    loop {
        tokio::time::sleep(if cursor.is_some() { BETWEEN_STEPS } else { BETWEEN_PASSES }).await;
        let from: SweepCursor = cursor.unwrap_or_default();
        cursor = app.store.sweep(from, app.settings.session_retention, app.now()).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot remove dead rows now");
            None
        });
    }
}
