//! The admin API for the console, as typed methods. Each calls the handler that serves HTTP, after
//! the same check of rights and with the same entry in the audit log. The handlers are private to
//! this crate, so there is no way round either.

use std::any::Any;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::branding::Branding;
use tokenwheel_core::rights::Right;
use tokenwheel_service::password_reset::ResetLink;
use tokenwheel_service::{App, Problem};

use crate::access::{Actor, Call};
use crate::input::{Body, Id, Query, typed};
use crate::*;

/// Makes a method of [`AdminApi`] from each `module::handler[ids in its path](input) -> answer;`.
/// The input is named after the function below that hands it over: [`query`], [`body`] or [`fields`].
macro_rules! operations {
    ($($module:ident::$name:ident $([$($id:ident),+])? ($($input:ident: $type:ty)?) -> $answer:ty;)+) => {
        impl AdminApi {$(
            pub fn $name(&self $($(, $id: &str)+)? $(, $input: $type)?) -> Pending<$answer> {
                let app = State(self.app.clone());
                let ids = vec![$($($id.to_owned()),+)?];
                $($(let $id = $id.to_owned();)+)?
                #[allow(unused_mut, reason = "some operations take no input")]
                let mut sent = Fields::new();
                $(let $input = self::$input($input, &mut sent);)?
                self.call(stringify!($name), ids, sent, Box::pin(async move {
                    let response = $module::$name(app $(, Id(($($id),+)))? $(, $input?)?).await?;
                    Ok(Box::<$answer>::new(response.into_body()) as AnyAnswer)
                }))
            }
        )+}
    };
}

operations! {
    account_recovery::create_password_reset_link[id]() -> ResetLink;
    account_recovery::get_user_security[id]() -> UserSecurityView;
    account_recovery::invite_user[id]() -> ();
    account_recovery::remove_passkey[id, passkey_id]() -> ();
    account_recovery::remove_totp[id]() -> ();
    account_recovery::unlock_user[id]() -> ();

    activity::get_activity(query: ActivityQuery) -> Activity;

    admin_tokens::create_admin_token(body: NewAdminToken) -> AdminTokenView;
    admin_tokens::list_admin_tokens(query: Paging) -> List<AdminTokenView>;
    admin_tokens::delete_admin_token[name]() -> ();

    app_keys::create_app_key[client_id](body: NewAppKey) -> AppKeyView;
    app_keys::list_app_keys[client_id](query: Paging) -> List<AppKeyView>;
    app_keys::delete_app_key[client_id, key_id]() -> ();

    audit::list_audit_log(query: AuditQuery) -> List<AuditEntryView>;

    branding::get_branding() -> Branding;
    branding::set_branding(fields: Fields) -> Branding;

    clients::create_client(fields: Fields) -> ClientView;
    clients::list_clients(query: Paging) -> List<ClientView>;
    clients::get_client[id]() -> ClientView;
    clients::update_client[id](fields: Fields) -> ClientView;
    clients::replace_client_secret[id](body: SecretRotation) -> ClientView;
    clients::count_late_retries[id]() -> clients::LateRetries;
    clients::delete_client[id]() -> ();

    consents::list_consents[client_id](query: ConsentQuery) -> List<ConsentView>;
    consents::count_consents[client_id]() -> ConsentCountsView;

    providers::create_provider(fields: Fields) -> ProviderView;
    providers::list_providers(query: Paging) -> List<ProviderView>;
    providers::get_provider[id]() -> ProviderView;
    providers::update_provider[id](fields: Fields) -> ProviderView;
    providers::delete_provider[id]() -> ();

    revocations::revoke_sessions(body: Revocation) -> Revoked;

    roles::list_operators(query: Paging) -> List<RoleHolder>;
    roles::add_operator[subject]() -> ();
    roles::remove_operator[subject]() -> ();
    roles::list_owners[client_id](query: Paging) -> List<RoleHolder>;
    roles::add_owner[client_id, subject]() -> ();
    roles::remove_owner[client_id, subject]() -> ();

    scopes::put_scope[name](fields: Fields) -> ScopeView;
    scopes::list_scopes(query: Paging) -> List<ScopeView>;
    scopes::get_scope[name]() -> ScopeView;
    scopes::update_scope[name](fields: Fields) -> ScopeView;
    scopes::delete_scope[name]() -> ();

    sessions::list_sessions(query: SessionQuery) -> List<SessionView>;
    sessions::get_session[id]() -> SessionView;
    sessions::find_session(body: SessionLookup) -> SessionView;

    signing_keys::list_signing_keys(query: Paging) -> List<SigningKeyView>;
    signing_keys::rotate_signing_keys(body: SigningKeyRotation) -> List<SigningKeyView>;
    signing_keys::withdraw_signing_key[id]() -> SigningKeyView;

    users::create_user(fields: Fields) -> UserView;
    users::list_users(query: UserQuery) -> List<UserView>;
    users::get_user[id]() -> UserView;
    users::update_user[id](fields: Fields) -> UserView;
    users::delete_user[id]() -> ();

    webhooks::create_webhook(body: NewWebhook) -> WebhookView;
    webhooks::list_webhooks(query: Paging) -> List<WebhookView>;
    webhooks::delete_webhook[id]() -> ();
}

