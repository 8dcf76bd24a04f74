//! Accepts connections, and drops those that are slow or silent.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{HeaderValue, header};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokenwheel_service::App;
use tokenwheel_service::http::{Peer, RequestId};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::Service;

use crate::server::StartError;

const MAX_CONNECTIONS: usize = 10_000;
const BACKLOG: u32 = 4096;
const MAX_HEAD_BYTES: usize = 64 * 1024;
/// How long a new connection may take over its first request at shutdown. Clients retry when a
/// connection that they reuse is closed, but not when a new one is.
const FIRST_REQUEST: Duration = Duration::from_secs(1);

const LONGEST_PAUSE_IN_DRAIN: Duration = Duration::from_secs(2);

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
            Ok(Self { address: socket.local_addr()?, socket: socket.listen(BACKLOG)?, tls })
        };
        bind().map_err(|cause| StartError::Listen { address, cause })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) async fn serve(self, router: Router, app: App, stop: CancellationToken, tasks: TaskTracker) {
        let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let spawn = |stream: TcpStream, peer: SocketAddr, permit: Option<OwnedSemaphorePermit>| {
            let connection = Connection {
                router: router.clone(),
                app: app.clone(),
                peer: Peer(peer.ip()),
                // A child of its own keeps connections from contending for one lock.
                stop: stop.child_token(),
            };
            let tls = self.tls.clone();
            tasks.spawn(async move {
                tune(&stream, connection.app.settings.idle_timeout);
                match tls {
                    None => connection.serve(stream).await,
                    Some(tls) => Box::pin(connection.serve_tls(stream, tls)).await,
                }
                drop(permit);
            });
        };
        let accept = async || (permits.clone().acquire_owned().await, self.socket.accept().await);
        while let Some((permit, accepted)) = stop.run_until_cancelled(accept()).await {
            match accepted {
                Ok((stream, peer)) => spawn(stream, peer, permit.ok()),
                Err(error) => {
                    // Usually the limit on open files, which a moment may cure.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
        for (stream, peer) in take_backlog(self.socket) {
            spawn(stream, peer, None);
        }
    }
}

/// Closing the socket would reset the connections that the kernel has accepted for us.
fn take_backlog(socket: TcpListener) -> Vec<(TcpStream, SocketAddr)> {
    let Ok(socket) = socket.into_std() else { return Vec::new() };
    let adopt = |(stream, peer): (std::net::TcpStream, SocketAddr)| {
        stream.set_nonblocking(true).ok()?;
        Some((TcpStream::from_std(stream).ok()?, peer))
    };
    std::iter::from_fn(|| socket.accept().ok()).take(BACKLOG as usize).filter_map(adopt).collect()
}

/// Failures are ignored: they mean that the peer has gone already.
fn tune(stream: &TcpStream, idle_timeout: Duration) {
    let _ = stream.set_nodelay(true);
    // Ends a connection whose peer has stopped reading our answers.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(stream).set_tcp_user_timeout(Some(idle_timeout));
}

struct Connection {
    router: Router,
    app: App,
    peer: Peer,
    stop: CancellationToken,
}

impl Connection {
    async fn serve_tls(self, stream: TcpStream, tls: TlsAcceptor) {
        let mut handshake = pin!(timeout(self.app.settings.read_timeout, tls.accept(stream)));
        let shaken = match self.stop.run_until_cancelled(handshake.as_mut()).await {
            Some(shaken) => shaken,
            None => timeout(FIRST_REQUEST, handshake).await.and_then(|shaken| shaken),
        };
        if let Ok(Ok(stream)) = shaken {
            self.serve(stream).await;
        }
    }

    async fn serve(self, mut stream: impl AsyncRead + AsyncWrite + Unpin + Send) {
        self.answer_requests(&mut stream).await;
        let _ = self.stop.run_until_cancelled(timeout(self.app.settings.read_timeout, drain(stream))).await;
    }

    async fn answer_requests(&self, stream: impl AsyncRead + AsyncWrite + Unpin + Send) {
        let used = AtomicBool::new(false);
        let service = service_fn(|request: hyper::Request<hyper::body::Incoming>| {
            let mut request = request.map(Body::new);
            used.store(true, Ordering::Relaxed);
            request.extensions_mut().insert(self.peer);
            async {
                let id = RequestId::of(&request, &self.app.settings.trusted_proxies);
                let Ok(mut response) = id.during(async { self.router.clone().call(request).await }).await;
                id.add_to(response.headers_mut());
                if self.app.leaving.load(Ordering::Relaxed) {
                    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                Ok::<_, Infallible>(response)
            }
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.app.settings.idle_timeout)
                .max_buf_size(MAX_HEAD_BYTES)
                // A logout must be carried out even if its sender does not wait for the answer.
                .half_close(true)
                .serve_connection(TokioIo::new(stream), service)
        );
        if self.stop.run_until_cancelled(connection.as_mut()).await.is_some()
            || !used.load(Ordering::Relaxed) && timeout(FIRST_REQUEST, connection.as_mut()).await.is_ok()
        {
            return;
        }
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// RFC 9112 §9.6: closing with a request's body unread resets the connection. A proxy takes that for a node that has
/// failed, and sends the same body to the next. So this ends our side, and discards all that the peer still sends.
async fn drain(mut stream: impl AsyncRead + AsyncWrite + Unpin) {
    let _ = stream.shutdown().await;
    let mut discarded = vec![0; 8 * 1024];
    while let Ok(Ok(1..)) = timeout(LONGEST_PAUSE_IN_DRAIN, stream.read(&mut discarded)).await {}
}
