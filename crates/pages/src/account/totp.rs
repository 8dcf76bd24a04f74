//! `/account/totp`: turns two-step sign-in on and off, and renews its recovery codes.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use serde::{Deserialize, Serialize};
use tokenwheel_core::methods;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::totp::{Code, TotpSecret};
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{ChangedBy, NewTotp, StoreError, Ticket, TicketKind};

use super::qr_code::QrCode;
use super::{Done, changed_meanwhile, on_the_way, onward, recovery_codes, signed_in_at, signed_in_for};
use crate::kit::ReturnTo;
use crate::kit::credentials::{self, Verdict};
use crate::kit::{FormError, Layout, PageError, PageRequest, Submitted};
use crate::sign_in::{Sensitive, SignedIn};

pub(super) const ROUTE: &str = "/account/totp";
const ENROLMENT_SECONDS: u32 = 15 * 60;

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(show).post(begin))
        .route("/account/totp/confirm", post(confirm))
        .route("/account/totp/change", post(change))
}

/// Sends an operator who must have TOTP, and has none, to turn it on. Anybody else passes.
pub async fn require_operator_totp(app: &App, user: &User) -> Result<(), PageError> {
    if is_required(app, user).await? && app.store.totp(&user.id).await?.is_none() {
        return Err(PageError::Redirect(format!("{}{ROUTE}", app.issuer.path_prefix())));
    }
    Ok(())
}

async fn is_required(app: &App, user: &User) -> Result<bool, StoreError> {
    Ok(app.settings.require_operator_totp && app.store.is_operator(&user.id).await?)
}

/// A secret that the user has been shown, and has yet to confirm. Its ticket names the user.
#[derive(Serialize, Deserialize)]
struct Enrolment {
    sealed_secret: Vec<u8>,
}

impl TicketKind for Enrolment {
    const PREFIX: &'static str = "tw_enrol_";
}

#[derive(Template)]
#[template(path = "account/totp.html")]
struct TotpPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    username: &'a str,
    /// `None` while it is off.
    recovery_codes_left: Option<u32>,
    required: bool,
    has_password: bool,
    return_to: ReturnTo,
    form_error: Option<&'a FormError>,
}

#[derive(Template)]
#[template(path = "account/totp_scan.html")]
struct ScanPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    enrolment: &'a str,
    return_to: ReturnTo,
    qr_code: Option<QrCode>,
    key: String,
    form_error: Option<&'a FormError>,
}

async fn show(visit: PageRequest) -> Result<Response, PageError> {
    form(&visit, &owner(&visit).await?.user, None).await
}

async fn begin(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = owner(&visit).await?;
    let user = signed_in.user.clone();
    if visit.app.store.totp(&user.id).await?.is_some() {
        return Ok(visit.go_to(&onward(&visit, ROUTE)));
    }
    if let Err(form_error) = check_any_password(&visit, &signed_in).await? {
        return form(&visit, &user, Some(&form_error)).await;
    }
    let secret = TotpSecret::generate();
    let sealed_secret = secret.seal(&visit.catalog.keys, &user.id).map_err(StoreError::from)?;
    let ticket = Ticket::new(Enrolment { sealed_secret }, visit.now, ENROLMENT_SECONDS).for_user(&user);
    let enrolment = visit.app.store.issue_ticket(ticket).await?;
    Ok(scan_page(&visit, &user, enrolment.expose_secret(), &secret, None))
}

