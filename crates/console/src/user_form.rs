//! The form that creates or changes a user.

use serde_json::{Value, json};
use tokenwheel_admin::{Fields, UserView};
use tokenwheel_core::Invalid;
use tokenwheel_service::{Problem, mail};

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::request::version_of;
use super::ui::{Field, Form, Kind, Page, Panel, route};
use super::users::{self, KINDS};

/// It chooses between any scope and those listed, which the admin API tells apart by null.
const LIMIT: &str = "limit";
/// These attributes have fields of their own.
const EMAIL: &str = "email";
const VERIFIED: &str = "email_verified";
const NAME: &str = "name";
const INVITE: &str = "invite";

/// For a new user, `current` is `None`.
fn fields(current: Option<&UserView>) -> Vec<Field> {
    let username = Field::text("username", "Username");
    let password = Field::new(Kind::Password, "password", "Password");
    let verified = Field::tick(VERIFIED, "The address is verified");
    let (username, password, verified) = match current {
        None => (
            username.hint("Empty takes the e-mail address."),
            password.hint("Optional. Without one, their page has a link at which they choose it."),
            verified.hint("Tick it only if you know that it is theirs: it then signs them in, and apps trust it."),
        ),
        Some(user) => (
            Field { is_required: user.username.is_some(), ..username },
            password.hint("Empty keeps the current one."),
            verified.hint("It then signs them in, and apps trust it. Changing a verified address clears this."),
        ),
    };
    let mut fields = vec![
        Field::text(EMAIL, "E-mail address"),
        Field::text(NAME, "Full name"),
        verified,
        username,
        password,
        Field::new(Kind::Lines, "groups", "Groups").hint("One on each line. The scope “groups” puts them in tokens."),
        Field::fold("Attributes and claims", "What else apps may learn of them"),
        Field::new(Kind::Pairs, "attributes", "Attributes")
            .hint("One on each line, such as locale = en. Scopes share them with apps. Quote digits that are text."),
        Field::new(Kind::Pairs, "claims", "Claims")
            .hint("One on each line, such as plan = pro or seats = 5. Scopes that name them put them in tokens."),
        Field::fold("Advanced", "Institutions, roles and limits on scopes"),
        Field::new(Kind::Select, "kind", "Kind").offering(&KINDS),
        Field::text("role", "Role").hint("A label for your own systems."),
        Field::select(LIMIT, "May hold", &[("", "Any scope"), ("listed", "Only the permitted scopes")]),
        Field::new(Kind::Scopes, "permissions", "Permitted scopes").hint("Separated by spaces."),
    ];
    if current.is_none() {
        fields.push(Field::text("id", "Id").hint("The sub of their tokens. Empty generates one."));
    }
    fields
}

/// The user as the form's fields name things.
fn shown(user: &UserView) -> Value {
    let (mut record, mut attributes) = (json!(user), user.attributes.clone());
    if user.permissions.is_some() {
        record[LIMIT] = "listed".into();
    }
    // A value that its field would not give back unchanged stays among the others.
    let is_one_line = |text: &str| !text.is_empty() && text.trim() == text && !text.contains(char::is_control);
    for name in [EMAIL, NAME] {
        if attributes.get(name).and_then(Value::as_str).is_some_and(is_one_line) {
            record[name] = attributes.remove(name).into();
        }
    }
    if record[EMAIL].is_string() && attributes.get(VERIFIED).is_some_and(Value::is_boolean) {
        record[VERIFIED] = attributes.remove(VERIFIED).into();
    }
    record["attributes"] = attributes.into();
    record
}

