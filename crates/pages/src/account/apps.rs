//! The section that lists the apps with access to the account.

use axum::Router;
use axum::response::Response;
use axum::routing::post;
use tokenwheel_core::Invalid;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::StoreError;

use super::Done;
use crate::kit::{PageError, PageRequest, Submitted};

pub(super) fn routes() -> Router<App> {
    Router::new().route("/account/apps/remove", post(remove))
}

pub(super) struct Row {
    pub(super) client_id: String,
    pub(super) name: String,
    /// As the consent page words it.
    pub(super) access: Vec<String>,
}

/// By name.
pub(super) async fn load(visit: &PageRequest, user: &User) -> Result<Vec<Row>, StoreError> {
    let (mut rows, rules) = (Vec::new(), &visit.catalog.scopes);
    for (client_id, granted) in visit.app.store.apps_of(&user.id, visit.now).await? {
        let Some(client) = visit.catalog.client_if_readable(&client_id).await? else {
            // Its sessions may work at other nodes, so the user must be able to remove it.
            rows.push(Row { name: client_id.clone(), client_id, access: granted.iter().map(str::to_owned).collect() });
            continue;
        };
        let describe = |name: &str| rules.meaning(name, &client.settings).description.unwrap_or(name).to_owned();
        let access = rules.permitted(&granted, &client.settings, Some(&user.standing)).iter().map(describe).collect();
        rows.push(Row { client_id, name: client.settings.name.clone(), access });
    }
    rows.sort_by_cached_key(|row| row.name.to_lowercase());
    Ok(rows)
}

async fn remove(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let user = super::user(&visit).await?;
    let client_id = visit.params.get("client_id").unwrap_or_default();
    Invalid::check_id("client_id", client_id).map_err(StoreError::from)?;
    visit.app.store.remove_app(&user.id, client_id, EndReason::User, visit.now).await?;
    Ok(visit.go_to(&Done::AppRemoved.route()))
}
