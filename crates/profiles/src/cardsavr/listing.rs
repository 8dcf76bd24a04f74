//! The routes that take a filter: list and delete the cardholders that a session may manage.

use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_store::ManagedFilter;

use super::agent::AgentCall;
use super::call::Unverified;
use super::cardholder::view;
use super::error::ApiError;
use super::grants::{GrantIssuer, view_with_grant};
use super::safe_key::check_safe_key;

const PAGING: &str = "x-cardsavr-paging";
const MAX_FILTER_VALUES: u32 = 100;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Paging {
    page: u32,
    page_length: u32,
}

impl Default for Paging {
    fn default() -> Self {
        Self { page: 1, page_length: 25 }
    }
}

pub(super) async fn list(caller: AgentCall) -> Result<Response, ApiError> {
    let request = &caller.call.request;
    let (filter, Paging { page, page_length }) = (filter(request)?, paging(request)?);
    let offset = u64::from(page - 1) * u64::from(page_length);
    let (found, total) =
        request.app.store.list_managed_users(&caller.agent.manager(), &filter, offset, page_length).await?;
    check_safe_key(&caller, &found).await?;
    let issuer = GrantIssuer::if_asked(&caller, found.len()).await?;
    Invalid::unless(
        issuer.is_none() || names_cardholders(&filter),
        "name the cardholders that need a grant, by ids or cuids",
    )?;
    let mut views = Vec::new();
    for cardholder in &found {
        views.push(view_with_grant(issuer.as_ref(), &cardholder.user).await?);
    }
    let mut response = caller.answer(StatusCode::OK, &views.into()).await?;
    let paging = json!({"page": page, "page_length": page_length, "total_results": total}).to_string();
    response
        .headers_mut()
        .insert(PAGING, HeaderValue::from_str(&paging).map_err(|error| ApiError::unavailable(&error))?);
    Ok(response)
}

pub(super) async fn delete(caller: AgentCall) -> Result<Response, ApiError> {
    let request = &caller.call.request;
    caller.agent.refuse_cardholder()?;
    let filter = filter(request)?;
    Invalid::unless(names_cardholders(&filter), "name the cardholders to delete, by ids or cuids")?;
    let (found, _) =
        request.app.store.list_managed_users(&caller.agent.manager(), &filter, 0, MAX_FILTER_VALUES).await?;
    check_safe_key(&caller, &found).await?;
    for cardholder in &found {
        request.app.store.delete_user(&cardholder.user.id, request.now).await?;
    }
    caller.answer(StatusCode::OK, &found.iter().map(|cardholder| view(&cardholder.user)).collect()).await
}

fn names_cardholders(filter: &ManagedFilter) -> bool {
    !(filter.ids.is_empty() && filter.usernames.is_empty())
}

/// The SDK does not form-encode its filters, so a `+` is itself.
fn filter(request: &Unverified) -> Result<ManagedFilter, Invalid> {
    let mut filter = ManagedFilter::default();
    let query = request.target.split_once('?').map_or("", |(_, query)| query);
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let value = percent_decode_str(value).decode_utf8_lossy();
        let list = match name {
            "id" | "ids" => &mut filter.ids,
            "cuid" | "cuids" => &mut filter.usernames,
            _ => return Err(Invalid::new("cardholders can be filtered only by id, ids, cuid and cuids")),
        };
        for value in value.split(|c| c == ',' && name.ends_with('s')) {
            Invalid::check_text(name, value, 255)?;
            list.push(value.to_owned());
        }
        Invalid::unless(list.len() <= MAX_FILTER_VALUES as usize, "a filter takes at most 100 values")?;
    }
    Ok(filter)
}

fn paging(request: &Unverified) -> Result<Paging, Invalid> {
    let Some(sent) = request.headers.get(PAGING) else { return Ok(Paging::default()) };
    serde_json::from_slice::<Paging>(sent.as_bytes())
        .ok()
        .filter(|paging| paging.page >= 1 && (1..=1000).contains(&paging.page_length))
        .ok_or_else(|| Invalid(format!("{PAGING} takes only page, from 1, and page_length, from 1 to 1000")))
}
