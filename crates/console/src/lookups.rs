//! Finding the users and apps that a request or a record names.

use axum::http::StatusCode;
use tokenwheel_admin::{Paging, UserQuery, UserView};
use tokenwheel_service::Problem;

use super::access::Console;
use super::ui::Field;

/// With more apps than this, an app is named by its id and not picked from a list.
const APPS_OFFERED: u32 = 200;

impl Console {
    /// The users with this id or this username: two at most.
    pub(super) async fn users_called(&self, name: &str) -> Result<Vec<UserView>, Problem> {
        let name = name.trim();
        if name.is_empty() {
            return Ok(Vec::new());
        }
        let query = UserQuery { username: Some(name.to_owned()), ..UserQuery::default() };
        let mut users = self.api.list_users(query).await?.items;
        let by_id = if_found(self.api.get_user(name).await)?;
        users.extend(by_id.filter(|by_id| users.iter().all(|user| user.id != by_id.id)));
        Ok(users)
    }

    /// The id of the user whom the request means: by `subject` exactly, or by a typed `user`.
    pub(super) async fn chosen_user(&self) -> Result<Option<String>, Problem> {
        if let Some(subject) = self.param("subject") {
            return Ok(Some(subject.to_owned()));
        }
        let Some(name) = self.param("user") else { return Ok(None) };
        // An unreadable user can still be revoked, by id.
        if self.api.get_user(name.trim()).await.is_err_and(|problem| problem.is_unreadable_row()) {
            return Ok(Some(name.trim().to_owned()));
        }
        match self.users_called(name).await?.as_slice() {
            [user] => Ok(Some(user.id.clone())),
            [] => Err(Problem::bad_request(format!("no user has the username or id \"{name}\""))),
            _ => Err(Problem::new(
                StatusCode::CONFLICT,
                format!("\"{name}\" is one user's id and another's username: find the one you mean under Users"),
            )),
        }
    }

    pub(super) async fn required_user(&self) -> Result<String, Problem> {
        self.chosen_user().await?.ok_or_else(|| Problem::bad_request("a username or id is required"))
    }

    /// A user's username, or else the id.
    pub(super) async fn user_name(&self, id: &str) -> Result<String, Problem> {
        Ok(if_readable(self.api.get_user(id).await)?.and_then(|user| user.username).unwrap_or_else(|| id.to_owned()))
    }

    /// An app's name, or its id if it is deleted or unreadable.
    pub(super) async fn app_name(&self, id: &str) -> Result<String, Problem> {
        Ok(if_readable(self.api.get_client(id).await)?.map_or_else(|| id.to_owned(), |app| app.settings.name))
    }

    /// An optional `client_id`.
    pub(super) async fn app_field(&self) -> Result<Field, Problem> {
        let apps = self.api.list_clients(Paging { cursor: None, limit: Some(APPS_OFFERED) }).await?;
        if apps.next_cursor.is_some() {
            return Ok(Field::text("client_id", "App's client id"));
        }
        let mut options: Vec<_> = apps.items.into_iter().map(|app| (app.client_id, app.settings.name)).collect();
        options.sort_by_cached_key(|(_, name)| name.to_lowercase());
        let mut field = Field::select("client_id", "App", &[("", "Any app")]);
        field.options.extend(options);
        Ok(field)
    }
}

/// Turns the admin API's "not found" into `None`.
pub(super) fn if_found<T>(answer: Result<T, Problem>) -> Result<Option<T>, Problem> {
    answer.map(Some).or_else(|problem| if problem.status == 404 { Ok(None) } else { Err(problem) })
}

/// As [`if_found`], for a page that must go on without a row that cannot be read.
pub(super) fn if_readable<T>(answer: Result<T, Problem>) -> Result<Option<T>, Problem> {
    if_found(answer).or_else(|problem| if problem.is_unreadable_row() { Ok(None) } else { Err(problem) })
}