/// The members that differ from `current`, which for a new user is `None`.
async fn read(console: &Console, current: Option<&UserView>) -> Result<Fields, Problem> {
    let stored = current.map_or_else(|| json!({"groups": [], "claims": {}}), |user| json!(user));
    let mut user = console.read(&fields(current), &stored).await?;
    // An empty list permits nothing and null permits all, so the choice is made apart from the list.
    if user.remove(LIMIT).is_none_or(|limit| limit.is_null())
        && user.insert("permissions".to_owned(), Value::Null).is_some_and(|listed| listed != json!([]))
    {
        return Err(Problem::bad_request("choose “Only the permitted scopes”, or empty “Permitted scopes”"));
    }
    if current.is_none() && user.get("username").is_none_or(Value::is_null) {
        let email = user.get(EMAIL).filter(|email| email.is_string()).cloned();
        let email = email.ok_or_else(|| Problem::bad_request("give an e-mail address or a username"))?;
        user.insert("username".to_owned(), email);
    }
    gather_attributes(&mut user, &current.map(shown).unwrap_or_default())?;
    user.retain(|name, value| stored[name.as_str()] != *value);
    Ok(user)
}

/// Moves the attributes that have fields in with the others. `before` is what the form showed.
fn gather_attributes(user: &mut Fields, before: &Value) -> Result<(), Problem> {
    let [email, is_ticked, name] = [EMAIL, VERIFIED, NAME].map(|name| user.remove(name).unwrap_or_default());
    // A tick that was there already vouched for the old address.
    let is_verified = is_ticked == true && (before[VERIFIED] != true || before[EMAIL] == email);
    if is_verified && email.is_null() {
        return Err(Problem::bad_request("give the address that is verified, or untick that"));
    }
    let has_flag = is_verified || email.is_string() && before[VERIFIED].is_boolean();
    let Some(Value::Object(attributes)) = user.get_mut("attributes") else { return Ok(()) };
    for (name, value) in [(EMAIL, email), (VERIFIED, has_flag.then_some(is_verified).into()), (NAME, name)] {
        if !value.is_null() && attributes.insert(name.to_owned(), value).is_some() {
            return Err(Problem::bad_request(format!("{name} has a field of its own: take it out of “Attributes”")));
        }
    }
    Ok(())
}

fn invitation() -> Field {
    Field::tick(INVITE, "Invite them by mail")
        .hint("They choose their own password, at a link that works for seven days.")
}

pub(super) async fn new(console: Console) -> PageResult {
    let mut fields = fields(None);
    if console.visit.app.sends_mail() {
        let groups = fields.iter().position(|field| field.name == "groups").unwrap_or_default();
        fields.insert(groups, invitation());
    }
    let form = Form::new("/console/new-user", "Create user", fields);
    Ok(Page::new("New user").under("Users", users::LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> ActionResult {
    let (new, invites) = (read(&console, None).await?, console.value(&invitation())?);
    if invites {
        check_invitation(&console, &new)?;
    }
    let user = console.api.create_user(new).await?;
    if !invites {
        return Done::Added.at(route(&["users", &user.id]));
    }
    console.api.invite_user(&user.id).await.map_err(|mut problem| {
        problem.detail = format!("the user was created, but not invited: {}", problem.detail);
        problem
    })?;
    Done::Invited.at(route(&["users", &user.id]))
}

/// Before the user exists, so that the form can be put right and sent again.
fn check_invitation(console: &Console, new: &Fields) -> Result<(), Invalid> {
    Invalid::unless(console.visit.app.sends_mail(), "this server sends no mail, so it cannot invite")?;
    Invalid::unless(!new.contains_key("password"), "give a password or invite them, and not both")?;
    let address = new.get("attributes").and_then(|attributes| attributes[EMAIL].as_str());
    mail::check_address(address.ok_or_else(|| Invalid::new("give the e-mail address to invite"))?, console.visit.now)
}

pub(super) async fn edit(console: Console) -> PageResult {
    let user = console.api.get_user(&console.id).await?;
    let form = Form::new(route(&["users", &console.id, "edit"]), "Save", fields(Some(&user)))
        .showing(&shown(&user))
        .with("version", &version_of(&json!(user)));
    Ok(users::frame(&user, "Edit").with(Panel::plain().with(form)))
}

pub(super) async fn save(console: Console) -> ActionResult {
    let user = console.api.get_user(&console.id).await?;
    console.refuse_if_changed(&json!(user))?;
    console.api.update_user(&console.id, read(&console, Some(&user)).await?).await?;
    Done::Saved.at(route(&["users", &console.id]))
}
