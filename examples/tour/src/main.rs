//! A server, an API and a client on loopback: a login, a refresh, a lost reply, a theft and a logout.
//!
//! Run it with `cargo run -p example-tour --example tour`.

mod network;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use axum::Router;
use axum::routing::get;
use serde_json::{Value, json};
use tokenwheel_client::{Client, Error, Login, Vault, VaultKey};
use tokenwheel_testkit::{Backend, Browser, TestClient, TestServer};
use tokenwheel_verifier::{AccessToken, Verifier};
use tokio::net::TcpListener;

use crate::network::Network;

const PASSWORD: &str = "correct horse battery";

#[tokio::main]
async fn main() -> Result<()> {
    let front = TcpListener::bind("127.0.0.1:0").await?;
    let issuer = format!("http://{}", front.local_addr()?).parse()?;
    let server = TestServer::start_with(Backend::Sqlite, |settings| settings.issuer = Some(issuer)).await;
    let network = Network::relay(front, server.server.address());
    let tour = Tour::set_up(server).await?;
    let me = tour.client.account("me");

    println!("1. Login. Alice signs in and consents; her tokens go into the vault.");
    tour.log_in().await?;
    println!("   The API says: {}", tour.call_api().await?);

    println!("2. Refresh. The refresh token is replaced, and under `single-use` the old one is dead.");
    me.refresh().await?;
    tour.show_session().await;

    println!("3. A lost reply. The client retries with its saved attempt key, which proves that it is no thief.");
    network.lose_next_tokens();
    me.refresh().await?;
    tour.show_session().await;
    println!("   The API says: {}", tour.call_api().await?);

    println!("4. A theft. Somebody copies the refresh token, and uses it before Alice does.");
    let loot = tour.app.refresh(&network.overheard_token()).await.ok();
    let outcome = me.refresh().await;
    ensure!(matches!(outcome, Err(Error::SessionEnded(_))), "the theft went unnoticed");
    tour.show_session().await;
    println!(
        "   The API refuses the thief's access token after {:.0?}.",
        tour.time_until_refused(loot.access_token()).await?
    );

    println!("5. Logout. Alice logs in again, then out.");
    tour.log_in().await?;
    let token = me.access_token().await?;
    me.logout().await?;
    tour.show_session().await;
    println!("   The API refuses her last access token after {:.0?}.", tour.time_until_refused(token.secret()).await?);
    Ok(())
}

struct Tour {
    server: TestServer,
    app: TestClient,
    api_url: String,
    client: Client,
}

impl Tour {
    async fn set_up(server: TestServer) -> Result<Self> {
        server.admin("POST", "/users", json!({"id": "alice", "username": "alice", "password": PASSWORD})).await.ok();
        let app = json!({"type": "public", "redirect_uris": ["http://127.0.0.1/callback"], "rotation": "single-use", "consent": "always"});
        let app = server.client(app).await;

        let (issuer, api) = (server.server.issuer().as_str(), server.client(json!({"resource_server": true})).await);
        let verifier =
            Verifier::builder(issuer, issuer).credentials(api.id, api.secret.context("no secret")?).build().await?;
        let hello = async |token: AccessToken| format!("hello, {}", token.subject().unwrap_or_default());
        let routes = Router::new().route("/", get(hello)).layer(verifier.layer().require_scope("read"));
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let api_url = format!("http://{}", listener.local_addr()?);
        tokio::spawn(axum::serve(listener, routes).into_future());

        let vault =
            Vault::open(server.database.folder.path().join("vault"), VaultKey::from_bytes(rand::random())).await?;
        let client = Client::builder(vault)
            .clean_up(|account| println!("   The app is told that {account:?} must log in again."))
            .build();
        Ok(Self { server, app, api_url, client })
    }

    /// A stand-in for Alice's browser fills in the real pages.
    async fn log_in(&self) -> Result<()> {
        let login = Login::new(self.server.server.issuer().as_str(), &self.app.id)?.scope("read");
        let (browser, http) = (Browser::new(&self.server), self.server.http.clone());
        let open = |url: &str| {
            let url = url.to_owned();
            tokio::spawn(async move {
                let back = browser.open(&url).await.sign_in("alice", PASSWORD).await.press("Allow").await;
                http.get(back.header("location")).send().await
            });
        };
        Ok(self.client.account("me").login(login, open).await?)
    }

    async fn call_api(&self) -> Result<String> {
        let http = self.client.api([&self.api_url])?.authenticated("me")?;
        Ok(http.get(&self.api_url).send().await?.error_for_status()?.text().await?)
    }

    /// The API checks JWTs by itself, and hears of revocations through the feed.
    async fn time_until_refused(&self, token: &str) -> Result<Duration> {
        let started = Instant::now();
        while self.server.http.get(&self.api_url).bearer_auth(token).send().await?.status() != 401 {
            ensure!(started.elapsed() < Duration::from_secs(30), "the API still takes the token");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(started.elapsed())
    }

    /// What an operator sees of the newest session.
    async fn show_session(&self) {
        let session = self.server.admin("GET", "/sessions?limit=1", Value::Null).await.json["items"][0].take();
        let state = session["explanation"].as_str().unwrap_or("The session is active.");
        println!("   {state} Refreshes: {}. Recovered retries: {}.", session["refreshes"], session["retries"]);
        // This server's clock moves only when told to, and sessions are listed by age.
        self.server.clock.advance(1);
    }
}
