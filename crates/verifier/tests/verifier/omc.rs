//! All three parts under the `omc` profile: our client calls an API behind our verifier, and
//! refreshes at our server.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::routing::get;
use serde_json::json;
use tokenwheel_client::{AccountState, AppKey, Client, Error, Event, Profile, Provider, Vault, VaultKey};
use tokenwheel_testkit::{Backend, Reply, on_both_stores};
use tokenwheel_verifier::AccessToken;

use crate::app_keys::new_key;
use crate::world::World;

on_both_stores!(success, refresh_refused, refresh_endpoint_down);

struct Phone {
    w: World,
    client: Client,
    key: AppKey,
    api: String,
    session: Reply,
    /// What the host was told, in order.
    signals: Arc<Mutex<Vec<String>>>,
}

impl Phone {
    /// Logged in, with an access token that the API will take for expired.
    async fn new(backend: Backend) -> Self {
        let w = World::new(backend).await;
        let mobile = w.server.client(json!({"profile": "omc"})).await;
        let key = AppKey::new(new_key(&w, &mobile, "production").await.text("key")).unwrap();
        let session = w.server.mint(&mobile, "ann", "read").await;

        let verifier = w.builder().require_app_key().build().await.unwrap();
        let routes = Router::new()
            .route(
                "/cars",
                get(async |token: AccessToken| format!("{}'s cars", token.subject().unwrap()))
                    .route_layer(verifier.layer()),
            )
            .route("/news", get("news").route_layer(verifier.app_key_layer()));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let api = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, routes).into_future());

        let signals = Arc::new(Mutex::new(Vec::new()));
        let (cleaned, signalled) = (signals.clone(), signals.clone());
        let vault =
            Vault::open(w.server.database.folder.path().join("vault"), VaultKey::from_bytes([7; 32])).await.unwrap();
        let client = Client::builder(vault)
            .retries(0)
            .clean_up(move |account| cleaned.lock().unwrap().push(format!("clean up {account}")))
            .on_event(move |event| {
                if matches!(event, Event::SessionEnded { .. }) {
                    signalled.lock().unwrap().push("ended".to_owned());
                }
            })
            .build();
        let provider = Provider::new(&format!("{}/token_refresh", w.server.url)).unwrap().profile(Profile::Omc);
        client.account("me").add_refresh_token(provider.app_key(key.clone()), session.refresh_token()).await.unwrap();

        let phone = Self { w, client, key, api, session, signals };
        assert_eq!(phone.cars().await.unwrap(), "ann's cars");
        phone.w.server.clock.advance(1000);
        phone
    }

    async fn cars(&self) -> Result<String, Error> {
        let http = self.client.api([&self.api])?.app_key(self.key.clone()).authenticated("me")?;
        Ok(http.get(format!("{}/cars", self.api)).send().await?.text().await?)
    }

    async fn signals(&self) -> Vec<String> {
        self.client.flush().await.unwrap();
        self.signals.lock().unwrap().clone()
    }
}

async fn success(backend: Backend) {
    let phone = Phone::new(backend).await;
    for _ in 0..2 {
        assert_eq!(phone.cars().await.unwrap(), "ann's cars");
    }
    assert_eq!(phone.w.server.session(&phone.session).await["refreshes"], 2);

    let api = || phone.client.api([&phone.api]).unwrap();
    for (api, status) in [(api().app_key(phone.key.clone()), 200), (api(), 403)] {
        assert_eq!(
            api.unauthenticated().unwrap().get(format!("{}/news", phone.api)).send().await.unwrap().status(),
            status
        );
    }
    assert!(phone.signals().await.is_empty());
}

async fn refresh_refused(backend: Backend) {
    let phone = Phone::new(backend).await;
    phone.w.admin("POST", "/revocations", json!({"subject": "ann"})).await;
    for _ in 0..2 {
        assert!(matches!(phone.cars().await, Err(Error::SessionEnded(_))));
    }
    assert_eq!(phone.signals().await, ["clean up me", "ended"]);
    assert_eq!(phone.client.accounts().await.unwrap()[0].state, AccountState::Ended);
}

async fn refresh_endpoint_down(backend: Backend) {
    let mut phone = Phone::new(backend).await;
    phone.w.server.server.shutdown().await;
    assert!(matches!(phone.cars().await, Err(Error::Temporary { .. })));
    phone.w.server.restart().await;
    assert_eq!(phone.cars().await.unwrap(), "ann's cars");
    assert!(phone.signals().await.is_empty());
}
