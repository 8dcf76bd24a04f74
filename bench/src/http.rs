//! One keep-alive HTTP/1.1 connection. It is written by hand because a full client costs about as
//! much as the server's answer.

use std::io::Write;
use std::net::SocketAddr;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub const FORM: &str = "application/x-www-form-urlencoded";
pub const JSON: &str = "application/json";

pub struct Connection {
    stream: TcpStream,
    common_headers: String,
    /// Holds the request, then the answer.
    buffer: Vec<u8>,
}

impl Connection {
    pub async fn open(address: SocketAddr, authorization: &str) -> Result<Self> {
        ensure!(address.ip().is_loopback(), "load goes to loopback only");
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let common_headers = format!("Host: {address}\r\nAuthorization: {authorization}\r\n");
        Ok(Self { stream, common_headers, buffer: Vec::with_capacity(4096) })
    }

    /// The body of the answer. Any failure ends the benchmark, so none is counted.
    pub async fn post(&mut self, path: &str, media_type: &str, body: String) -> Result<Vec<u8>> {
        self.send("POST", path, media_type, &body).await
    }

    pub async fn get(&mut self, path: &str) -> Result<Vec<u8>> {
        self.send("GET", path, JSON, "").await
    }

    async fn send(&mut self, method: &str, path: &str, media_type: &str, body: &str) -> Result<Vec<u8>> {
        let Self { stream, common_headers, buffer } = self;
        buffer.clear();
        write!(buffer, "{method} {path} HTTP/1.1\r\n{common_headers}Content-Type: {media_type}\r\n")?;
        write!(buffer, "Content-Length: {}\r\n\r\n{body}", body.len())?;
        stream.write_all(buffer).await?;

        buffer.clear();
        loop {
            ensure!(stream.read_buf(buffer).await? > 0, "the server closed the connection during {path}");
            if let Some((status, body)) = read_head(buffer)?
                && let Some(body) = buffer.get(body)
            {
                ensure!((200..300).contains(&status), "{path} answered {status}: {}", String::from_utf8_lossy(body));
                return Ok(body.to_vec());
            }
        }
    }
}

/// The status and where the body will be, once the whole head has arrived.
fn read_head(received: &[u8]) -> Result<Option<(u16, Range<usize>)>> {
    let mut headers = [httparse::EMPTY_HEADER; 24];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(start) = head.parse(received)? else { return Ok(None) };
    let length = head.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length"));
    let length: usize = str::from_utf8(length.context("the answer has no Content-Length")?.value)?.parse()?;
    Ok(head.code.map(|status| (status, start..start + length)))
}
