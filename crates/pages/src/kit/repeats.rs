//! A form that one browser sends twice gives the first result, whether by a double click or by a reload.
//!
//! The first request claims a ticket, and leaves its answer there. The answer may hold a cookie or recovery codes, so it
//! is encrypted under what the form sent, which nobody but that browser knows.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{FromRequest, Request, State};
use axum::http::{Method, StatusCode, request::Parts};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_oauth::authorization::reissue_code;
use tokenwheel_service::http::read_body;
use tokenwheel_service::{App, guesses};
use tokenwheel_store::{StoreError, Ticket, TicketKind};

use super::ReturnTo;
use super::kept_page::{self, LIFETIME_SECONDS, StoredResponse};
use super::{PageError, PageRequest, Submitted, response};
use crate::sign_in::signed_in;

const PURPOSE: &str = "answer to a form";
/// Names the last form that this browser has had answered.
const LAST_FORM_COOKIE: &str = "last_form";
/// A redirect is never reloaded, so only a double click repeats it.
const REDIRECT_SECONDS: u32 = 2 * 60;
/// A claim that is this old belongs to a node that has died.
const ABANDONED_SECONDS: u32 = 60;
const BETWEEN_TRIES: Duration = Duration::from_millis(50);
const MOST_TRIES: u32 = 400;
/// Bounds what strangers can have stored. Past it, forms work but are not remembered.
const ANSWERS_PER_ADDRESS: u32 = 1000;

/// For a response that must not simply be sent again.
#[derive(Clone)]
pub(crate) enum OnRepeat {
    /// It is a refusal, or it holds a single-use value and handling the form again makes another.
    HandleAgain,
    /// It holds this authorization code, and no other can be made. A code that reaches the app twice ends its session.
    ReplaceCode(String),
}

#[derive(Serialize, Deserialize)]
struct SentForm {
    /// An encrypted [`Answer`]. `None` while the first request is being handled.
    answer: Option<String>,
}

impl TicketKind for SentForm {
    const PREFIX: &'static str = "tw_form_";
}

#[derive(Serialize, Deserialize)]
struct Answer {
    response: StoredResponse,
    code: Option<String>,
    /// The cookies that came with the form.
    sign_in_before: Option<String>,
    form_before: Option<String>,
}

struct Submission {
    visit: PageRequest,
    /// The path and every field. Among them are a random `form_id`, and a `csrf_token` that only this browser can send.
    content: String,
    ticket_secret: String,
    path: String,
    way_back: Option<ReturnTo>,
}

pub(super) async fn answer_once(State(app): State<App>, request: Request, next: Next) -> Response {
    let answer = match *request.method() {
        Method::POST => Box::pin(handle_post(&app, request, next)).await,
        Method::GET if kept_page::is_address_of_one(request.uri()) => Box::pin(handle_kept_page(&app, request)).await,
        _ => return next.run(request).await,
    };
    response::finish(State(app), answer.into_response()).await
}

async fn handle_kept_page(app: &App, request: Request) -> Result<Response, PageError> {
    Ok(kept_page::show(PageRequest::from_request(request, app).await?).await?)
}

async fn handle_post(app: &App, request: Request, next: Next) -> Result<Response, PageError> {
    let (head, body) = request.into_parts();
    let body = read_body(body, app.settings.read_timeout).await?;
    let request = || Request::from_parts(head.clone(), Body::from(body.clone()));
    let submission = match Submitted::from_request(request(), app).await {
        Ok(Submitted(visit)) if visit.form_id.is_some() => Arc::new(Submission::new(visit, &head)),
        // The route decides what to say to it.
        _ => return Ok(next.run(request()).await),
    };
    for _ in 0..MOST_TRIES {
        // A second click closes the first one's connection, which would drop its handler halfway. One that only waits is dropped.
        let attempt = tokio::spawn(submission.clone().try_to_answer(request(), next.clone()));
        match attempt.await.map_err(StoreError::from)?? {
            Some(response) => return Ok(response),
            None => tokio::time::sleep(BETWEEN_TRIES).await,
        }
    }
    Err(PageError::page(
        StatusCode::SERVICE_UNAVAILABLE,
        "This form has no answer yet",
        "Wait a minute, then reload this page.",
    ))
}

impl Submission {
    fn new(visit: PageRequest, head: &Parts) -> Self {
        let (path, way_back) = (head.uri.path(), kept_page::way_back(&visit, &head.headers));
        let content = form_urlencoded::Serializer::new(String::new())
            .append_key_only(path)
            .extend_pairs(visit.params.iter())
            .finish();
        let ticket_secret = base64url(visit.catalog.keys.fingerprint("sent form", &content).0);
        Self { visit, content, ticket_secret, path: path.to_owned(), way_back }
    }

