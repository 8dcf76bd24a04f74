//! Turns pages and actions into routes, and what they return into responses.

use std::pin::Pin;
use std::sync::Arc;

use askama::Template;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use axum::routing::{MethodRouter, get, post};
use tokenwheel_pages::kit::{Layout, ReturnTo, set_retry_after};
use tokenwheel_pages::sign_in;
use tokenwheel_service::{App, Problem};

use super::access::{Console, Operator, Owner, RECENT_SIGN_IN_MINUTES};
use super::assets;
use super::ui::{Cell, Form, Kind, Link, Page, Panel, Part, icon};

/// `data:` is for the preview of a logo.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// The route, the label and the icon.
const MENU: &[(&str, &str, &str)] = &[
    ("/console", "Overview", "chart"),
    ("/console/apps", "Apps", "apps"),
    ("/console/users", "Users", "user"),
    ("/console/sessions", "Sessions", "retry"),
    ("/console/incident", "Incident response", "alert"),
    ("/console/scopes", "Scopes", "tag"),
    ("/console/providers", "Providers", "enter"),
    ("/console/signing-keys", "Signing keys", "key"),
    ("/console/audit-log", "Audit log", "list"),
    ("/console/settings/operators", "Settings", "sliders"),
];
const OWNERS_MENU: &[(&str, &str, &str)] = &[("/console", "Your apps", "apps")];

pub(super) type PageResult = Result<Page, Problem>;
pub(super) type ActionResult = Result<Next, Problem>;

/// What follows an action.
pub(super) enum Next {
    Show(Box<Page>),
    Open(String),
    Report(Done, String),
}

/// It travels in the URL, so it is a word of ours and never free text.
#[derive(Clone, Copy, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(super) enum Done {
    Saved,
    Added,
    Removed,
    Revoked,
    Deleted,
    Invited,
    Unlocked,
}

impl Done {
    pub(super) fn at(self, route: impl Into<String>) -> ActionResult {
        Ok(Next::Report(self, route.into()))
    }

    fn notice(self) -> &'static str {
        match self {
            Self::Saved => "Saved.",
            Self::Added => "Added.",
            Self::Removed => "Removed.",
            Self::Revoked => "Revoked.",
            Self::Deleted => "Deleted.",
            Self::Invited => {
                "The invitation is queued. Its link works once, for seven days. If the mail server does not take it, the log says why."
            }
            Self::Unlocked => "Unlocked.",
        }
    }
}

impl From<Page> for Next {
    fn from(page: Page) -> Self {
        Self::Show(Box::new(page))
    }
}

/// A page or an action. They are boxed, so that axum's machinery is compiled once and not for each.
pub(super) trait Handler<T>: Send + Sync + 'static {
    fn run(&self, console: Console) -> Pin<Box<dyn Future<Output = Result<T, Problem>> + Send>>;
}

impl<T, F, Work> Handler<T> for F
where
    F: Fn(Console) -> Work + Send + Sync + 'static,
    Work: Future<Output = Result<T, Problem>> + Send + 'static,
{
    fn run(&self, console: Console) -> Pin<Box<dyn Future<Output = Result<T, Problem>> + Send>> {
        Box::pin(self(console))
    }
}

pub(super) fn view(page: impl Handler<Page>) -> MethodRouter<App> {
    on_get(Arc::new(page))
}

/// If `act` fails, `page` says why. It needs a recent sign-in, and its route must be one segment below a page.
pub(super) fn action(page: impl Handler<Page>, act: impl Handler<Next>) -> MethodRouter<App> {
    on_post(Arc::new(page), Arc::new(act), SignIn::RecentThenParent)
}

/// An action that gives nobody access, and must not wait for a password during an incident.
pub(super) fn urgent_action(page: impl Handler<Page>, act: impl Handler<Next>) -> MethodRouter<App> {
    on_post(Arc::new(page), Arc::new(act), SignIn::Any)
}

/// A page and its action at one route. It asks for a recent sign-in before anything is typed.
pub(super) fn form(page: impl Handler<Page> + Copy, act: impl Handler<Next>) -> MethodRouter<App> {
    let with_offer = move |console: Console| async move {
        Ok::<_, Problem>(offer_sign_in(&console, page.run(console.clone()).await?, &console.path))
    };
    view(with_offer).merge(on_post(Arc::new(page), Arc::new(act), SignIn::RecentThenHere))
}

/// What an action needs, and where signing in again leads.
#[derive(Clone, Copy, PartialEq)]
enum SignIn {
    Any,
    RecentThenHere,
    RecentThenParent,
}

