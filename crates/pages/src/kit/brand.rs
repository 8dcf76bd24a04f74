//! The operator's branding, as a stylesheet and a logo.

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokenwheel_core::branding::{Branding, Color};
use tokenwheel_service::App;

use super::assets::ICON;
use super::error::PageError;
use super::request::PageRequest;

/// Opened as a page of its own, an SVG could otherwise run scripts on our origin.
const LOGO_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; sandbox";

/// `--surface-muted` in `pages.css`: of all that text stands on, it gives the least contrast.
const LIGHT_SURFACE: Color = Color([0xf4, 0xf5, 0xf9]);
const DARK_SURFACE: Color = Color([0x20, 0x24, 0x2f]);
const DARK_PAGE: Color = Color([0x0d, 0x0f, 0x16]);

pub(crate) fn routes() -> Router<App> {
    Router::new().route("/assets/brand.css", get(stylesheet)).route("/assets/logo", get(logo))
}

async fn stylesheet(visit: PageRequest) -> Result<Response, PageError> {
    let branding = &visit.catalog.branding;
    let dark_page = branding.background_color.map(|color| match color.text_color() {
        Color::WHITE => color.mixed(DARK_PAGE, 50),
        _ => color.mixed(DARK_PAGE, 92),
    });
    let css = format!(
        ":root {{\n{}}}\n@media (prefers-color-scheme: dark) {{\n:root {{\n{}}}\n}}\n",
        variables(branding, LIGHT_SURFACE, branding.background_color),
        variables(branding, DARK_SURFACE, dark_page),
    );
    Ok(asset(&visit, "text/css; charset=utf-8", css.into_bytes()))
}

/// No text stands on `page`, so any colour will do there.
fn variables(branding: &Branding, surface: Color, page: Option<Color>) -> String {
    let accents = branding.accent_color.map(|accent| {
        let (text, link) = (accent.text_color(), accent.readable_on(surface));
        // Away from the text's colour, so that hovering only adds contrast.
        let hover = accent.mixed(text.text_color(), 14);
        // A button in the colour of the card needs an outline.
        let edge = if accent.contrast(surface) < 1.5 { link } else { accent };
        [("accent", accent), ("accent-hover", hover), ("accent-edge", edge), ("on-accent", text), ("link", link)]
    });
    let all = accents.into_iter().flatten().chain(page.map(|color| ("page", color)));
    all.map(|(name, color)| format!("  --{name}: {color};\n")).collect()
}

async fn logo(visit: PageRequest) -> Result<Response, PageError> {
    let mut response = match &visit.catalog.branding.logo {
        Some(logo) => asset(&visit, logo.media_type(), logo.bytes().to_vec()),
        None => asset(&visit, "image/svg+xml", ICON.into()),
    };
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(LOGO_POLICY));
    Ok(response)
}

/// Cached only under the version that it belongs to.
fn asset(visit: &PageRequest, media_type: &'static str, content: Vec<u8>) -> Response {
    let is_current = visit.params.get("v") == Some(visit.layout().brand_version().as_str());
    let caching = if is_current { "public, max-age=86400" } else { "no-store" };
    ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, caching)], content).into_response()
}
