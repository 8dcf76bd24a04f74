//! The routes for one cardholder: create, authorize, read, change and delete.

use axum::http::StatusCode;
use axum::response::Response;
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tokenwheel_core::id::{random_id, random_number};
use tokenwheel_core::secret::generate_key;
use tokenwheel_core::user::User;
use tokenwheel_core::{Invalid, chosen};
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_store::{ManagedFilter, ManagedUser};

use super::agent::AgentCall;
use super::call::{Fields, Unverified, text};
use super::cardholder::{PASSWORD, apply, is_ephemeral, view};
use super::error::ApiError;
use super::grants::{self, GrantIssuer, view_with_grant};
use super::safe_key::{NEW_SAFE_KEY, SAFE_KEY, check_safe_key, safe_key, seal_safe_key, sent_safe_key};

const TAKEN_CUIDS_PER_ADDRESS: u32 = 20;
const WINDOW_SECONDS: u32 = 60 * 60;

pub(super) async fn create(caller: AgentCall) -> Result<Response, ApiError> {
    caller.answer(StatusCode::CREATED, &insert(&caller, sent_fields(&caller)?).await?).await
}

/// Changes the cardholder that the body's `id` or `cuid` names, or creates one with that `cuid`.
pub(super) async fn upsert(caller: AgentCall) -> Result<Response, ApiError> {
    caller.agent.refuse_cardholder()?;
    let (fields, issuer) = (sent_fields(&caller)?, GrantIssuer::for_returning(&caller, 1).await?);
    let user = match fields.get("id").filter(|id| !id.is_null()) {
        Some(id) => with_id(&caller, &id.as_str().map_or_else(|| id.to_string(), str::to_owned)).await?,
        None => {
            let cuid = text(&fields, "cuid")
                .map_err(|_| ApiError::bad_request("the body needs an id, or a cuid that is a string"))?;
            Invalid::check_id("cuid", cuid)?;
            let filter = ManagedFilter { usernames: vec![cuid.to_owned()], ids: Vec::new() };
            match find(&caller, &filter).await? {
                // Anybody can be a front end, and could have made it in order to be given this customer's details.
                Some(user) if !caller.agent.is_front_end() && !has_owner(&caller, &user).await? => {
                    return Err(ApiError::cuid_taken());
                }
                Some(user) => user,
                None => match insert(&caller, fields.clone()).await {
                    Ok(created) => return caller.answer(StatusCode::CREATED, &created).await,
                    // The same call, sent twice at once, may have created it meanwhile.
                    Err(refusal) => find(&caller, &filter).await?.ok_or(refusal)?,
                },
            }
        }
    };
    let changed = change(&caller, &user, fields).await?;
    caller.answer(StatusCode::OK, &view_with_grant(issuer.as_ref(), &changed).await?).await
}

pub(super) async fn authorize(caller: AgentCall) -> Result<Response, ApiError> {
    let AgentCall { call, agent } = &caller;
    let Unverified { app, catalog, now, .. } = &call.request;
    agent.refuse_cardholder()?;
    let (grants, body) = (grants::to_spend(&call.request, &agent.client)?, call.body()?);
    let usable = grants.check(text(&body, "grant")?).await?.ok_or_else(grants::refused)?;
    let handed =
        app.store.hand_to_session(usable.secret.expose_secret(), &usable.subject, agent.session.id, *now).await?;
    let cardholder = handed.ok_or_else(grants::refused)?;
    let key = safe_key(&catalog.keys, &cardholder)?;
    let answer = json!({"cardholder": view(&cardholder.user), "cardholder_safe_key": key.expose_secret()});
    caller.answer(StatusCode::OK, &answer).await
}

pub(super) async fn read(caller: AgentCall) -> Result<Response, ApiError> {
    let user = named(&caller).await?;
    let issuer = GrantIssuer::if_asked(&caller, 1).await?;
    caller.answer(StatusCode::OK, &view_with_grant(issuer.as_ref(), &user).await?).await
}

pub(super) async fn update(caller: AgentCall) -> Result<Response, ApiError> {
    let (changes, user) = (sent_fields(&caller)?, named(&caller).await?);
    let issuer = GrantIssuer::if_asked(&caller, 1).await?;
    let changed = change(&caller, &user, changes).await?;
    caller.answer(StatusCode::OK, &view_with_grant(issuer.as_ref(), &changed).await?).await
}

pub(super) async fn delete(caller: AgentCall) -> Result<Response, ApiError> {
    let Unverified { app, now, .. } = &caller.call.request;
    let user = named(&caller).await?;
    caller.agent.refuse_cardholder()?;
    if !app.store.delete_user(&user.id, *now).await? {
        return Err(not_found());
    }
    caller.answer(StatusCode::OK, &view(&user)).await
}

