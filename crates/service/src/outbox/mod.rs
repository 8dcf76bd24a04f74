//! Delivers the outbox, with retries: events to webhooks, logouts to apps, and mail to users.

mod logouts;
mod mail;
mod webhooks;

use std::collections::HashMap;
use std::error::Error;
use std::time::Duration;

use futures_util::future::try_join_all;
use reqwest::RequestBuilder;
use tokenwheel_core::redirect::is_loopback;
use tokenwheel_store::{Delivery, MAIL_QUEUE, StoreError};
use tokio::task::{AbortHandle, JoinSet};
use url::Url;

use crate::App;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const HOLD_SECONDS: u32 = 60;
const AT_ONCE: u32 = 8;
const LONGEST_RETRY_SECONDS: u32 = 3600;

type Failure = Box<dyn Error + Send + Sync>;

/// Whoever gets one queue's deliveries.
trait Receiver: Sync {
    /// The cause of a failure is kept and logged, so it leaves out the URL, which can hold a secret.
    fn deliver(&self, delivery: &Delivery) -> impl Future<Output = Result<(), Failure>> + Send;
}

/// Each queue gets a task of its own, so a slow receiver holds up no other.
pub async fn run(app: App) {
    let mut tasks = JoinSet::new();
    let mut busy: HashMap<String, AbortHandle> = HashMap::new();
    loop {
        tokio::time::sleep(BETWEEN_LOOKS).await;
        while tasks.try_join_next().is_some() {}
        busy.retain(|_, task| !task.is_finished());
        // All waits in the database until it answers again.
        for webhook in app.store.due_webhooks(app.now()).await.unwrap_or_default() {
            busy.entry(webhook.id.clone()).or_insert_with(|| tasks.spawn(webhooks::deliver_due(app.clone(), webhook)));
        }
        if app.sends_mail() && app.store.has_due_mail(app.now()).await.unwrap_or_default() {
            busy.entry(MAIL_QUEUE.to_owned()).or_insert_with(|| tasks.spawn(mail::deliver_due(app.clone())));
        }
        for (queue, client_id) in app.store.due_logout_queues(app.now()).await.unwrap_or_default() {
            busy.entry(queue.clone())
                .or_insert_with(|| tasks.spawn(logouts::deliver_due(app.clone(), queue, client_id)));
        }
    }
}

/// Delivers what is due. A receiver that is down gets one batch, however much is queued, and the cause is returned.
async fn drain(app: &App, queue: &str, receiver: &impl Receiver) -> Result<Option<String>, StoreError> {
    loop {
        let now = app.now();
        let due = app.store.claim_deliveries(queue, AT_ONCE, now, now.plus_seconds(HOLD_SECONDS)).await?;
        let mut failures = try_join_all(due.iter().map(|delivery| attempt(app, queue, receiver, delivery))).await?;
        if failures.iter().all(Option::is_some) {
            return Ok(failures.pop().flatten());
        }
    }
}

async fn attempt(
    app: &App,
    queue: &str,
    receiver: &impl Receiver,
    delivery: &Delivery,
) -> Result<Option<String>, StoreError> {
    let wait = 5_u32.saturating_pow(delivery.attempts).min(LONGEST_RETRY_SECONDS);
    let cause = receiver.deliver(delivery).await.err().map(|cause| cause.to_string());
    let failure = cause.clone().map(|cause| (cause, app.now().plus_seconds(wait)));
    app.store.finish_delivery(queue, &delivery.event_id, failure).await?;
    Ok(cause)
}

/// Building one reads every system certificate.
async fn http_client(app: &App, url: &str) -> Result<reqwest::Client, Failure> {
    let url: Url = url.parse()?;
    let http = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(ANSWER_TIMEOUT)
        .user_agent(crate::fetch::USER_AGENT);
    let http = match url.scheme() {
        // It is on a private network, which a proxy for the way out would not reach.
        "http" => http.no_proxy().tls_certs_only([]),
        _ => http.tls_certs_merge(app.provider_fetcher.authorities.clone()),
    };
    let http = if is_loopback(&url) { http.no_proxy() } else { http };
    Ok(tokio::task::spawn_blocking(move || http.build()).await??)
}

async fn send(request: RequestBuilder) -> Result<(), Failure> {
    match request.send().await {
        Ok(answer) if answer.status().is_success() => Ok(()),
        Ok(answer) => Err(format!("the receiver answered {}", answer.status()).into()),
        Err(error) if error.is_timeout() => Err("the receiver did not answer within 10 s".into()),
        Err(error) => {
            let error = error.without_url();
            let cause = std::iter::successors(Some(&error as &dyn Error), |error| Error::source(*error)).last();
            Err(format!("the receiver cannot be reached: {}", cause.unwrap_or(&error)).into())
        }
    }
}
