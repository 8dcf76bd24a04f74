//! What the people and programs in a story do: the user, the app, the thief, the operator and the API.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use axum::routing::{get, post};
use axum::{Json, Router};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokenwheel_client::{Account, Error, Login};
use tokenwheel_verifier::{AccessToken, Verifier};
use tokio::net::TcpListener;
use tokio::sync::oneshot;

use crate::browser;
use crate::stage::{ANY_LOOPBACK_PORT, Stage, text};

/// Any port will do for a loopback redirect (RFC 8252 §7.3).
pub const CALLBACK: &str = "http://127.0.0.1/callback";
const PATIENCE: Duration = Duration::from_secs(10);

/// A product's own API, behind the verifier. `GET /me` takes any token, and `POST /sign` needs the scope `sign`.
pub struct Api {
    pub url: String,
    verifier: Verifier,
}

impl Api {
    /// The verifier checks JWTs by itself, and hears of a revocation through the feed, some milliseconds later.
    pub async fn hears_of_revocation(&self, token: &str, app_key: Option<&str>) -> Result<()> {
        let mut headers = hyper::HeaderMap::new();
        headers.insert("authorization", format!("Bearer {token}").parse()?);
        if let Some(key) = app_key {
            headers.insert("x-app-key", key.parse()?);
        }
        let started = Instant::now();
        while self.verifier.verify_headers(&headers).await.is_ok() {
            ensure!(started.elapsed() < PATIENCE, "the API still takes the revoked token");
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        Ok(())
    }
}

impl Stage {
    pub(crate) async fn start_api(&self, name: &str) -> Result<Api> {
        let app = self.admin("POST", "/clients", json!({"name": name, "kind": "api"})).await?;
        let builder = Verifier::builder(&self.url, &self.url).clock(self.clock.clone());
        let verifier = builder.credentials(text(&app, "client_id")?, text(&app, "client_secret")?).build().await?;
        let greet = async |token: AccessToken| Json(json!({"sub": token.subject()}));
        let routes = Router::new()
            .route("/me", get(greet).layer(verifier.layer()))
            .route("/sign", post(greet).layer(verifier.layer().require_scope("sign")));
        let (front, back) = (TcpListener::bind(ANY_LOOPBACK_PORT).await?, TcpListener::bind(ANY_LOOPBACK_PORT).await?);
        let url = format!("http://{}", front.local_addr()?);
        self.network.relay(front, back.local_addr()?);
        tokio::spawn(axum::serve(back, routes).into_future());
        Ok(Api { url, verifier })
    }

    /// Alice signs in to the app, which keeps the tokens in its vault under `account`.
    pub(crate) async fn log_in(&self, account: &str, login: Login) -> Result<()> {
        let (open, opened) = oneshot::channel();
        let account = self.client.account(account);
        let app = async { Ok(account.login(login.timeout(PATIENCE), |url| drop(open.send(url.to_owned()))).await?) };
        let user = async {
            browser::sign_in_and_allow(self.http.clone(), opened.await?.parse()?, "alice", &self.password).await
        };
        tokio::try_join!(biased; app, user).map(drop)
    }

    /// A GET by the app, through the client's middleware.
    pub(crate) async fn call(&self, account: &str, origin: &str, path: &str) -> Result<(), Error> {
        self.client.api([origin])?.authenticated(account)?.get(format!("{origin}{path}")).send().await?;
        Ok(())
    }

    /// A request that does not go through our client.
    pub(crate) fn by(&self, actor: &str, method: Method, url: &str) -> RequestBuilder {
        self.http.request(method, url).header("user-agent", actor)
    }

    pub(crate) fn refresh_by_thief(&self, path: &str, token: &str) -> RequestBuilder {
        self.by("thief", Method::POST, &self.at(path))
            .form(&[("grant_type", "refresh_token"), ("refresh_token", token)])
    }

    /// A refresh that the server carries out, and whose answer never arrives.
    pub(crate) async fn lose_a_refresh(&self, account: &Account) -> Result<()> {
        self.network.lose_next_reply();
        match account.refresh().await {
            Err(Error::Temporary { .. }) => Ok(()),
            other => bail!("the client should have reported a temporary failure, but gave {other:?}"),
        }
    }

    pub(crate) async fn revoke(&self, filter: Value) -> Result<()> {
        self.admin("POST", "/revocations", filter).await.map(drop)
    }
}

/// The body of the answer, whatever its status: each step checks the statuses.
pub async fn send(request: RequestBuilder) -> Result<Value> {
    let body = request.send().await.context("a request got no answer")?.bytes().await?;
    Ok(serde_json::from_slice(&body).unwrap_or_default())
}

/// Checks that the client tells its host that the user must log in again.
pub fn ended<T>(outcome: Result<T, Error>) -> Result<()> {
    match outcome {
        Err(Error::SessionEnded(_)) => Ok(()),
        Err(other) => Err(other.into()),
        Ok(_) => bail!("the session should have ended, but goes on"),
    }
}
