//! Code and commands that work for an app as it is set up. interop/console-snippets.test.js runs each as printed.

use tokenwheel_admin::ClientView;
use tokenwheel_core::client::{ClientKind, GrantType};
use tokenwheel_core::{openid, redirect};
use tokenwheel_service::Issuer;
use tokenwheel_service::profile::STANDARD;
use url::Url;

use super::ui::with_query;

pub(super) struct Snippet {
    pub(super) title: &'static str,
    pub(super) advice: String,
    /// Each with its label.
    pub(super) blocks: Vec<(&'static str, String)>,
}

/// None for an app whose requests need more than its id and secret.
pub(super) fn for_app(issuer: &Issuer, view: &ClientView) -> Vec<Snippet> {
    let app = &view.settings;
    let needs_more = app.has_public_keys() || app.require_dpop || app.require_pushed_requests || app.require_app_key;
    if needs_more || app.profile != STANDARD.name {
        return Vec::new();
    }
    let writer = Writer { issuer, view };
    let mut snippets = Vec::new();
    if app.allows(GrantType::AuthorizationCode) {
        let uris: Vec<_> = app.redirect_uris.iter().filter_map(|uri| Some((uri, Url::parse(uri).ok()?))).collect();
        // One on this machine can be tried at once.
        if let Some((uri, url)) = uris.iter().find(|(_, url)| is_local(url)).or(uris.first()) {
            let has_id_token = app.scopes.contains(openid::SCOPE);
            let in_code = match app.kind {
                Some(ClientKind::Spa) if has_id_token => Some(writer.single_page(uri)),
                _ if app.is_public() => is_local(url).then(|| writer.command_line(uri)),
                _ if has_id_token => writer.express(uri, url),
                _ => None,
            };
            snippets.extend(in_code.into_iter().chain([writer.code_flow(uri)]));
        }
    }
    snippets.extend(app.allows(GrantType::DeviceCode).then(|| writer.device()));
    snippets.extend(app.allows(GrantType::ClientCredentials).then(|| writer.client_credentials()));
    snippets.extend(app.resource_server.then(|| writer.introspection()));
    snippets
}

fn is_local(url: &Url) -> bool {
    url.scheme() == "http" && redirect::is_loopback(url)
}

struct Writer<'a> {
    issuer: &'a Issuer,
    view: &'a ClientView,
}

