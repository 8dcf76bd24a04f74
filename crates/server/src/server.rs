//! Starting and stopping.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::Router;
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::secret::Digest;
use tokenwheel_store::{OpenError, Store, StoreError};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::app::{App, Shared};
use crate::clock::Clock;
use crate::config::Config;
use crate::fetch::Fetcher;
use crate::http::{Listener, Routes, load_tls};
use crate::issuer::Issuer;
use crate::pages::Audience;
use crate::{admin, health, key_rotation, metrics, oauth, pages, profiles, registration, sweeper, webhooks};

/// How long requests under way may take to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: SocketAddr, cause: std::io::Error },
    #[error("{0} is not a loopback address, so --issuer must give the URL at which clients reach this server")]
    IssuerRequired(SocketAddr),
    #[error("{0}")]
    Tls(String),
    #[error(transparent)]
    Store(#[from] OpenError),
}

/// A running server. Dropping it stops it without waiting.
pub struct Server {
    app: App,
    address: SocketAddr,
    admin_address: SocketAddr,
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl Server {
    /// Checks the settings and binds before it opens the database, so a mistake in them changes nothing.
    pub async fn start(config: Config, clock: Arc<dyn Clock>) -> Result<Self, StartError> {
        let Config { database, master_key, admin_token, settings } = config;
        if settings.issuer.is_none() && !settings.listen.ip().is_loopback() {
            return Err(StartError::IssuerRequired(settings.listen));
        }
        let tls = settings.tls.as_ref().map(load_tls).transpose().map_err(StartError::Tls)?;
        let fetcher = Fetcher::new(&settings).map_err(StartError::Tls)?;
        let key_fetcher = Fetcher::new(&settings).map_err(StartError::Tls)?;
        let provider_fetcher = Fetcher::for_providers(&settings).map_err(StartError::Tls)?;
        let public = Listener::bind(settings.listen, tls.clone())?;
        let private = settings.admin_listen.map(|address| Listener::bind(address, tls.clone())).transpose()?;
        let address = public.address();
        let admin_address = private.as_ref().map_or(address, Listener::address);
        let issuer = settings.issuer.clone().or_else(|| Issuer::of_listener(address, tls.is_some()));

        let stop = CancellationToken::new();
        let app = App(Arc::new(Shared {
            issuer: issuer.ok_or(StartError::IssuerRequired(address))?,
            store: Store::open(&database, master_key, clock.now()).await?,
            admin_token: Digest::sha256(admin_token.expose_secret().as_bytes()),
            settings,
            clock,
            client_keys: Default::default(),
            feed_watch: oauth::FeedWatch::new(stop.clone()),
            fetcher,
            key_fetcher,
            leaving: Default::default(),
            metrics: Default::default(),
            passwords: Default::default(),
            provider_fetcher,
            secret_guesses: Default::default(),
        }));
        app.store.set_known_profiles(crate::profiles::Profile::names().collect());
        registration::apply_policy(&app).await.map_err(OpenError::from)?;
        let server = Self { app, address, admin_address, stop, tasks: TaskTracker::new() };

        let app = &server.app;
        if let Some(private) = private {
            let routes = admin::routes(app).merge(pages::routes(app, Audience::Operators));
            server.serve(private, Routes::new(routes.merge(metrics::routes()).merge(health::routes()), app));
        }
        server.serve(public, Routes::with_oauth(public_routes(app), app));
        server.in_background(sweeper::run(app.clone()));
        server.in_background(oauth::SecretGuesses::keep_sharing(app.clone()));
        server.in_background(key_rotation::run(app.clone()));
        server.in_background(webhooks::run(app.clone()));
        server.in_background(metrics::keep_saving(app.clone()));
        Ok(server)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the admin API is, which by default is [`Self::address`].
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    pub fn issuer(&self) -> &Issuer {
        &self.app.issuer
    }

    pub fn store(&self) -> &Store {
        &self.app.store
    }

    /// The router's own account of what it serves, for the test that every route has a rule.
    pub fn describe_routes(&self) -> String {
        format!("{:?}", public_routes(&self.app))
    }

    /// The route and query of a new link that creates the first operator, at [`Self::admin_address`].
    /// `None` once there is an operator.
    pub async fn issue_setup_route(&self) -> Result<Option<SecretString>, StoreError> {
        pages::issue_setup_route(&self.app).await
    }

    /// Tells load balancers, stops accepting, answers the requests under way, then closes the database.
    pub async fn shutdown(&self) {
        self.app.leaving.store(true, Ordering::Relaxed);
        tokio::time::sleep(self.app.settings.shutdown_delay).await;
        self.stop.cancel();
        self.tasks.close();
        if tokio::time::timeout(DRAIN, self.tasks.wait()).await.is_err() {
            tracing::warn!("some requests were still running at shutdown");
        }
        let _ = metrics::save(&self.app).await;
        self.app.store.close().await;
    }

    fn in_background(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(work));
    }

    fn serve(&self, listener: Listener, routes: Routes) {
        self.tasks.spawn(listener.serve(routes, self.app.clone(), self.stop.clone(), self.tasks.clone()));
    }
}

/// With no admin listener, that is every route.
fn public_routes(app: &App) -> Router<App> {
    let routes = oauth::routes(app).merge(registration::routes()).merge(profiles::routes(app)).merge(health::routes());
    if app.settings.admin_listen.is_some() {
        return routes.merge(pages::routes(app, Audience::Public));
    }
    routes
        .merge(pages::routes(app, Audience::Everyone))
        .merge(admin::routes(app))
        .merge(admin::guard(metrics::routes(), app))
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}
