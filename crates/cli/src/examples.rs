//! The example in each command's help.

use clap::Command;

const HEADING: &str = "Example:";

/// Each starts with the command that it is for. A group of commands shows its first.
const EXAMPLES: &[&str] = &[
    "serve --issuer https://auth.example.com --session-retention 90d",
    "demo zaikio --keep",
    "admin clients create --name Wiki --kind web --redirect-uri https://wiki.example/back",
    "admin clients list --json",
    "admin clients get wiki",
    "admin clients update wiki --access-token-ttl 5m --set refresh_max_ttl=30d",
    "admin clients delete wiki --dry-run",
    "admin clients new-secret wiki --overlap 1d",
    "admin app-keys create driver --environment staging",
    "admin app-keys list driver",
    "admin app-keys delete driver KEY_ID --dry-run",
    "admin users create alice --email alice@example.com --group staff",
    "admin users list --search alice@",
    "admin users get alice",
    "admin users update alice --email alice@example.org --email-verified",
    "admin users invite alice",
    "admin users password-reset-link alice",
    "admin users unlock alice",
    "admin users remove-totp alice --dry-run",
    "admin users remove-passkey alice PASSKEY_ID --dry-run",
    "admin users disconnect alice wiki --dry-run",
    "admin users delete alice --dry-run",
    "admin providers create github --issuer https://github.com --client-id ID --secret-stdin",
    "admin providers list",
    "admin providers get github",
    "admin providers update github --create-users",
    "admin providers delete github --dry-run",
    "admin providers link github alice --upstream-subject 583231",
    "admin providers unlink github alice --dry-run",
    "admin providers links alice",
    "admin scopes set payments --description \"Move money\" --privileged",
    "admin scopes list",
    "admin scopes get payments",
    "admin scopes delete payments --dry-run",
    "admin apply apps.toml --dry-run",
    "admin export --json",
    "admin sessions list --subject alice --active",
    "admin sessions create --client wiki --subject alice --scope openid",
    "admin sessions get SESSION_ID",
    "admin sessions find < token.txt",
    "admin revoke --subject alice --client wiki --dry-run",
    "admin operators add alice",
    "admin operators list",
    "admin operators remove alice --dry-run",
    "admin owners add wiki alice",
    "admin owners list wiki",
    "admin owners remove wiki alice --dry-run",
    "admin admin-tokens create website --right sessions:create",
    "admin admin-tokens list",
    "admin admin-tokens delete website --dry-run",
    "admin signing-keys list",
    "admin signing-keys rotate --algorithm ES256",
    "admin signing-keys withdraw KEY_ID --dry-run",
    "admin token-keys list",
    "admin token-keys rotate --purpose refresh_token",
    "admin token-keys withdraw --dry-run",
    "admin webhooks create https://hooks.example.com/tokenwheel --event reuse",
    "admin webhooks list",
    "admin webhooks delete WEBHOOK_ID --dry-run",
    "admin branding set --name \"Example Bank\" --logo logo.svg",
    "admin branding get",
    "admin import users realm-export.json --from keycloak --dry-run",
    "admin audit-log --action refresh_token_reused --limit 20",
    "backup tokenwheel.backup",
    "restore tokenwheel.backup --dry-run",
    "master-key rotate --data-dir /var/lib/tokenwheel",
    "config check --config tokenwheel.toml",
    "login work --issuer https://auth.example.com --client-id my-app --scope read",
    "account list --json",
    "account add work --token-url https://auth.example/token --client-id my-app < token.txt",
    "account update work",
    "account use work",
    "status work",
    "keep-alive --timeout 2m",
    "token work",
    "headers work https://api.example.com/orders --method POST",
    "call work https://api.example.com/orders --data @order.json",
    "logout work --dry-run",
    "completions bash",
];

/// Puts them before the rest of each `after_help`. A command that is not listed brings its own.
pub fn add_to(command: Command) -> Command {
    add_below(command, "")
}

/// `path` is the command's words, each followed by a space.
fn add_below(command: Command, path: &str) -> Command {
    let command = command.mut_subcommands(|child| {
        let path = format!("{path}{} ", child.get_name());
        add_below(child, &path)
    });
    let Some(example) = EXAMPLES.iter().find(|line| format!("{line} ").starts_with(path)) else { return command };
    let rest = command.get_after_help().map(|rest| format!("\n\n{rest}")).unwrap_or_default();
    command.after_help(format!("{HEADING}\n  tokenwheel {example}{rest}"))
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::Cli;

    /// As a shell splits it, up to a redirection or a comment.
    fn words(line: &str) -> Vec<&str> {
        let parts = line.split(['"', '\'']).enumerate();
        let words =
            parts.flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() });
        words.take_while(|word| !matches!(*word, "<" | ">" | "|" | "#")).collect()
    }

    fn check(command: &Command, path: &str) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let examples = help.strip_prefix(HEADING).unwrap_or_default().lines().map(str::trim);
        let examples: Vec<_> = examples.filter(|line| line.starts_with("tokenwheel ")).collect();
        assert!(!examples.is_empty(), "`{path}` has no example");
        for line in examples {
            assert!(format!("{line} ").starts_with(&format!("{path} ")), "`{line}` is not about `{path}`");
            assert_eq!(Cli::try_parse_from(words(line)).err().map(|error| error.to_string()), None, "{line}");
        }
        for child in command.get_subcommands() {
            check(child, &format!("{path} {}", child.get_name()));
        }
    }

    #[test]
    fn every_command_has_an_example_that_parses() {
        check(&add_to(Cli::command()), "tokenwheel");
    }
}