    /// `None` while another request is handling the form.
    async fn try_to_answer(self: Arc<Self>, request: Request, next: Next) -> Result<Option<Response>, StoreError> {
        let (store, now) = (&self.visit.app.store, self.visit.now);
        if let Some(ticket) = store.ticket::<SentForm>(&self.ticket_secret).await? {
            if ticket.payload.answer.is_none() && now < ticket.created_at.plus_seconds(ABANDONED_SECONDS) {
                return Ok(None);
            }
            if let Some(response) = self.repeat(&ticket).await? {
                return Ok(Some(response));
            }
            store.remove_ticket_unless_changed(&self.ticket_secret, &ticket.payload).await?;
        }
        let claim = Ticket::new(SentForm { answer: None }, now, LIFETIME_SECONDS);
        if !store.issue_ticket_as(&self.ticket_secret, claim).await? {
            return Ok(None);
        }
        Ok(Some(self.remember(next.run(request).await).await))
    }

    /// The first answer, unless the browser has moved on since, and so means the form anew.
    async fn repeat(&self, ticket: &Ticket<SentForm>) -> Result<Option<Response>, StoreError> {
        let visit = &self.visit;
        let Some(mut answer) = self.open(&ticket.payload).filter(|_| ticket.is_usable(visit.now)) else {
            return Ok(None);
        };
        let last_form = visit.cookies.get(LAST_FORM_COOKIE);
        let is_double_click = visit.now < ticket.created_at.plus_seconds(REDIRECT_SECONDS)
            && [answer.form_before.as_deref(), Some(self.name())].contains(&last_form);
        let has_same_sign_in = [answer.sign_in_before.as_deref(), answer.response.sign_in.as_deref()]
            .contains(&visit.cookies.get(signed_in::COOKIE));
        let is_page = answer.response.status == StatusCode::OK;
        if !has_same_sign_in || !(is_page || is_double_click) || answer.response.is_revoked(visit).await? {
            return Ok(None);
        }
        if let Some(old) = answer.code.take() {
            let Some(new) = reissue_code(&visit.app, &old).await? else { return Ok(None) };
            for text in answer.response.headers.iter_mut().map(|(_, value)| value).chain([&mut answer.response.body]) {
                *text = text.replace(&old, new.expose_secret());
            }
            answer.code = Some(new.expose_secret().to_owned());
            self.store(&answer).await?;
        }
        Ok(Some(answer.response.to_response()))
    }

    /// The form has had its effect, so the browser is owed `response` even if it cannot be stored.
    async fn remember(&self, mut response: Response) -> Response {
        let visit = &self.visit;
        visit.cookies.set(&mut response, LAST_FORM_COOKIE, self.name());
        let code = match response.extensions_mut().remove() {
            Some(OnRepeat::HandleAgain) => return self.forget(response).await,
            Some(OnRepeat::ReplaceCode(code)) => Some(code),
            None => None,
        };
        let status = response.status();
        // A reload after our own trouble must send the form again.
        let way_back =
            self.way_back.as_ref().filter(|_| code.is_none() && (status == StatusCode::OK || status.is_client_error()));
        if !(way_back.is_some() || matches!(status, StatusCode::OK | StatusCode::SEE_OTHER)) || !self.has_room().await {
            return self.forget(response).await;
        }
        let mut response = StoredResponse::of(visit, response).await;
        if let Some(way_back) = way_back {
            response = kept_page::keep(visit, &response, &self.path, way_back).await.unwrap_or(response);
        }
        let [sign_in_before, form_before] =
            [signed_in::COOKIE, LAST_FORM_COOKIE].map(|name| visit.cookies.get(name).map(str::to_owned));
        let answer = Answer { response, code, sign_in_before, form_before };
        if let Err(cause) = self.store(&answer).await {
            tracing::warn!(%cause, "cannot remember the answer to a form");
        }
        answer.response.to_response()
    }

    /// If this fails, the claim is abandoned in time.
    async fn forget(&self, response: Response) -> Response {
        self.visit.app.store.remove_ticket::<SentForm>(&self.ticket_secret, self.visit.now).await.ok();
        response
    }

    async fn has_room(&self) -> bool {
        let PageRequest { app, catalog, address, now, .. } = &self.visit;
        let limit = guesses::limit(
            &catalog.keys,
            "remembered forms",
            &address.0.to_string(),
            ANSWERS_PER_ADDRESS,
            LIFETIME_SECONDS,
        );
        matches!(app.store.count_attempt(&[limit], *now).await, Ok(Ok(())))
    }

    async fn store(&self, answer: &Answer) -> Result<(), StoreError> {
        let plain = serde_json::json!(answer).to_string();
        let sealed = self.visit.catalog.keys.seal_under(PURPOSE, &self.content, plain.as_bytes())?;
        self.visit.app.store.rewrite_ticket(&self.ticket_secret, &SentForm { answer: Some(base64url(sealed)) }).await
    }

    fn open(&self, sent: &SentForm) -> Option<Answer> {
        let sealed = from_base64url(sent.answer.as_ref()?)?;
        serde_json::from_slice(&self.visit.catalog.keys.open_under(PURPOSE, &self.content, &sealed)?).ok()
    }

    fn name(&self) -> &str {
        &self.ticket_secret[..16]
    }
}
