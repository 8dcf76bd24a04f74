//! `/clients/{id}/consents`: who has consented to a client, and what they share with it.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::sharing::{Disclosure, VerificationStatus};
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{ConsentCounts, ConsentFilter, ConsentingUser};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Id, Query};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_consents)).routes(routes!(count_consents)).routes(routes!(disconnect_app))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Consent)]
pub struct ConsentView {
    pub subject: String,
    /// Whether a code has been exchanged, which makes the consent an authorization.
    pub counted: bool,
    /// When the user last answered.
    pub consented_at: Timestamp,
    #[serde(flatten)]
    pub shared: Disclosure,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ConsentCounts)]
pub struct ConsentCountsView {
    /// Users who have consented.
    pub consents: u64,
    /// Those of them for whom a code has been exchanged.
    pub authorizations: u64,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ConsentQuery {
    /// Only users for whom a code has, or has not, been exchanged.
    pub counted: Option<bool>,
    /// Part of the user's id or of a shared value, in any case.
    pub search: Option<String>,
    /// Only users who share the verification of this name.
    pub verification: Option<String>,
    /// The status of that verification or, with none named, of any shared one.
    pub status: Option<VerificationStatus>,
    pub cursor: Option<String>,
    pub limit: Option<u32>,
}

/// List a client's consenting users
///
/// Each comes with only what their consent shares today.
#[utoipa::path(get, path = "/clients/{id}/consents", params(("id" = String, Path), ConsentQuery), responses((status = 200, description = "By subject", body = List<ConsentView>)))]
pub(super) async fn list_consents(
    State(app): State<App>,
    Id(id): Id,
    Query(query): Query<ConsentQuery>,
) -> Result<Json<List<ConsentView>>, Problem> {
    let ConsentQuery { counted, search, verification, status, cursor, limit } = query;
    let [search, verification] =
        [search, verification].map(|text| text.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty()));
    if let Some(text) = &search {
        Invalid::check_text("search", text, 255)?;
    }
    let (filter, paging) = (ConsentFilter { counted, search, verification, status }, Paging { cursor, limit });
    let catalog = app.store.catalog().await?;
    let client = catalog.client(&id).await?.ok_or_else(|| Problem::not_found("client", &id))?;
    let users = app.store.list_consenting_users(&catalog.scopes, &client, &filter, paging.page()?).await?;
    let view = |ConsentingUser { subject, counted, consented_at, shared }| ConsentView {
        subject,
        counted,
        consented_at,
        shared,
    };
    Ok(Json(paging.list(users.into_iter().map(view), |view| view.subject.clone())))
}

/// Count a client's consents and authorizations
#[utoipa::path(get, path = "/clients/{id}/consents/count", params(("id" = String, Path)), responses((status = 200, description = "The counts", body = ConsentCountsView)))]
pub(super) async fn count_consents(State(app): State<App>, Id(id): Id) -> Result<Json<ConsentCountsView>, Problem> {
    app.store.catalog().await?.client(&id).await?.ok_or_else(|| Problem::not_found("client", &id))?;
    let ConsentCounts { consents, authorizations } = app.store.count_consents(&id).await?;
    Ok(Json(ConsentCountsView { consents, authorizations }))
}

/// Disconnect a client from a user
///
/// The user's consent is forgotten, and all that the client holds for them is revoked.
#[utoipa::path(delete, path = "/users/{id}/apps/{client_id}", params(("id" = String, Path), ("client_id" = String, Path)), responses((status = 204, description = "Done")))]
pub(super) async fn disconnect_app(
    State(app): State<App>,
    Id((id, client_id)): Id<(String, String)>,
) -> Result<StatusCode, Problem> {
    if !app.store.apps_of(&id, app.now()).await?.contains_key(&client_id) {
        return Err(Problem::new(
            StatusCode::NOT_FOUND,
            format!("the user {id:?} has not connected the client {client_id:?}"),
        ));
    }
    app.store.remove_app(&id, &client_id, EndReason::Operator, app.now()).await?;
    Ok(StatusCode::NO_CONTENT)
}
