//! `/account/passkeys`: adds and removes the user's passkeys.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use tokenwheel_core::methods;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{ChangedBy, Passkey, StoreError};

use super::{Done, changed_meanwhile, on_the_way, onward, recovery_codes, signed_in_for};
use crate::kit::webauthn::{Ceremony, RelyingParty};
use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted, allow_script};
use crate::sign_in::{Sensitive, SignedIn};

pub(super) const ROUTE: &str = "/account/passkeys";

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(show).post(add))
        .route("/account/passkeys/remove", post(remove))
        .route("/account/passkeys/recovery-codes", post(renew_recovery_codes))
}

#[derive(Template)]
#[template(path = "account/passkeys.html")]
struct PasskeysPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: ReturnTo,
    is_way_in: bool,
    passkeys: &'a [Passkey],
    recovery_codes_left: u32,
    ceremony: Option<Ceremony>,
    form_error: Option<&'a FormError>,
}

async fn owner(visit: &PageRequest) -> Result<SignedIn, PageError> {
    signed_in_for(visit, Sensitive::SecondStep, &on_the_way(visit, ROUTE)).await
}

async fn show(visit: PageRequest) -> Result<Response, PageError> {
    form(&visit, &owner(&visit).await?.user, None).await
}

/// The ceremony shows that the sign-in was recent when it began. By now the device has saved the passkey.
async fn add(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = super::signed_in_at(&visit, &on_the_way(&visit, ROUTE)).await?;
    let user = &signed_in.user;
    let typed = visit.params.get("name").map(str::trim).filter(|name| !name.is_empty());
    let name = typed.or(visit.caller.browser.as_deref()).unwrap_or("Passkey");
    let party = RelyingParty::of(&visit).ok_or_else(|| changed_meanwhile(ROUTE))?;
    let (codes_page, codes) = recovery_codes::generate(&visit, user);
    let form_error = match party.finish_creating(user, name) {
        Ok(passkey) => match visit.app.store.add_passkey(user, passkey, codes).await {
            Ok(added) => {
                let (user, has_new_codes) = added.ok_or_else(|| changed_meanwhile(ROUTE))?;
                let response =
                    if has_new_codes { codes_page } else { visit.go_to(&onward(&visit, &Done::PasskeyAdded.route())) };
                // This browser's sign-in ended with the others.
                return Ok(signed_in.passed(methods::PASSKEY).renew(&visit, &user, response).await?);
            }
            Err(StoreError::Invalid(cause)) => FormError::new(format!("Nothing was added: {cause}.")),
            Err(StoreError::Conflict(cause)) => FormError::new(format!("Nothing was added: {cause}.")),
            Err(our_trouble) => return Err(our_trouble.into()),
        },
        Err(form_error) => form_error,
    };
    // The page begins another ceremony, which an old sign-in must not get.
    form(&visit, &owner(&visit).await?.user, Some(&form_error)).await
}

async fn remove(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = owner(&visit).await?;
    let id = visit.params.get("passkey_id").unwrap_or_default();
    let user = visit.app.store.remove_passkey(&signed_in.user, id, ChangedBy::Owner, visit.now).await?;
    let user = user.ok_or_else(|| changed_meanwhile(ROUTE))?;
    // This browser's sign-in ended with the others.
    Ok(signed_in.renew(&visit, &user, visit.go_to(&Done::PasskeyRemoved.route())).await?)
}

async fn renew_recovery_codes(Submitted(visit): Submitted) -> Result<Response, PageError> {
    recovery_codes::renew(&visit, &owner(&visit).await?.user, ROUTE).await
}

async fn form(visit: &PageRequest, user: &User, form_error: Option<&FormError>) -> Result<Response, PageError> {
    let passkeys = visit.app.store.passkeys(&user.id).await?;
    let page = PasskeysPage {
        ceremony: RelyingParty::of(visit).map(|party| party.begin_creating(user, &passkeys)).transpose()?,
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: ReturnTo::of(&visit.params),
        is_way_in: user.has_own_password(),
        passkeys: &passkeys,
        recovery_codes_left: visit.app.store.second_steps(&user.id).await?.recovery_codes_left,
        form_error,
    };
    Ok(allow_script(FormError::mark(form_error, visit.form(StatusCode::OK, &page))))
}
