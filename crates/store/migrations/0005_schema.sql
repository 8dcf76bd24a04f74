-- Both databases accept this file. A node of an earlier schema can go on running beside it.

-- The attribute `email` as it is compared, or empty. Null until it has been worked out. It only finds rows: an older
-- node does not keep it up to date, so the attributes decide.
ALTER TABLE users ADD COLUMN email_key TEXT;
CREATE INDEX users_by_email ON users (email_key) WHERE email_key IS NOT NULL;
CREATE INDEX users_without_email_key ON users (id) WHERE email_key IS NULL AND attributes LIKE '%"email":"%';

-- The values of `amr`, space-separated. Null is unknown.
ALTER TABLE sessions ADD COLUMN methods TEXT;
-- An address, then a space and a browser.
ALTER TABLE sessions ADD COLUMN caller TEXT;
ALTER TABLE session_events ADD COLUMN caller TEXT;

-- For guesses at a user's password or code: a hash of which of the two, and of the user; and how many may be wrong.
ALTER TABLE throttles ADD COLUMN guarded BYTEA;
ALTER TABLE throttles ADD COLUMN allowed BIGINT;
CREATE INDEX throttles_by_guarded ON throttles (guarded) WHERE guarded IS NOT NULL;

-- A user with a passkey also has a row in totp, whose secret is empty if there is no authenticator app. That row holds
-- the recovery codes, and makes an older node ask for a second step too.
CREATE TABLE passkeys (
    -- The credential id.
    id           BYTEA PRIMARY KEY,
    subject      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    name         TEXT NOT NULL,
    user_handle  BYTEA NOT NULL,
    -- The public key, and what changes with use: the flags and the signature counter.
    fixed_state  BYTEA NOT NULL,
    latest_state BYTEA NOT NULL,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT
);
CREATE INDEX passkeys_by_subject ON passkeys (subject);