/// Not throttled: whoever can send this form has been shown the secret.
async fn confirm(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = signed_in_at(&visit, ROUTE).await?;
    let user = &signed_in.user;
    // The user has gone back to this form.
    if visit.app.store.totp(&user.id).await?.is_some() {
        return Ok(visit.go_to(&onward(&visit, ROUTE)));
    }
    let [enrolment, code] = ["enrolment", "code"].map(|name| visit.params.get(name).unwrap_or_default());
    let ticket = visit.app.store.ticket::<Enrolment>(enrolment).await?;
    let ticket = ticket.filter(|ticket| ticket.is_usable(visit.now) && ticket.belongs_to(user));
    let Enrolment { sealed_secret } = ticket.ok_or_else(|| changed_meanwhile(ROUTE))?.payload;
    let secret =
        TotpSecret::open(&visit.catalog.keys, &user.id, &sealed_secret).map_err(|_| changed_meanwhile(ROUTE))?;
    // The key may have been rotated since the page was shown.
    let sealed_secret = secret.seal(&visit.catalog.keys, &user.id).map_err(StoreError::from)?;

    let (Code::Totp(code) | Code::Recovery(code)) = Code::parse(code);
    let Some(step) = secret.step_of(&code, visit.now) else {
        let form_error =
            FormError::new("That code is wrong. Check that your device's clock is right, and try the next.");
        return Ok(scan_page(&visit, user, enrolment, &secret, Some(&form_error)));
    };
    let (page, recovery_codes) = recovery_codes::generate(&visit, user);
    let enabled = visit.app.store.enable_totp(user, NewTotp { sealed_secret, step, recovery_codes }, visit.now).await?;
    // This browser's sign-in ended with the others.
    Ok(signed_in.passed(methods::CODE).renew(&visit, &enabled.ok_or_else(|| changed_meanwhile(ROUTE))?, page).await?)
}

async fn change(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = owner(&visit).await?;
    let (user, store) = (signed_in.user.clone(), &visit.app.store);
    let turns_off = visit.params.get("change") == Some("off");
    // The code comes last, because checking it spends it.
    let verdict = if turns_off && is_required(&visit.app, &user).await? {
        Err(FormError::new("Operators must keep two-step sign-in on."))
    } else {
        match check_any_password(&visit, &signed_in).await? {
            Ok(()) => credentials::check_code(&visit, &user).await?,
            refused => refused,
        }
    };
    if let Err(form_error) = verdict {
        return form(&visit, &user, Some(&form_error)).await;
    }
    if turns_off {
        store.disable_totp(&user, ChangedBy::Owner, visit.now).await?;
        return Ok(visit.go_to(&Done::TotpOff.route()));
    }
    recovery_codes::renew(&visit, &user, ROUTE).await
}

/// A user with no password has nothing to type, so their sign-in must be recent.
async fn owner(visit: &PageRequest) -> Result<SignedIn, PageError> {
    let route = on_the_way(visit, ROUTE);
    let signed_in = signed_in_at(visit, &route).await?;
    if signed_in.user.password_hash.is_some() {
        Ok(signed_in)
    } else {
        signed_in_for(visit, Sensitive::SecondStep, &route).await
    }
}

async fn check_any_password(visit: &PageRequest, signed_in: &SignedIn) -> Result<Verdict, StoreError> {
    if signed_in.user.password_hash.is_some() {
        credentials::check_password(visit, signed_in).await
    } else {
        Ok(Ok(()))
    }
}

async fn form(visit: &PageRequest, user: &User, form_error: Option<&FormError>) -> Result<Response, PageError> {
    let steps = visit.app.store.second_steps(&user.id).await?;
    let page = TotpPage {
        has_password: user.password_hash.is_some(),
        return_to: ReturnTo::of(&visit.params),
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        username: user.display_name(),
        recovery_codes_left: steps.totp.then_some(steps.recovery_codes_left),
        required: is_required(&visit.app, user).await?,
        form_error,
    };
    Ok(FormError::mark(form_error, visit.form(StatusCode::OK, &page)))
}

fn scan_page(
    visit: &PageRequest,
    user: &User,
    enrolment: &str,
    secret: &TotpSecret,
    form_error: Option<&FormError>,
) -> Response {
    let page = ScanPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        enrolment,
        qr_code: QrCode::of(&secret.uri(visit.catalog.branding.display_name(), user.display_name())),
        key: secret.for_typing(),
        return_to: ReturnTo::of(&visit.params),
        form_error,
    };
    FormError::mark(form_error, visit.form(StatusCode::OK, &page))
}
