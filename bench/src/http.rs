//! One keep-alive HTTP/1.1 connection. It is written by hand because a full client costs about as
//! much as the server's answer.

use std::io::Write;
use std::net::SocketAddr;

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
        Ok(self.send("POST", path, "", media_type, &body).await?.body)
    }

    pub async fn get(&mut self, path: &str) -> Result<Vec<u8>> {
        Ok(self.send("GET", path, "", JSON, "").await?.body)
    }

    /// Each of `more_headers` ends its own line.
    pub async fn send(
        &mut self,
        method: &str,
        path: &str,
        more_headers: &str,
        media_type: &str,
        body: &str,
    ) -> Result<Reply> {
        let Self { stream, common_headers, buffer } = self;
        buffer.clear();
        write!(buffer, "{method} {path} HTTP/1.1\r\n{common_headers}{more_headers}Content-Type: {media_type}\r\n")?;
        write!(buffer, "Content-Length: {}\r\n\r\n{body}", body.len())?;
        stream.write_all(buffer).await?;

        buffer.clear();
        loop {
            ensure!(stream.read_buf(buffer).await? > 0, "the server closed the connection during {path}");
            if let Some((status, reply)) = read_reply(buffer)? {
                ensure!(status < 400, "{path} answered {status}: {}", String::from_utf8_lossy(&reply.body));
                return Ok(reply);
            }
        }
    }
}

pub struct Reply {
    pub location: Option<String>,
    /// Each as `name=value`.
    pub cookies: Vec<String>,
    pub body: Vec<u8>,
}

/// With its status, once all of it has arrived.
fn read_reply(received: &[u8]) -> Result<Option<(u16, Reply)>> {
    let mut headers = [httparse::EMPTY_HEADER; 24];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(start) = head.parse(received)? else { return Ok(None) };
    let values = |name: &'static str| {
        let named = head.headers.iter().filter(move |header| header.name.eq_ignore_ascii_case(name));
        named.filter_map(|header| str::from_utf8(header.value).ok())
    };
    let length: usize = values("content-length").next().context("the answer has no Content-Length")?.parse()?;
    let Some(body) = received.get(start..start + length) else { return Ok(None) };
    let cookies = values("set-cookie").filter_map(|line| line.split(';').next()).map(str::to_owned).collect();
    let reply = Reply { location: values("location").next().map(str::to_owned), cookies, body: body.to_vec() };
    Ok(head.code.map(|status| (status, reply)))
}
