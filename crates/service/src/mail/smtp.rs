//! The SMTP server, and one message's way to it.

use std::error::Error;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::Invalid;
use tokenwheel_core::id::random_id;
use tokenwheel_core::redirect::is_loopback;
use url::{Host, Url};

use super::texts::Letter;
use crate::App;

/// For a whole message. It is shorter than the time for which the outbox holds one.
const TIMEOUT: Duration = Duration::from_secs(30);

type Failure = Box<dyn Error + Send + Sync>;

#[derive(Clone, Debug)]
pub struct SmtpServer {
    host: String,
    port: u16,
    security: Security,
    credentials: Option<(String, SecretString)>,
}

#[derive(Clone, Copy, Debug)]
enum Security {
    /// On loopback. STARTTLS is used if it is offered, with any certificate, since a local relay seldom has a valid one.
    Optional,
    StartTls,
    Tls,
}

/// An address, or a name and an address.
#[derive(Clone, Debug)]
pub struct Sender(Mailbox);

/// No error quotes the URL, which holds a password.
impl FromStr for SmtpServer {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let unclear = || {
            Invalid::new(
                "give a URL such as smtp://USER:PASSWORD@HOST:587 or smtps://USER:PASSWORD@HOST, with nothing after the port, \
             and with / ? # and % in the password written as %2F %3F %23 and %25",
            )
        };
        let url = Url::parse(text).map_err(|_| unclear())?;
        if !matches!(url.path(), "" | "/") || url.query().or(url.fragment()).is_some() {
            return Err(unclear());
        }
        // Hosts are parsed, and so addresses recognised, only in the schemes of the web.
        let as_web = Url::parse(&format!("http://{}", url.host_str().ok_or_else(unclear)?)).map_err(|_| unclear())?;
        let (security, usual_port) = match url.scheme() {
            "smtps" => (Security::Tls, 465),
            "smtp" if is_loopback(&as_web) => (Security::Optional, 25),
            "smtp" => (Security::StartTls, 587),
            _ => return Err(unclear()),
        };
        let decoded = |text| percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| unclear());
        let credentials = match (url.username(), url.password()) {
            ("", None) => None,
            (username, Some(password)) => Some((decoded(username)?, decoded(password)?.into())),
            (_, None) => return Err(Invalid::new("the URL has a username, and no password")),
        };
        let host = match as_web.host().ok_or_else(unclear)? {
            Host::Ipv6(address) => address.to_string(),
            other => other.to_string(),
        };
        Ok(Self { host, port: url.port().unwrap_or(usual_port), security, credentials })
    }
}

/// Safe to print.
impl fmt::Display for SmtpServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let security = match self.security {
            Security::Optional => "with STARTTLS if offered",
            Security::StartTls => "with STARTTLS",
            Security::Tls => "with TLS",
        };
        write!(f, "{}, port {}, {security}", self.host, self.port)
    }
}

impl FromStr for Sender {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.parse()
            .map(Self)
            .map_err(|_| Invalid::new("give an address, such as id@example.com or 'Example <id@example.com>'"))
    }
}

impl Sender {
    pub fn address(&self) -> &str {
        self.0.email.as_ref()
    }
}

pub(crate) struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl Mailer {
    pub(crate) async fn new(app: &App, server: &SmtpServer, from: &Sender) -> Result<Self, Failure> {
        let tls = match server.security {
            Security::Optional => Tls::Opportunistic(tls_parameters(app, server).await?),
            Security::StartTls => Tls::Required(tls_parameters(app, server).await?),
            Security::Tls => Tls::Wrapper(tls_parameters(app, server).await?),
        };
        // RFC 5321 §4.1.1.1.
        let own_name = match app.issuer.url().host() {
            Some(Host::Domain(name)) => ClientId::Domain(name.to_owned()),
            _ => ClientId::default(),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&server.host)
            .port(server.port)
            .tls(tls)
            .hello_name(own_name);
        if let Some((username, password)) = &server.credentials {
            builder = builder.credentials(Credentials::new(username.clone(), password.expose_secret().to_owned()));
        }
        Ok(Self { transport: builder.build(), from: from.0.clone() })
    }

    /// Fails if it is worth trying again. A message that can never be delivered is logged, and counts as sent.
    pub(crate) async fn send(&self, letter: Letter) -> Result<(), Failure> {
        let Ok(to) = letter.to.parse::<Address>() else {
            tracing::warn!("a message is dropped, because a user's e-mail address is not one");
            return Ok(());
        };
        let message = Message::builder()
            .from(self.from.clone())
            .to(to.into())
            .subject(letter.subject)
            .message_id(Some(format!("<{}@{}>", random_id(), self.from.email.domain())))
            // RFC 3834 §5: it keeps out-of-office replies away, which would quote the link.
            .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned()))
            .header(ContentType::TEXT_PLAIN)
            .body(letter.text)?;
        match tokio::time::timeout(TIMEOUT, self.transport.send(message)).await {
            Ok(Ok(_)) => Ok(()),
            // RFC 3463 §3.2: there is no such mailbox. The operator can mend other refusals, such as of the sender.
            Ok(Err(error)) if error.is_permanent() && error.to_string().contains(" 5.1.1 ") => {
                tracing::warn!(cause = ?error.to_string(), "a message is dropped, because the mail server refuses it for good");
                Ok(())
            }
            Ok(Err(error)) => Err(error.into()),
            Err(_) => Err("the mail server did not answer within 30 s".into()),
        }
    }
}

/// Building them reads every system certificate.
async fn tls_parameters(app: &App, server: &SmtpServer) -> Result<TlsParameters, Failure> {
    let mut builder = TlsParameters::builder(server.host.clone())
        .dangerous_accept_invalid_certs(matches!(server.security, Security::Optional));
    if let Some(path) = &app.settings.fetch_ca_file {
        let pem = tokio::fs::read(path).await?;
        builder =
            builder.add_root_certificate(Certificate::from_pem(pem.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&pem))?);
    }
    Ok(tokio::task::spawn_blocking(|| builder.build_rustls()).await??)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_goes_without_tls() {
        for (url, meaning) in [
            ("smtp://mail.example", "mail.example, port 587, with STARTTLS"),
            ("smtp://10.0.0.1:25", "10.0.0.1, port 25, with STARTTLS"),
            ("smtp://localhost.example", "localhost.example, port 587, with STARTTLS"),
            ("smtps://ann@example.com:p%2Fw@mail.example/", "mail.example, port 465, with TLS"),
            ("smtp://127.0.0.1:1025", "127.0.0.1, port 1025, with STARTTLS if offered"),
            ("smtp://[::1]", "::1, port 25, with STARTTLS if offered"),
        ] {
            assert_eq!(url.parse::<SmtpServer>().unwrap().to_string(), meaning);
        }
        for url in [
            "mail.example:587",
            "http://mail.example",
            "smtp://ann:12/secret@mail.example",
            "smtp://x?secret",
            "smtp://secret@x",
        ] {
            assert!(!url.parse::<SmtpServer>().unwrap_err().0.contains("secret"), "{url}");
        }
    }
}
