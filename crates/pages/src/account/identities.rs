//! `/account/providers`: links the user's accounts at upstream providers, and unlinks them.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::user::User;
use tokenwheel_oauth::upstream::SignInRequirements;
use tokenwheel_service::App;
use tokenwheel_store::{ChangedBy, Identity, StoreError, Ticket};

use super::{Done, changed_meanwhile};
use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted};
use crate::sign_in::{Sensitive, provider, signed_in};

pub(crate) const ROUTE: &str = "/account/providers";

pub(super) fn routes() -> Router<App> {
    Router::new().route(ROUTE, get(show).post(change))
}

#[derive(Template)]
#[template(path = "account/providers.html")]
struct ProvidersPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    username: &'a str,
    rows: Vec<Row>,
    form_error: Option<&'a FormError>,
}

pub(super) struct Row {
    id: String,
    pub(super) name: String,
    pub(super) linked: bool,
}

/// The providers that the user can link, and those that are linked though disabled.
pub(super) async fn load(visit: &PageRequest, user: &User) -> Result<Vec<Row>, StoreError> {
    let (all, identities) = (visit.app.store.providers().await?, visit.app.store.identities(&user.id).await?);
    let rows = all.into_iter().filter_map(|provider| {
        let linked = identities.iter().any(|identity| identity.provider == provider.id);
        (linked || provider::is_offered(visit, &provider)).then_some(Row {
            id: provider.id,
            name: provider.name,
            linked,
        })
    });
    Ok(rows.collect())
}

async fn show(visit: PageRequest) -> Result<Response, PageError> {
    form(&visit, &super::signed_in_for(&visit, Sensitive::WayIn, ROUTE).await?.user, None).await
}

async fn change(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = super::signed_in_for(&visit, Sensitive::WayIn, ROUTE).await?;
    let user = &signed_in.user;
    if let Some(provider_id) = visit.params.get("link") {
        return provider::begin(&visit, provider_id, SignInRequirements::default(), &ReturnTo::new(ROUTE), Some(user))
            .await;
    }
    let rows = load(&visit, user).await?;
    let row = rows.iter().find(|row| Some(row.id.as_str()) == visit.params.get("unlink"));
    let row = row.ok_or_else(|| changed_meanwhile(ROUTE))?;
    match visit.app.store.unlink_identity(user, &row.id, ChangedBy::Owner, visit.now).await {
        // This browser's sign-in ended with the others.
        Ok(Some(user)) => Ok(signed_in.renew(&visit, &user, visit.go_to(&Done::Unlinked.route())).await?),
        Ok(None) => Err(changed_meanwhile(ROUTE)),
        Err(StoreError::Invalid(cause)) => {
            form(&visit, user, Some(&FormError::new(format!("It stays linked, because {cause}.")))).await
        }
        Err(our_trouble) => Err(our_trouble.into()),
    }
}

/// For a browser that is back from the provider. Whoever left with `ticket` must still be signed in.
pub(crate) async fn finish_linking<T: Sync>(
    visit: &PageRequest,
    ticket: &Ticket<T>,
    identity: Identity,
) -> Result<Response, PageError> {
    let user = signed_in::user(visit).await?.filter(|user| ticket.belongs_to(user));
    let user = user.ok_or_else(|| changed_meanwhile(ROUTE))?;
    match visit.app.store.link_identity(&user, identity, ChangedBy::Owner).await {
        Ok(Some(_)) => Ok(visit.go_to(&Done::Linked.route())),
        Ok(None) => Err(changed_meanwhile(ROUTE)),
        Err(StoreError::Conflict(cause)) => {
            form(visit, &user, Some(&FormError::new(format!("Nothing was linked, because {cause}.")))).await
        }
        Err(our_trouble) => Err(our_trouble.into()),
    }
}

async fn form(visit: &PageRequest, user: &User, form_error: Option<&FormError>) -> Result<Response, PageError> {
    let page = ProvidersPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        username: user.display_name(),
        rows: load(visit, user).await?,
        form_error,
    };
    Ok(FormError::mark(form_error, visit.form(StatusCode::OK, &page)))
}
