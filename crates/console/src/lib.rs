//! `/console`: the operator's pages and the app owner's dashboard.
//!
//! A page is a function that describes itself with the parts in [`ui`]. An action is a function
//! that calls the admin API; if it fails, its page is shown again with the cause and what was typed.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod access;
mod answer;
mod app_access;
mod app_kinds;
mod app_settings;
mod apps;
mod assets;
mod audit;
mod commas;
mod csv;
mod dashboard;
mod dialogs;
mod guide;
mod incident;
mod lookups;
mod new_app;
mod overview;
mod policy;
mod providers;
mod quick_start;
mod request;
mod scopes;
mod sessions;
mod settings;
mod signing_keys;
mod snippets;
mod timeline;
mod ui;
mod user_actions;
mod user_form;
mod user_security;
mod users;

use axum::Router;
use axum::routing::get;
use tokenwheel_pages::kit::{ListenerAudience, as_pages};
use tokenwheel_service::App;
use tokenwheel_service::routes::Routes;

use self::answer::{action, for_owners, form, urgent_action, view};

pub fn routes(app: &App, audience: ListenerAudience) -> Routes {
    let operators = if audience == ListenerAudience::Public { Router::new() } else { operator_routes() };
    as_pages(owner_routes().merge(operators).merge(assets::routes()), app, audience)
}

fn owner_routes() -> Router<App> {
    Router::new()
        .route("/console", for_owners(overview::show))
        .route("/console/dashboard/{id}", for_owners(dashboard::show))
        .route("/console/dashboard/{id}/users.csv", get(dashboard::export))
}

fn operator_routes() -> Router<App> {
    Router::new()
        .route("/console/guide", form(guide::show, guide::register))
        .route("/console/apps", view(apps::list))
        .route("/console/new-app", form(new_app::show, new_app::create))
        .route("/console/apps/{id}", view(apps::show))
        .route("/console/apps/{id}/quick-start", view(quick_start::show))
        .route("/console/apps/{id}/disable", urgent_action(apps::show, apps::disable))
        .route("/console/apps/{id}/enable", action(apps::show, apps::enable))
        .route("/console/apps/{id}/recoverable", action(apps::show, apps::make_recoverable))
        .route("/console/apps/{id}/delete", action(apps::show, apps::delete))
        .route("/console/apps/{id}/settings", form(app_settings::show, app_settings::save))
        .route("/console/apps/{id}/credentials", view(app_access::credentials))
        .route("/console/apps/{id}/secret", action(app_access::credentials, app_access::rotate_secret))
        .route("/console/apps/{id}/app-keys", action(app_access::credentials, app_access::create_key))
        .route("/console/apps/{id}/app-keys/revoke", urgent_action(app_access::credentials, app_access::revoke_key))
        .route("/console/apps/{id}/owners", form(app_access::owners, app_access::add_owner))
        .route("/console/apps/{id}/owners/remove", action(app_access::owners, app_access::remove_owner))
        .route("/console/users", view(users::list))
        .route("/console/new-user", form(user_form::new, user_form::create))
        .route("/console/users/{id}", view(users::show))
        .route("/console/users/{id}/edit", form(user_form::edit, user_form::save))
        .route("/console/users/{id}/disable", action(users::show, user_actions::disable))
        .route("/console/users/{id}/enable", action(users::show, user_actions::enable))
        .route("/console/users/{id}/delete", action(users::show, user_actions::delete))
        .route("/console/users/{id}/reset-link", action(users::show, user_security::issue_reset_link))
        .route("/console/users/{id}/remove-totp", action(users::show, user_security::remove_totp))
        .route("/console/users/{id}/remove-passkey", action(users::show, user_security::remove_passkey))
        .route("/console/users/{id}/invite", action(users::show, user_security::invite))
        .route("/console/users/{id}/unlock", action(users::show, user_security::unlock))
        .route("/console/scopes", view(scopes::list))
        .route("/console/new-scope", form(scopes::new, scopes::create))
        .route("/console/scopes/{id}", form(scopes::show, scopes::save))
        .route("/console/scopes/{id}/delete", action(scopes::show, scopes::delete))
        .route("/console/providers", view(providers::list))
        .route("/console/new-provider", form(providers::new, providers::create))
        .route("/console/providers/{id}", form(providers::show, providers::save))
        .route("/console/providers/{id}/delete", action(providers::show, providers::delete))
        .route("/console/signing-keys", view(signing_keys::list))
        .route("/console/signing-keys/rotate", action(signing_keys::list, signing_keys::rotate))
        .route("/console/signing-keys/withdraw", urgent_action(signing_keys::list, signing_keys::withdraw))
        .route("/console/sessions", view(sessions::list))
        .route("/console/session-lookup", urgent_action(sessions::list, sessions::look_up))
        .route("/console/sessions/{id}", view(timeline::show))
        .route("/console/sessions/{id}/revoke", urgent_action(timeline::show, timeline::revoke))
        .route("/console/incident", view(incident::show).merge(urgent_action(incident::show, incident::revoke)))
        .route("/console/audit-log", view(audit::list))
        .route("/console/settings/operators", form(settings::operators, settings::add_operator))
        .route("/console/settings/operators/remove", action(settings::operators, settings::remove_operator))
        .route("/console/settings/admin-tokens", form(settings::admin_tokens, settings::create_admin_token))
        .route(
            "/console/settings/admin-tokens/revoke",
            urgent_action(settings::admin_tokens, settings::revoke_admin_token),
        )
        .route("/console/settings/webhooks", form(settings::webhooks, settings::add_webhook))
        .route("/console/settings/webhooks/remove", action(settings::webhooks, settings::remove_webhook))
        .route("/console/settings/branding", form(settings::branding, settings::save_branding))
}
