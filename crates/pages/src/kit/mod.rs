//! What every page is made of: the parsed request, forms, cookies, the layout and error pages.

mod answer;
mod assets;
mod brand;
mod browser_key;
mod cookies;
pub(crate) mod credentials;
mod error;
mod form_error;
mod kept_page;
pub(crate) mod known_browser;
pub(crate) mod new_password;
mod repeats;
mod request;
mod response;
mod return_to;
pub(crate) mod webauthn;

use axum::http::StatusCode;
use axum::{Extension, Router, middleware};
use tokenwheel_service::App;
use tokenwheel_service::routes::{Routes, Traffic};

pub use self::assets::asset;
pub(crate) use self::error::START_AGAIN;
pub use self::error::{ErrorPage, PageError};
pub(crate) use self::form_error::FormError;
pub(crate) use self::repeats::OnRepeat;
pub use self::request::{PageRequest, Submitted};
pub use self::response::{Layout, set_retry_after};
pub(crate) use self::response::{allow_script, finish, html, in_minutes, redirect};
pub use self::return_to::ReturnTo;

/// Whom a listener serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListenerAudience {
    Everyone,
    /// All but operators, who have a listener of their own.
    Public,
    Operators,
}

/// Makes `routes` the pages of one listener.
pub fn as_pages(routes: Router<App>, app: &App, audience: ListenerAudience) -> Routes {
    let wrong_method =
        async || PageError::page(StatusCode::METHOD_NOT_ALLOWED, "This page cannot be opened that way", START_AGAIN);
    with_page_headers(routes.method_not_allowed_fallback(wrong_method).layer(Extension(audience)), app)
}

pub(crate) fn with_page_headers(routes: Router<App>, app: &App) -> Routes {
    let routes = routes.layer(middleware::map_response_with_state(app.clone(), response::finish));
    Routes::new(Traffic::Others, routes.layer(middleware::from_fn_with_state(app.clone(), repeats::answer_once)))
}

pub(crate) fn asset_routes() -> Router<App> {
    assets::routes().merge(brand::routes())
}
pub(crate) use self::answer::to_app;
