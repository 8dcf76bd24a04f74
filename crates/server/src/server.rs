//! Starting and stopping.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::BoxFuture;
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::secret::Digest;
use tokenwheel_service::fetch::Fetcher;
use tokenwheel_service::http::load_tls;
use tokenwheel_service::routes::Routes;
use tokenwheel_service::settings::{Config, Settings};
use tokenwheel_service::{App, Clock, FeedWatch, Issuer, Shared, is_guessable, metrics};
use tokenwheel_store::{OpenError, Store, StoreError};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::certificate::Certificate;
use crate::listener::Listener;
use crate::{jobs, routes};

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
    certificate: Option<Arc<Certificate>>,
    stop: CancellationToken,
    tasks: TaskTracker,
}

/// Finds what can be found wrong without starting: it reads the TLS files, and binds nothing.
pub fn check_settings(settings: &Settings) -> Result<(), StartError> {
    check_issuer(settings)?;
    settings.tls.as_ref().map(load_tls).transpose().map_err(StartError::Tls)?;
    Fetcher::new(settings).map(drop).map_err(StartError::Tls)
}

fn check_issuer(settings: &Settings) -> Result<(), StartError> {
    if settings.issuer.is_none() && !settings.listen.ip().is_loopback() {
        return Err(StartError::IssuerRequired(settings.listen));
    }
    Ok(())
}

impl Server {
    /// Checks the settings and binds before it opens the database, so a mistake in them changes nothing.
    pub fn start(config: Config, clock: Arc<dyn Clock>) -> BoxFuture<'static, Result<Self, StartError>> {
        // Unboxed, it would be compiled again in each crate that awaits it, with all that it calls.
        Box::pin(Self::bind_and_serve(config, clock))
    }

    async fn bind_and_serve(config: Config, clock: Arc<dyn Clock>) -> Result<Self, StartError> {
        let Config { database, master_key, admin_token, settings } = config;
        check_issuer(&settings)?;
        let tls = settings.tls.as_ref().map(Certificate::load).transpose().map_err(StartError::Tls)?.map(Arc::new);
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
            admin_token_is_guessable: is_guessable(admin_token.expose_secret()),
            settings,
            clock,
            client_keys: Default::default(),
            feed_watch: FeedWatch::new(stop.clone()),
            fetcher,
            key_fetcher,
            leaving: Default::default(),
            metrics: Default::default(),
            passwords: Default::default(),
            slow_signers: tokio::sync::Semaphore::new(8 * std::thread::available_parallelism().map_or(1, usize::from)),
            profiles: &tokenwheel_profiles::PROFILES,
            provider_fetcher,
            secret_guesses: Default::default(),
        }));
        app.store.set_known_profiles(app.profiles.names().collect());
        if app.sends_mail() {
            app.store.enable_notices();
        }
        tokenwheel_oauth::registration::apply_policy(&app).await.map_err(OpenError::from)?;
        let server = Self { app, address, admin_address, certificate: tls.clone(), stop, tasks: TaskTracker::new() };

        let app = &server.app;
        if let Some(private) = private {
            server.serve(private, routes::for_operators(app));
        }
        // Alerts on their rates need these series before the first request.
        for route in ["/oauth/token", "/oauth/introspect"] {
            app.metrics.requests.of(route);
        }
        server.serve(public, routes::public(app));
        let follow_certificate = tls.map(|certificate| Box::pin(certificate.follow_files()) as BoxFuture<'static, ()>);
        for job in jobs::all(app).into_iter().chain(follow_certificate) {
            server.tasks.spawn(server.stop.clone().run_until_cancelled_owned(job));
        }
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

    /// Reads the TLS files again, if there are any. New connections get the new certificate.
    pub fn reload_certificate(&self) {
        self.certificate.iter().for_each(|certificate| certificate.reload());
    }

    /// The router's own account of what it serves, for the test that every route has a rule.
    pub fn describe_routes(&self) -> String {
        format!("{:?}", routes::public(&self.app).into_router(|_, router| router))
    }

    /// The route and query of a new link that creates the first operator, at [`Self::admin_address`].
    /// `None` once there is an operator.
    pub async fn issue_setup_route(&self) -> Result<Option<SecretString>, StoreError> {
        tokenwheel_pages::sign_in::issue_setup_route(&self.app).await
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

    fn serve(&self, listener: Listener, routes: Routes) {
        let router = routes::into_router(routes, &self.app);
        self.tasks.spawn(listener.serve(router, self.app.clone(), self.stop.clone(), self.tasks.clone()));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}