/// A password would let a front end keep, for good, a cardholder that it was handed for one session.
fn sent_fields(AgentCall { call, agent }: &AgentCall) -> Result<Fields, ApiError> {
    let mut fields = call.body()?;
    if agent.is_front_end() && fields.remove(PASSWORD).is_some_and(|password| !password.is_null()) {
        return Err(ApiError::forbidden("only an admin or a customer_agent may set a cardholder's password"));
    }
    Ok(fields)
}

async fn insert(caller: &AgentCall, fields: Fields) -> Result<Value, ApiError> {
    let issuer = GrantIssuer::for_call(caller, 1).await?;
    let AgentCall { call, agent } = caller;
    let Unverified { app, catalog, now, .. } = &call.request;
    let mut user = User { username: Some(random_id()), ..User::new(random_number().to_string(), *now) };
    apply(&mut user, fields, &catalog.keys)?;
    user.validate()?;
    let key = sent_safe_key(caller, SAFE_KEY).await?.unwrap_or_else(generate_key);
    let secret = seal_safe_key(&catalog.keys, &user, &key)?;
    check_cuid_is_free(caller, user.display_name(), &user.id).await?;

    // The grant comes first. It is void without its user, while a user without one would block the retry.
    let answer = view_with_grant(Some(&issuer), &user).await?;
    let ephemeral = agent.client.settings.delete_ephemeral_users && is_ephemeral(&user);
    app.store.create_managed_user(ManagedUser { user, secret }, agent.manager(), ephemeral).await?;
    Ok(answer)
}

async fn change(caller: &AgentCall, user: &User, changes: Fields) -> Result<User, ApiError> {
    let Unverified { app, catalog, now, .. } = &caller.call.request;
    let new_key = sent_safe_key(caller, NEW_SAFE_KEY).await?;
    if let Some(cuid) = changes.get("cuid").and_then(Value::as_str).filter(|cuid| *cuid != user.display_name()) {
        // The back end finds its customers by it, and would take this record for another's.
        if caller.agent.is_cardholder() || caller.agent.is_front_end() && has_owner(caller, user).await? {
            return Err(ApiError::forbidden(
                "a cuid can be changed only by a back end, or by the front end that chose it",
            ));
        }
        Invalid::check_id("cuid", cuid)?;
        check_cuid_is_free(caller, cuid, &user.id).await?;
    }
    let secret = new_key.map(|key| seal_safe_key(&catalog.keys, user, &key)).transpose()?;
    let keys = catalog.keys.clone();
    let changed =
        app.store.update_managed_user(&user.id, secret, *now, move |user| apply(user, changes, &keys)).await?;
    Ok(changed.ok_or_else(not_found)?.user)
}

/// Whether a back end created it.
async fn has_owner(caller: &AgentCall, user: &User) -> Result<bool, ApiError> {
    Ok(caller.call.request.app.store.managed_user_has_owner(&user.id).await?)
}

/// A refusal shows that somebody has this username, so a front end's are limited as at sign-up.
async fn check_cuid_is_free(AgentCall { call, agent }: &AgentCall, cuid: &str, own_id: &str) -> Result<(), ApiError> {
    let Unverified { app, catalog, address, .. } = &call.request;
    let is_free = async {
        Ok::<_, ApiError>(
            app.store.user_by_username(cuid).await?.is_none_or(|holder| holder.id == own_id).then_some(()),
        )
    };
    if !agent.is_front_end() {
        return is_free.await?.ok_or_else(ApiError::cuid_taken);
    }
    // Anybody can be a front end.
    chosen::check_username(cuid)?;
    let limit = guesses::limit(
        &catalog.keys,
        "taken cuid by address",
        &address.0.to_string(),
        TAKEN_CUIDS_PER_ADDRESS,
        WINDOW_SECONDS,
    );
    match guesses::check(app, &[limit], is_free).await? {
        Guess::Right(()) => Ok(()),
        Guess::Wrong => Err(ApiError::cuid_taken()),
        Guess::Throttled { seconds } => Err(ApiError::throttled("taken cuids came from this address", seconds)),
    }
}

/// The cardholder in the path.
async fn named(caller: &AgentCall) -> Result<User, ApiError> {
    let path = caller.call.request.target.split('?').next().unwrap_or_default();
    with_id(caller, path.rsplit('/').next().unwrap_or_default()).await
}

async fn with_id(caller: &AgentCall, id: &str) -> Result<User, ApiError> {
    let id: u64 = id.parse().map_err(|_| not_found())?;
    find(caller, &ManagedFilter::by_id(id)).await?.ok_or_else(not_found)
}

/// `None` also if the caller may not manage it.
async fn find(caller: &AgentCall, filter: &ManagedFilter) -> Result<Option<User>, ApiError> {
    let found = caller.call.request.app.store.managed_user(&caller.agent.manager(), filter).await?;
    check_safe_key(caller, found.as_slice()).await?;
    Ok(found.map(|cardholder| cardholder.user))
}

fn not_found() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "there is no such cardholder among those that this session may manage")
}
