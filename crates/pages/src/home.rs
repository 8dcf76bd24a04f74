//! `/`: says what this server is, and who is signed in.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::user::User;

use crate::kit::{Layout, PageError, PageRequest, html};
use crate::sign_in::signed_in;

#[derive(Template)]
#[template(path = "home.html")]
struct HomePage<'a> {
    layout: Layout<'a>,
    username: Option<&'a str>,
    offers_sign_in: bool,
    offers_console: bool,
}

pub(super) async fn show(visit: PageRequest) -> Result<Response, PageError> {
    let user = signed_in::user(&visit).await?;
    let page = HomePage {
        layout: visit.layout(),
        username: user.as_ref().map(User::display_name),
        offers_sign_in: visit.app.settings.login_url.is_none(),
        offers_console: match &user {
            Some(user) => signed_in::has_console_role(&visit, user).await?,
            None => false,
        },
    };
    Ok(html(StatusCode::OK, &page))
}