impl Writer<'_> {
    /// `None` if the library cannot take its callback at `uri`.
    fn express(&self, uri: &str, url: &Url) -> Option<Snippet> {
        let (origin, path) = (url.origin().ascii_serialization(), url.path());
        let is_plain = path.chars().all(|character| character.is_ascii_alphanumeric() || "/-_.".contains(character));
        if uri != format!("{origin}{path}") || !is_plain || matches!(path, "/" | "/login" | "/logout") {
            return None;
        }
        let (port, host, advice) = if is_local(url) {
            (url.port_or_known_default()?, url.host_str()?.trim_matches(['[', ']']), format!("Then open {origin}."))
        } else {
            (3000, "localhost", format!("It listens on port 3000, for your proxy at {origin}."))
        };
        let [issuer, id, scope] = self.in_javascript();
        let [origin, path, host] = [origin.as_str(), path, host].map(javascript);
        let code = format!(
            "import express from 'express';
import openid from 'express-openid-connect';

const signIn = openid.auth({{
  issuerBaseURL: {issuer},
  clientID: {id},
  baseURL: {origin},
  routes: {{ callback: {path} }},
  authorizationParams: {{ response_type: 'code', scope: {scope} }},
  enableTelemetry: false,
}});

express()
  .use(signIn)
  .get('/', (request, response) => {{
    const user = request.oidc.user;
    response.type('text').send(`Hello, ${{user.preferred_username ?? user.sub}}`);
  }})
  .listen({port}, {host}, () => console.log('Listening'));"
        );
        let run = format!(
            "npm install express express-openid-connect\nCLIENT_SECRET={} \\\n  SECRET=$(openssl rand -hex 32) node app.mjs",
            self.secret()
        );
        Some(Snippet {
            title: "Sign users in with Express",
            advice: format!("Save the file and run the commands. {advice} Any other OpenID Connect library works too."),
            blocks: vec![("app.mjs", code), ("Commands", run)],
        })
    }

    fn single_page(&self, uri: &str) -> Snippet {
        let ([issuer, id, scope], uri) = (self.in_javascript(), javascript(uri));
        let code = format!(
            "import {{ UserManager }} from 'oidc-client-ts';

const users = new UserManager({{
  authority: {issuer},
  client_id: {id},
  redirect_uri: {uri},
  scope: {scope},
}});

if (new URLSearchParams(location.search).has('state')) {{
  await users.signinCallback();
  history.replaceState(null, '', location.pathname);
}}
const user = await users.getUser();
if (user && !user.expired) document.body.append(`Hello, ${{user.profile.preferred_username ?? user.profile.sub}}`);
else await users.signinRedirect();"
        );
        Snippet {
            title: "Sign users in with oidc-client-ts",
            advice:
                "Load this module in your app, at its redirect URI too. Any other OpenID Connect library works too."
                    .to_owned(),
            blocks: vec![("Install", "npm install oidc-client-ts".to_owned()), ("main.js", code)],
        }
    }

    fn command_line(&self, uri: &str) -> Snippet {
        let [issuer, id, scope, uri] = [self.issuer.as_str(), &self.view.client_id, self.scope(), uri].map(quoted);
        let command = format!(
            "tokenwheel login my-app --issuer={issuer} \\\n  --client-id={id} \\\n  --redirect-uri={uri} \\\n  \
            --scope={scope} &&\ntokenwheel token my-app"
        );
        Snippet {
            title: "Sign in with the tokenwheel command",
            advice: "It opens a browser, keeps the session, and prints an access token. In a mobile app, give the \
                issuer and the client id to AppAuth or any other OpenID Connect library."
                .to_owned(),
            blocks: vec![("Sign-in command", command)],
        }
    }

    fn code_flow(&self, uri: &str) -> Snippet {
        let request = [
            ("response_type", "code"),
            ("client_id", self.view.client_id.as_str()),
            ("redirect_uri", uri),
            ("scope", self.scope()),
            ("state", "trial"),
            ("code_challenge_method", "S256"),
            ("code_challenge", ""),
        ];
        let link = quoted(&with_query(&self.issuer.endpoint("/oauth/authorize"), &request));
        let redirect_uri = quoted(&format!("redirect_uri={uri}"));
        let data = ["grant_type=authorization_code", "\"code=$CODE\"", "\"code_verifier=$VERIFIER\"", &redirect_uri];
        let exchange = self.curl("/oauth/token", &data);
        let commands = format!(
            r#"VERIFIER=$(openssl rand -hex 32)
CHALLENGE=$(printf %s "$VERIFIER" | openssl dgst -sha256 -binary | openssl base64 | tr +/ -_ | tr -d =)
echo {link}"$CHALLENGE"
printf 'Open that, sign in, and paste the address that you end at: ' && read -r ADDRESS &&
CODE=$(echo "$ADDRESS" | sed 's/.*[?&]code=//; s/&.*//') &&
{exchange}"#
        );
        Snippet {
            title: "Try a sign-in with curl",
            advice: "These are the requests that a library makes. The redirect URI need not load yet.".to_owned(),
            blocks: vec![("Sign-in by hand", commands)],
        }
    }

    fn device(&self) -> Snippet {
        let ask = self.curl("/oauth/device_authorization", &[&self.scope_parameter()]);
        let grant = format!("grant_type={}", <&str>::from(GrantType::DeviceCode));
        let poll = self.curl("/oauth/token", &[&grant, "\"device_code=$(member device_code)\""]);
        let commands = format!(
            r#"ANSWER=$({ask})
member() {{ echo "$ANSWER" | sed "s/.*\"$1\":\"//; s/\".*//"; }}
echo "Open $(member verification_uri) and enter $(member user_code)"
while sleep 5; do
TOKENS=$({poll})
case $TOKENS in *authorization_pending*|*slow_down*) ;; *) echo "$TOKENS"; break ;; esac
done"#
        );
        Snippet {
            title: "Sign in as the device would",
            advice: "It asks for a code, shows it, and waits for the tokens.".to_owned(),
            blocks: vec![("Device commands", commands)],
        }
    }

    fn client_credentials(&self) -> Snippet {
        let scope = self.view.settings.scopes.filter(|name| openid::standard_scope(name).is_none());
        let scope = (!scope.is_empty()).then(|| quoted(&format!("scope={}", scope.as_str())));
        let data: Vec<_> = ["grant_type=client_credentials"].into_iter().chain(scope.as_deref()).collect();
        Snippet {
            title: "Get a token",
            advice: "Send its access_token to your APIs as a bearer token, and ask again when it expires.".to_owned(),
            blocks: vec![("Token command", self.curl("/oauth/token", &data))],
        }
    }

    fn introspection(&self) -> Snippet {
        let check = self.curl("/oauth/introspect", &["\"token=$TOKEN\""]);
        Snippet {
            title: "Check a token",
            advice: "Serve a request only if the answer has \"active\":true and the scope that you need. \
                Tokenwheel's verifiers for Rust and Node check JWTs with no request each."
                .to_owned(),
            blocks: vec![("Check command", format!("printf 'Paste an access token: ' && read -r TOKEN &&\n{check}"))],
        }
    }

    /// A request that the app authenticates. Each of `data` is a word for the shell.
    fn curl(&self, path: &str, data: &[&str]) -> String {
        let id = quoted(&format!("client_id={}", self.view.client_id));
        let secret = self.view.settings.needs_secret().then(|| format!("client_secret={}", self.secret()));
        let data = [id.as_str()].into_iter().chain(secret.as_deref()).chain(data.iter().copied());
        let start = format!("curl -sS {}", quoted(&self.issuer.endpoint(path)));
        data.fold(start, |command, word| format!("{command} \\\n  --data-urlencode {word}"))
    }

    /// As a word for the shell. Only the answer that made the secret holds it.
    fn secret(&self) -> String {
        self.view.client_secret.as_deref().map_or_else(|| "\"$CLIENT_SECRET\"".to_owned(), quoted)
    }

    fn scope(&self) -> &str {
        self.view.settings.scopes.as_str()
    }

    fn scope_parameter(&self) -> String {
        quoted(&format!("scope={}", self.scope()))
    }

    /// The issuer, the client id and the scope.
    fn in_javascript(&self) -> [String; 3] {
        [self.issuer.as_str(), &self.view.client_id, self.scope()].map(javascript)
    }
}

/// One word for a POSIX shell, whatever it holds.
pub(super) fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// A string literal, which cannot end a `<script>` either.
fn javascript(text: &str) -> String {
    format!("'{}'", text.escape_default().to_string().replace('<', r"\x3c"))
}
