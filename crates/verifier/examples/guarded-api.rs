//! An API that takes bearer and DPoP tokens, publishes its metadata, and is a small MCP server.
//! `docs/verifier.md` lists its settings.

use std::env;
use std::error::Error;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use tokenwheel_verifier::{AccessToken, Verifier};
use tokio::net::TcpListener;

const MCP_VERSIONS: [&str; 3] = ["2025-11-25", "2025-06-18", "2025-03-26"];

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let optional = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
    let required = |name: &str| optional(name).ok_or_else(|| format!("set {name}"));
    let listener = TcpListener::bind(optional("API_LISTEN").as_deref().unwrap_or("127.0.0.1:0")).await?;
    let address = format!("http://{}", listener.local_addr()?);
    let public_url = optional("API_PUBLIC_URL").unwrap_or_else(|| address.clone());
    let audience = optional("API_AUDIENCE").unwrap_or_else(|| format!("{}/mcp", public_url.trim_end_matches('/')));
    let scope = optional("API_SCOPE").unwrap_or_default();

    let mut builder = Verifier::builder(required("API_ISSUER")?, audience)
        .credentials(required("API_CLIENT_ID")?, required("API_CLIENT_SECRET")?)
        .accept_dpop(public_url)
        .resource_metadata(&scope);
    if optional("API_REQUIRE_DPOP").map_or(Ok(false), |text| text.parse())? {
        builder = builder.require_dpop();
    }
    if let Some(secret) = optional("API_NONCE_SECRET") {
        builder = builder.require_dpop_nonce(secret);
    }
    let verifier = builder.build().await?;
    let metadata = verifier.resource_metadata().ok_or("the verifier has no metadata")?;
    let routes = Router::new()
        .route("/echo", any(echo))
        .route("/mcp", post(mcp))
        .route_layer(verifier.layer().require_scope(&scope))
        .route(metadata.path(), get(metadata.clone()));

    println!("listening on {address}");
    Ok(axum::serve(listener, routes).await?)
}

async fn echo(token: AccessToken, body: String) -> Json<Value> {
    let mut answer = caller(&token);
    answer["body"] = serde_json::from_str(&body).unwrap_or_default();
    Json(answer)
}

fn caller(token: &AccessToken) -> Value {
    json!({
        "subject": token.subject(),
        "client_id": token.client_id(),
        "actor": token.actor(),
        "scopes": token.scopes().collect::<Vec<_>>(),
    })
}

/// MCP over plain JSON-RPC, with no sessions and no streams.
async fn mcp(token: AccessToken, Json(call): Json<Value>) -> Response {
    // A notification.
    let Some(id) = call.get("id") else { return StatusCode::ACCEPTED.into_response() };
    let (params, failure) =
        (&call["params"], |code: i32, text: &str| ("error", json!({"code": code, "message": text})));
    let text = |text: String| ("result", json!({"content": [{"type": "text", "text": text}]}));
    let (kind, outcome) = match (call["method"].as_str().unwrap_or_default(), params["name"].as_str()) {
        ("initialize", _) => {
            let version = MCP_VERSIONS.into_iter().find(|known| params["protocolVersion"] == *known);
            let result = json!({
                "protocolVersion": version.unwrap_or(MCP_VERSIONS[0]),
                "capabilities": {"tools": {}},
                "serverInfo": {"name": "guarded-api", "version": env!("CARGO_PKG_VERSION")},
            });
            ("result", result)
        }
        ("ping", _) => ("result", json!({})),
        ("tools/list", _) => {
            let tool = |name, about| json!({"name": name, "description": about, "inputSchema": {"type": "object"}});
            let tools = [tool("whoami", "Says whom the token is for"), tool("echo", "Gives its arguments back")];
            ("result", json!({"tools": tools}))
        }
        ("tools/call", Some("whoami")) => text(caller(&token).to_string()),
        ("tools/call", Some("echo")) => text(params["arguments"].to_string()),
        ("tools/call", _) => failure(-32602, "there is no such tool"),
        _ => failure(-32601, "there is no such method"),
    };
    Json(json!({"jsonrpc": "2.0", "id": id, kind: outcome})).into_response()
}
