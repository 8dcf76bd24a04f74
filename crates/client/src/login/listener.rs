//! Waits on loopback for the browser to come back (RFC 8252 §7.3).

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use url::{Host, Url};

use crate::error::{Error, Result};
use crate::secret::Secret;
use crate::transport::secure_url;

/// Browsers send every cookie that any other program on loopback has set.
const LARGEST_HEAD: u64 = 256 * 1024;
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Listener {
    socket: TcpListener,
    path: String,
    pub redirect_uri: String,
}

/// The request that carries this login's `state`. The browser is still waiting for its page.
pub(super) struct Callback {
    stream: TcpStream,
    parameters: HashMap<String, String>,
}

impl Listener {
    pub async fn bind(redirect_uri: &str) -> Result<Self> {
        let mut url = secure_url("the redirect URI", redirect_uri)
            .ok()
            .filter(|url| url.scheme() == "http")
            .ok_or_else(|| {
                Error::configuration(
                    "the redirect URI must be plain HTTP on loopback, such as http://127.0.0.1/callback",
                )
            })?;
        let address: IpAddr = match url.host() {
            Some(Host::Ipv4(address)) => address.into(),
            Some(Host::Ipv6(address)) => address.into(),
            _ => Ipv4Addr::LOCALHOST.into(),
        };
        let port = url.port().unwrap_or(0);
        let failed = |error| Error::Configuration(format!("cannot listen for the redirect on port {port}: {error}"));
        let socket = TcpListener::bind((address, port)).await.map_err(failed)?;
        let _ = url.set_port(Some(socket.local_addr().map_err(failed)?.port()));
        // Servers compare the text, so one that is complete is not normalised.
        let redirect_uri = if port == 0 { url.as_str() } else { redirect_uri }.to_owned();
        Ok(Self { socket, path: url.path().to_owned(), redirect_uri })
    }

    /// Other requests are turned away, and silent connections hold nobody up.
    pub async fn wait(&self, state: &Secret) -> Callback {
        let mut visitors = JoinSet::new();
        loop {
            tokio::select! {
                accepted = self.socket.accept() => match accepted {
                    Ok((stream, _)) => drop(visitors.spawn(timeout(PATIENCE, visit(stream, self.path.clone(), state.clone())))),
                    Err(_) => sleep(Duration::from_millis(50)).await,
                },
                Some(visited) = visitors.join_next() => {
                    if let Ok(Ok(Some(callback))) = visited {
                        return callback;
                    }
                }
            }
        }
    }
}

impl Callback {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub async fn finish(self, logged_in: bool) {
        if logged_in {
            respond(self.stream, "200 OK", "You are signed in. You can close this tab.").await;
        } else {
            respond(self.stream, "400 Bad Request", "The sign-in failed. The program that started it says why.").await;
        }
    }
}

async fn visit(mut stream: TcpStream, path: String, state: Secret) -> Option<Callback> {
    let mut lines = BufReader::new((&mut stream).take(LARGEST_HEAD)).split(b'\n');
    let first = String::from_utf8(lines.next_segment().await.ok()??).ok()?;
    // Closing with headers unread would reset the connection before the page is shown.
    while !lines.next_segment().await.ok()??.trim_ascii().is_empty() {}
    let target = first.strip_prefix("GET /").and_then(|rest| rest.split(' ').next());
    let url = target.and_then(|target| Url::parse(&format!("http://localhost/{target}")).ok());
    let Some(url) = url.filter(|url| url.path() == path) else {
        respond(stream, "404 Not Found", "There is nothing here.").await;
        return None;
    };
    let callback = Callback { stream, parameters: url.query_pairs().into_owned().collect() };
    // RFC 6749 §10.12.
    if verify_slices_are_equal(callback.get("state").unwrap_or_default().as_bytes(), state.expose().as_bytes()).is_err()
    {
        respond(callback.stream, "400 Bad Request", "This is not the answer to the login that is waiting here.").await;
        return None;
    }
    Some(callback)
}

async fn respond(mut stream: TcpStream, status: &str, text: &'static str) {
    let page = format!(
        "<!doctype html><html lang=\"en\"><meta name=\"viewport\" content=\"width=device-width\">\
         <meta name=\"color-scheme\" content=\"light dark\"><title>Login</title>\
         <p style=\"font: 1.25rem system-ui; margin: 30vh 1rem; text-align: center\">{text}</p></html>"
    );
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/html; charset=utf-8\r\nContent-Length: {}\r\n\
         Cache-Control: no-store\r\nReferrer-Policy: no-referrer\r\nConnection: close\r\n\r\n{page}",
        page.len()
    );
    let _ = stream.write_all(response.as_bytes()).await;
}
