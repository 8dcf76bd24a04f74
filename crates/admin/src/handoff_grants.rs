//! `/handoff-grants`.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::client::GrantType;
use tokenwheel_oauth::handoff::{Domain, Grants};
use tokenwheel_service::{App, Problem};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::Body;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_handoff_grant))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewHandoffGrant {
    /// The app that will use it.
    client_id: String,
    /// The user's id. An unknown subject becomes a user.
    subject: String,
    /// The client's default scopes unless given.
    scope: Option<String>,
    /// One of the server's hand-off domains. By default this request's host if that is one, or else the first.
    domain: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct HandoffGrant {
    grant: String,
    /// What the app must send with it: the user's username, or the id of a user who has none.
    username: String,
    domain: String,
    expires_in: u32,
}

/// Make a hand-off grant
///
/// For a host that has authenticated the user itself. An app exchanges the grant for tokens, once.
#[utoipa::path(post, path = "/handoff-grants", request_body = NewHandoffGrant, responses((status = 201, description = "The grant", body = HandoffGrant)))]
async fn create_handoff_grant(
    State(app): State<App>,
    headers: HeaderMap,
    Body(new): Body<NewHandoffGrant>,
) -> Result<(StatusCode, Json<HandoffGrant>), Problem> {
    let (catalog, now) = (app.store.catalog().await?, app.now());
    let client = catalog.client(&new.client_id).await?;
    let client =
        client.ok_or_else(|| Problem::bad_request(format!("client_id: there is no client {:?}", new.client_id)))?;
    Invalid::unless(!client.settings.disabled, "the client is disabled")?;
    if !client.settings.allows(GrantType::Handoff) {
        let name = <&str>::from(GrantType::Handoff);
        return Err(Problem::bad_request(format!("this client's grant_types do not include {name}")));
    }
    let scope = client.settings.requested_scope(new.scope.as_deref())?;
    let domain = match &new.domain {
        Some(name) => Domain::named(&app, name).ok_or_else(|| {
            Problem::bad_request(format!("domain: {name:?} is not in the server's --handoff-domains"))
        })?,
        None => Domain::of_request(&app, &headers).unwrap_or_else(|| Domain::first(&app)),
    };
    let user = app.store.user_or_create(&new.subject, now).await?;
    Invalid::unless(!user.standing.disabled, "the user is disabled")?;

    let grants = Grants { app: &app, keys: &catalog.keys, client: &client, domain, now };
    let answer = HandoffGrant {
        grant: grants.issue(&user, scope).await?.expose_secret().to_owned(),
        username: user.display_name().to_owned(),
        domain: grants.domain.as_str().to_owned(),
        expires_in: client.settings.handoff_ttl,
    };
    Ok((StatusCode::CREATED, Json(answer)))
}
