//! Accepts connections, and drops those that are slow or silent.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Routes;
use super::peer::Peer;
use crate::config::Settings;
use crate::server::StartError;

const MAX_CONNECTIONS: usize = 10_000;
const MAX_HEAD_BYTES: usize = 64 * 1024;

pub(crate) struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
}

impl Listener {
    pub(crate) fn bind(address: SocketAddr, tls: Option<TlsAcceptor>) -> Result<Self, StartError> {
        let bind = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            // A restart must not wait for the last run's connections to time out.
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind(address)?;
            Ok(Self { address: socket.local_addr()?, socket: socket.listen(4096)?, tls })
        };
        bind().map_err(|cause| StartError::Listen { address, cause })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) async fn serve(self, routes: Routes, settings: Settings, stop: CancellationToken, tasks: TaskTracker) {
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let accept = async || (places.clone().acquire_owned().await, self.socket.accept().await);
        while let Some((place, accepted)) = stop.run_until_cancelled(accept()).await {
            let (stream, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Usually the limit on open files, which a moment may cure.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let connection = Connection {
                routes: routes.clone(),
                peer: Peer(peer.ip()),
                idle_timeout: settings.idle_timeout,
                // A child of its own keeps connections from contending for one lock.
                stop: stop.child_token(),
            };
            let (tls, read_timeout) = (self.tls.clone(), settings.read_timeout);
            tasks.spawn(async move {
                tune(&stream, connection.idle_timeout);
                match tls {
                    None => connection.serve(stream).await,
                    Some(tls) => Box::pin(connection.serve_tls(stream, tls, read_timeout)).await,
                }
                drop(place);
            });
        }
    }
}

/// Failures are ignored: they mean that the peer has gone already.
fn tune(stream: &TcpStream, idle_timeout: Duration) {
    let _ = stream.set_nodelay(true);
    // Ends a connection whose peer has stopped reading our answers.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(stream).set_tcp_user_timeout(Some(idle_timeout));
}

struct Connection {
    routes: Routes,
    peer: Peer,
    idle_timeout: Duration,
    stop: CancellationToken,
}

impl Connection {
    async fn serve_tls(self, stream: TcpStream, tls: TlsAcceptor, timeout: Duration) {
        if let Some(Ok(Ok(stream))) =
            self.stop.run_until_cancelled(tokio::time::timeout(timeout, tls.accept(stream))).await
        {
            self.serve(stream).await;
        }
    }

    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(self.peer);
            async { Ok::<_, Infallible>(self.routes.answer(request.map(Body::new)).await) }
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.idle_timeout)
                .max_buf_size(MAX_HEAD_BYTES)
                // A logout must be carried out even if its sender does not wait for the answer.
                .half_close(true)
                .serve_connection(TokioIo::new(stream), service)
        );
        if self.stop.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
