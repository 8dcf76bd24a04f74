//! A bad network in front of the server: it can lose a reply, and somebody is listening.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[derive(Default)]
pub struct Network {
    losing: AtomicBool,
    overheard: Mutex<String>,
}

impl Network {
    pub fn relay(listener: TcpListener, server: SocketAddr) -> Arc<Self> {
        let network = Arc::new(Self::default());
        let relaying = network.clone();
        tokio::spawn(async move {
            while let Ok((caller, _)) = listener.accept().await {
                tokio::spawn(relaying.clone().carry(caller, server));
            }
        });
        network
    }

    /// The server will answer the next refresh, but the client will never hear it.
    pub fn lose_next_tokens(&self) {
        self.losing.store(true, Ordering::SeqCst);
    }

    /// The latest refresh token that went by.
    pub fn overheard_token(&self) -> String {
        self.overheard.lock().map(|token| token.clone()).unwrap_or_default()
    }

    async fn carry(self: Arc<Self>, mut caller: TcpStream, server: SocketAddr) -> io::Result<()> {
        let mut server = TcpStream::connect(server).await?;
        let ((mut requests, mut to_caller), (mut replies, mut to_server)) = (caller.split(), server.split());
        let back = async {
            let mut buffer = vec![0; 64 * 1024];
            loop {
                let length = replies.read(&mut buffer).await?;
                if length == 0 || self.swallows(&String::from_utf8_lossy(&buffer[..length])) {
                    return Ok(());
                }
                to_caller.write_all(&buffer[..length]).await?;
            }
        };
        tokio::select! {
            forth = io::copy(&mut requests, &mut to_server) => forth.map(drop),
            back = back => back,
        }
    }

    fn swallows(&self, reply: &str) -> bool {
        let Some(token) = reply.split('"').find(|text| text.starts_with("tw_rt_")) else { return false };
        if let Ok(mut overheard) = self.overheard.lock() {
            token.clone_into(&mut overheard);
        }
        self.losing.swap(false, Ordering::SeqCst)
    }
}