fn offer_sign_in(console: &Console, mut page: Page, back: &str) -> Page {
    if !console.signed_in_lately {
        let why = format!("Changes here need a sign-in within the last {RECENT_SIGN_IN_MINUTES} minutes.");
        let link = Link::new("Sign in again", ReturnTo::new(back).via(sign_in::ROUTE));
        page.panels.insert(0, Panel::plain().with(Part::Text(why)).with(Part::Onward(link)));
    }
    page
}

pub(super) fn for_owners(page: impl Handler<Page> + Copy) -> MethodRouter<App> {
    get(move |Owner(console): Owner| async move { show(&console, page.run(console.clone()).await) })
}

fn on_get(page: Arc<dyn Handler<Page>>) -> MethodRouter<App> {
    get(move |Operator(console): Operator| async move { show(&console, page.run(console.clone()).await) })
}

fn on_post(page: Arc<dyn Handler<Page>>, act: Arc<dyn Handler<Next>>, needs: SignIn) -> MethodRouter<App> {
    post(move |Operator(console): Operator| async move {
        if needs != SignIn::Any && !console.signed_in_lately {
            let cause = "sign in again first. To keep what you typed, do that in another tab";
            let problem = Problem::new(StatusCode::FORBIDDEN, cause);
            let page = page.run(console.clone()).await.unwrap_or_else(|_| error_page(&problem));
            let parent = console.path.rsplit_once('/').filter(|_| needs == SignIn::RecentThenParent);
            let back = parent.map_or(console.path.as_str(), |(parent, _)| parent);
            return render(&console, offer_sign_in(&console, page, back), Some(problem));
        }
        match act.run(console.clone()).await {
            Ok(Next::Show(page)) => render(&console, *page, None),
            Ok(Next::Open(route)) => console.visit.go_to(&route),
            Ok(Next::Report(done, route)) => console.visit.go_to(&format!("{route}?done={}", <&str>::from(done))),
            Err(problem) => {
                let page = page.run(console.clone()).await.unwrap_or_else(|_| error_page(&problem));
                render(&console, page, Some(problem))
            }
        }
    })
}

pub(super) fn show(console: &Console, page: PageResult) -> Response {
    match page {
        Ok(page) => render(console, page, None),
        Err(problem) => render(console, error_page(&problem), Some(problem)),
    }
}

fn error_page(problem: &Problem) -> Page {
    let title = if problem.status == 404 { "Not found" } else { "This page cannot be shown" };
    Page::new(title).under("Console", "/console")
}

#[derive(Template)]
#[template(path = "page.html")]
struct View<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    username: &'a str,
    environment: &'a str,
    menu: &'static [(&'static str, &'static str, &'static str)],
    /// The label of the menu's item that the page belongs to.
    section: &'static str,
    notice: Option<&'static str>,
    /// A failure that no form on the page stands for.
    error: Option<String>,
    page: Page,
}

fn render(console: &Console, mut page: Page, problem: Option<Problem>) -> Response {
    let status = problem.as_ref().map_or(Ok(StatusCode::OK), |problem| StatusCode::from_u16(problem.status));
    let mut error = problem.map(|problem| format!("That did not work: {}.", problem.detail.trim_end_matches('.')));
    for form in forms(&mut page.panels) {
        if form.is_search {
            form.keep(&console.visit.params);
        } else if error.is_some() && form.action == console.path {
            form.keep(&console.visit.params);
            form.error = error.take();
        }
    }
    let menu = if console.is_operator { MENU } else { OWNERS_MENU };
    let here = page.parent.as_ref().map_or(&console.path, |parent| &parent.route);
    let area = |route: &str| route.split('/').nth(2).map(|area| area.replace("new-app", "apps"));
    let view = View {
        layout: console.visit.layout(),
        csrf_token: console.visit.csrf_token(),
        username: console.user.display_name(),
        environment: &console.visit.app.settings.environment,
        menu,
        section: menu.iter().find(|(route, ..)| area(route) == area(here)).map_or("", |(_, label, _)| *label),
        notice: console.param("done").and_then(|word| word.parse().ok()).map(Done::notice),
        error,
        page,
    };
    let mut response = console.visit.form(status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), &view);
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(CONTENT_SECURITY_POLICY));
    if response.status() == StatusCode::SERVICE_UNAVAILABLE {
        set_retry_after(&mut response, 1);
    }
    response
}

fn forms(panels: &mut [Panel]) -> impl Iterator<Item = &mut Form> {
    panels.iter_mut().flat_map(|panel| &mut panel.parts).filter_map(|part| match part {
        Part::Form(form) => Some(form),
        _ => None,
    })
}
