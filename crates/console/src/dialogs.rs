//! The small pages around an action: the question before it, and the secret after it.

use super::access::Console;
use super::answer::ActionResult;
use super::ui::{Form, Link, Page, Panel, Part};

impl Console {
    pub(super) fn is_confirmed(&self) -> bool {
        self.param("confirmed") == Some("yes")
    }

    /// A page that sends this request again, confirmed.
    pub(super) fn ask(&self, question: String, consequence: &str, button: &str, back: &str) -> ActionResult {
        self.ask_with(self.confirmation(button, back), question, consequence, back)
    }

    /// As [`Self::ask`], with a confirmation that carries more than was sent.
    pub(super) fn ask_with(&self, confirmation: Form, question: String, consequence: &str, back: &str) -> ActionResult {
        let sent =
            self.visit.params.iter().filter(|(name, _)| !matches!(*name, "csrf_token" | "form_id" | "confirmed"));
        let form = sent.fold(confirmation, |form, (name, value)| form.with(name, value));
        let panel = Panel::plain().with(Part::Text(consequence.to_owned())).with(form);
        Ok(Page::new(question).under("Back", back).narrow().with(panel).into())
    }

    pub(super) fn confirmation(&self, button: &str, back: &str) -> Form {
        let form = Form::button(self.path.as_str(), button).with("confirmed", "yes").dangerous();
        Form { cancel: Some(back.to_owned()), ..form }
    }
}

/// Shows a secret for the only time. It reads nothing more, so nothing can fail and lose it.
pub(super) fn show_secret(title: &str, advice: &str, values: Vec<(&str, Option<String>)>, back: &str) -> ActionResult {
    let mut panel = Panel::new("Copy it now").lead(format!("It is not shown again. {advice}"));
    panel.parts.extend(copies(values));
    let page = Page::new(title).under("Back", back).narrow();
    Ok(page.with(panel.with(Part::Onward(Link::new("Done", back)))).into())
}

/// Each of the labelled values that is there.
pub(super) fn copies(values: Vec<(&str, Option<String>)>) -> impl Iterator<Item = Part> {
    values.into_iter().filter_map(|(label, value)| Some(Part::Copy(label.to_owned(), value?)))
}