pub struct AdminApi {
    app: App,
    actor: Actor,
}

/// Its type is erased so that running an operation is compiled once, and not for each.
type AnyAnswer = Box<dyn Any + Send>;

impl AdminApi {
    /// With every right: the caller has checked what this user may do. `actor` goes in the audit log.
    pub fn acting_as(app: &App, actor: String) -> Self {
        Self { app: app.clone(), actor: Actor { name: actor, rights: vec![Right::All] } }
    }

    fn call<T: 'static>(
        &self,
        operation: &'static str,
        ids: Vec<String>,
        sent: Fields,
        work: Pending<AnyAnswer>,
    ) -> Pending<T> {
        let answer = self.run(operation, ids, sent, work);
        Box::pin(async move {
            Ok(*answer.await?.downcast().map_err(|_| Problem::unavailable(&"an answer has the wrong type"))?)
        })
    }

    /// The operation's method and route decide whether it is recorded, as they do over HTTP.
    fn run(
        &self,
        operation: &'static str,
        ids: Vec<String>,
        sent: Fields,
        work: Pending<AnyAnswer>,
    ) -> Pending<AnyAnswer> {
        let (app, actor) = (self.app.clone(), self.actor.clone());
        Box::pin(async move {
            let (_, method, route) = operations()
                .find(|(id, ..)| *id == operation)
                .ok_or_else(|| Problem::unavailable(&format!("the operation {operation} has no route")))?;
            let names = route.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
            let variables = names.map(str::to_owned).zip(ids).collect();
            let call = Call { actor, method, route: route.to_owned(), variables };
            call.authorize(&app, &sent).await?;
            if call.is_recorded() { audit::run_recorded(&app, call, sent, work, |_| true).await } else { work.await }
        })
    }
}

fn query<T>(query: T, _sent: &mut Fields) -> Result<Query<T>, Invalid> {
    Ok(Query(query))
}

fn body<T: Serialize>(body: T, sent: &mut Fields) -> Result<Body<T>, Invalid> {
    *sent = typed(json!(body))?;
    Ok(Body(body))
}

/// For settings that are edited by name. They are read as a body sent over HTTP is.
fn fields<T: DeserializeOwned>(fields: Fields, sent: &mut Fields) -> Result<Body<T>, Invalid> {
    sent.clone_from(&fields);
    typed(fields.into()).map(Body)
}

/// What a handler answers, without the HTTP.
trait IntoBody<T> {
    fn into_body(self) -> T;
}

impl<T> IntoBody<T> for Json<T> {
    fn into_body(self) -> T {
        self.0
    }
}

impl<T> IntoBody<T> for (StatusCode, Json<T>) {
    fn into_body(self) -> T {
        self.1.0
    }
}

impl IntoBody<()> for StatusCode {
    fn into_body(self) {}
}
