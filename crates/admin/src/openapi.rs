//! `/openapi.json`: the document that the handlers' annotations produce, plus what they all share.

use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_service::{App, Problem};
use utoipa::openapi::OpenApi;
use utoipa::{PartialSchema, ToSchema};

/// The schema of `POST /clients`. The handler reads the same fields over a profile's preset.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
pub(super) struct NewClient {
    /// Generated unless given.
    client_id: Option<String>,
    /// Generated unless given.
    client_secret: Option<String>,
    /// In place of `client_secret`, under a profile whose clients sign with it: base64 of 32 bytes.
    integrator_key: Option<String>,
    #[serde(flatten)]
    settings: ClientSettings,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
pub(super) struct ClientChanges {
    client_secret: Option<String>,
    /// In place of `client_secret`, under a profile whose clients sign with it: base64 of 32 bytes.
    integrator_key: Option<String>,
    #[serde(flatten)]
    settings: ClientSettings,
}

pub(super) fn routes(document: &'static OpenApi) -> Router<App> {
    Router::new().route("/openapi.json", get(async move || Json(complete(document))))
}

fn complete(document: &OpenApi) -> Value {
    let mut document = json!(document);
    document["info"] = json!({"title": "Tokenwheel admin API", "version": env!("CARGO_PKG_VERSION")});
    document["security"] = json!([{"adminToken": []}]);
    document["components"]["securitySchemes"] = json!({"adminToken": {"type": "http", "scheme": "bearer"}});
    document["components"]["schemas"]["Problem"] = json!(Problem::schema());

    let problem = json!({
        "description": "What went wrong",
        "content": {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}},
    });
    for operation in members(&mut document["paths"]).flat_map(members) {
        operation["responses"]["default"] = problem.clone();
    }
    let named = document["components"]["schemas"].clone();
    merge_flattened(&mut document, &named);
    let schemas = &mut document["components"]["schemas"];
    schemas["NewClient"]["required"] = json!(["name"]);
    schemas["NewProvider"]["required"] = json!(["id", "issuer", "name", "client_id"]);
    // A default here would make generated clients send it, and undo a preset or a stored value.
    for name in ["NewClient", "ClientChanges", "NewProvider", "UserFields", "ScopeDefinition", "Revocation"] {
        schemas[name]["additionalProperties"] = false.into();
        remove_defaults(&mut schemas[name]);
    }
    document
}

/// Turns each `allOf` into one object, because a part that refuses unknown fields would refuse
/// those of the other parts.
fn merge_flattened(node: &mut Value, named: &Value) {
    if let Some(Value::Array(parts)) = node.as_object_mut().and_then(|object| object.remove("allOf")) {
        let (mut properties, mut required) = (serde_json::Map::new(), Vec::new());
        for part in &parts {
            let target = part["$ref"].as_str().and_then(|reference| reference.rsplit('/').next());
            let part = target.map_or(part, |name| &named[name]);
            properties.extend(part["properties"].as_object().cloned().unwrap_or_default());
            required.extend(part["required"].as_array().cloned().unwrap_or_default());
        }
        node["type"] = "object".into();
        node["properties"] = properties.into();
        node["required"] = required.into();
    }
    members(node).for_each(|child| merge_flattened(child, named));
}

fn remove_defaults(node: &mut Value) {
    if let Some(object) = node.as_object_mut() {
        object.remove("default");
    }
    members(node).for_each(remove_defaults);
}

fn members(node: &mut Value) -> Box<dyn Iterator<Item = &mut Value> + '_> {
    match node {
        Value::Object(object) => Box::new(object.values_mut()),
        Value::Array(items) => Box::new(items.iter_mut()),
        _ => Box::new(std::iter::empty()),
    }
}
