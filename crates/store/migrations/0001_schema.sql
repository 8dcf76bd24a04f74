-- Both databases accept this file. Times are Unix milliseconds; flags are 0 or 1.

-- One row.
CREATE TABLE meta (
    -- Replaced by a random value whenever a client, scope or key changes.
    catalog_version    BIGINT NOT NULL,
    feed_sequence      BIGINT NOT NULL,
    -- The longest access_token_ttl that any client has ever had.
    longest_access_ttl BIGINT NOT NULL
);
INSERT INTO meta VALUES (0, 0, 0);

CREATE TABLE keys (
    id      BYTEA PRIMARY KEY,
    purpose TEXT NOT NULL,
    -- Empty once it is withdrawn.
    wrapped BYTEA NOT NULL,
    -- next, current, retired or withdrawn; and since when.
    state   TEXT NOT NULL,
    since   BIGINT NOT NULL
);
CREATE UNIQUE INDEX keys_in_service ON keys (purpose, state) WHERE state IN ('next', 'current');

CREATE TABLE clients (
    id               TEXT PRIMARY KEY,
    settings         TEXT NOT NULL,
    secret_digest    BYTEA,
    -- The secret before the last rotation, while it still works.
    old_digest       BYTEA,
    old_guessable    BIGINT,
    old_expires_at   BIGINT,
    secret_guessable BIGINT NOT NULL,
    secret_sealed    BYTEA,
    epoch            BIGINT NOT NULL,
    created_at       BIGINT NOT NULL
);

-- The clients that registered themselves.
CREATE TABLE registrations (
    client_id   TEXT PRIMARY KEY REFERENCES clients (id) ON DELETE CASCADE,
    -- When it registered, or its metadata document was last fetched.
    renewed_at  BIGINT NOT NULL,
    -- When that document is to be fetched again.
    fresh_until BIGINT,
    -- As in its settings.
    disabled    BIGINT NOT NULL
);

CREATE TABLE app_keys (
    id          TEXT PRIMARY KEY,
    client_id   TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    environment TEXT NOT NULL,
    digest      BYTEA NOT NULL,
    created_at  BIGINT NOT NULL
);

CREATE TABLE scopes (
    name       TEXT PRIMARY KEY,
    definition TEXT NOT NULL
);

-- One row.
CREATE TABLE branding (
    settings TEXT NOT NULL
);
INSERT INTO branding VALUES ('{}');

CREATE TABLE users (
    id                  TEXT PRIMARY KEY,
    kind                TEXT NOT NULL,
    disabled            BIGINT NOT NULL,
    permissions         TEXT,
    permissions_version BIGINT NOT NULL,
    epoch               BIGINT NOT NULL,
    created_at          BIGINT NOT NULL,
    username            TEXT,
    username_key        TEXT UNIQUE,
    password_hash       TEXT,
    password_key        BYTEA,
    role                TEXT,
    attributes          TEXT NOT NULL
);

-- Upstream OpenID providers.
CREATE TABLE providers (
    id            TEXT PRIMARY KEY,
    issuer        TEXT NOT NULL UNIQUE,
    name          TEXT NOT NULL,
    client_id     TEXT NOT NULL,
    sealed_secret BYTEA,
    scopes        TEXT NOT NULL,
    create_users  BIGINT NOT NULL,
    disabled      BIGINT NOT NULL,
    created_at    BIGINT NOT NULL
);

-- Which user a provider's subject signs in as.
CREATE TABLE identities (
    provider_id      TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    upstream_subject TEXT NOT NULL,
    subject          TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    created_at       BIGINT NOT NULL,
    PRIMARY KEY (provider_id, upstream_subject),
    UNIQUE (subject, provider_id)
);

-- Users that other users made and look after. The secret is sealed.
CREATE TABLE managed_users (
    subject TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    owner   TEXT REFERENCES users (id) ON DELETE SET NULL,
    secret  BYTEA NOT NULL
);
CREATE INDEX managed_users_by_owner ON managed_users (owner);

-- No index covers a column that a refresh writes, so a refresh rewrites the row alone.
CREATE TABLE sessions (
    id                  BYTEA PRIMARY KEY,
    client_id           TEXT NOT NULL,
    subject             TEXT NOT NULL,
    scope               TEXT NOT NULL,
    label               TEXT,
    -- Space-separated; null means all.
    accounts            TEXT,
    -- Space-separated; null means all of the client's audiences.
    resources           TEXT,
    authenticated_at    BIGINT,
    -- The thumbprint of a DPoP key, and the first generation that needs it.
    bound_key           TEXT,
    bound_from          BIGINT NOT NULL DEFAULT 0,
    created_at          BIGINT NOT NULL,
    generation          BIGINT NOT NULL,
    seen_generation     BIGINT NOT NULL,
    attempts            BYTEA NOT NULL,
    refreshed_at        BIGINT NOT NULL,
    idle_expires_at     BIGINT,
    max_expires_at      BIGINT,
    access_expires_at   BIGINT NOT NULL,
    permissions_version BIGINT NOT NULL,
    revoked_at          BIGINT,
    revoked_reason      TEXT,
    refreshes           BIGINT NOT NULL,
    retries             BIGINT NOT NULL,
    reuses              BIGINT NOT NULL,
    events              BIGINT NOT NULL
);
CREATE INDEX sessions_by_client ON sessions (client_id, id);
CREATE INDEX sessions_by_subject ON sessions (subject, id);

-- Refresh tokens of another server. A row outlives its session, so importing again revives nothing.
CREATE TABLE imported_tokens (
    -- A keyed hash of the token's SHA-256.
    fingerprint BYTEA PRIMARY KEY,
    session_id  BYTEA NOT NULL,
    -- A keyed hash of the client and the subject.
    owner       BIGINT NOT NULL,
    -- The deadline for its first use.
    expires_at  BIGINT
);

-- The sealed key of a session whose requests are signed.
CREATE TABLE session_keys (
    session_id BYTEA PRIMARY KEY REFERENCES sessions (id) ON DELETE CASCADE,
    sealed     BYTEA NOT NULL
);

-- The managed users that one session may look after.
CREATE TABLE session_rights (
    session_id BYTEA NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    subject    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    PRIMARY KEY (session_id, subject)
);
CREATE INDEX session_rights_by_subject ON session_rights (subject);

-- A ring for each session: a new event takes the slot of the oldest.
CREATE TABLE session_events (
    session_id  BYTEA NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    slot        BIGINT NOT NULL,
    number      BIGINT NOT NULL,
    happened_at BIGINT NOT NULL,
    kind        TEXT NOT NULL,
    generation  BIGINT NOT NULL,
    PRIMARY KEY (session_id, slot)
);

-- Short-lived secrets, by their SHA-256: codes, login challenges, browser sign-ins.
CREATE TABLE tickets (
    digest       BYTEA PRIMARY KEY,
    kind         TEXT NOT NULL,
    client_id    TEXT,
    client_epoch BIGINT,
    subject      TEXT,
    user_epoch   BIGINT,
    created_at   BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    spent        BIGINT NOT NULL,
    session_id   BYTEA,
    payload      TEXT NOT NULL
);
CREATE INDEX tickets_by_expiry ON tickets (expires_at);
CREATE INDEX tickets_by_subject ON tickets (subject);

CREATE TABLE consents (
    subject    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id  TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    granted    TEXT NOT NULL,
    declined   TEXT NOT NULL,
    updated_at BIGINT NOT NULL,
    -- Set once a code has been exchanged.
    counted    BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (subject, client_id)
);
CREATE INDEX consents_by_client ON consents (client_id, subject);
CREATE INDEX consents_by_count ON consents (client_id, counted, subject);

-- The operator's last word on each verification of a user.
CREATE TABLE reviews (
    subject            TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    name               TEXT NOT NULL,
    status             TEXT NOT NULL,
    reviewed_at        BIGINT NOT NULL,
    changed_attributes TEXT NOT NULL,
    PRIMARY KEY (subject, name)
);

CREATE TABLE totp (
    subject       TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    sealed_secret BYTEA NOT NULL,
    -- The time step of the last code that was accepted.
    last_step     BIGINT NOT NULL
);

CREATE TABLE recovery_codes (
    subject TEXT NOT NULL REFERENCES totp (subject) ON DELETE CASCADE,
    digest  BYTEA NOT NULL,
    PRIMARY KEY (subject, digest)
);

CREATE TABLE operators (
    subject TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE
);

CREATE TABLE app_owners (
    subject   TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL REFERENCES clients (id) ON DELETE CASCADE,
    PRIMARY KEY (subject, client_id)
);

CREATE TABLE admin_tokens (
    name       TEXT PRIMARY KEY,
    digest     BYTEA NOT NULL UNIQUE,
    rights     TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

-- Ids sort by time.
CREATE TABLE audit_log (
    id          TEXT PRIMARY KEY,
    happened_at BIGINT NOT NULL,
    actor       TEXT NOT NULL,
    action      TEXT NOT NULL,
    target      TEXT,
    detail      TEXT NOT NULL
);
CREATE INDEX audit_log_by_action ON audit_log (action, id);
CREATE INDEX audit_log_by_actor ON audit_log (actor, id);
CREATE INDEX audit_log_by_target ON audit_log (target, id);

CREATE TABLE webhooks (
    id            TEXT PRIMARY KEY,
    url           TEXT NOT NULL,
    events        TEXT NOT NULL,
    sealed_secret BYTEA NOT NULL,
    created_at    BIGINT NOT NULL,
    last_error    TEXT
);

-- No foreign key, so that deleting a webhook can never make a revocation fail.
CREATE TABLE webhook_outbox (
    event_id   TEXT NOT NULL,
    webhook_id TEXT NOT NULL,
    body       TEXT NOT NULL,
    attempts   BIGINT NOT NULL,
    due_at     BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (webhook_id, event_id)
);
CREATE INDEX webhook_outbox_by_due_time ON webhook_outbox (webhook_id, due_at);
CREATE INDEX webhook_outbox_by_expiry ON webhook_outbox (expires_at);

-- What the token endpoint did, on all nodes, in buckets of five minutes.
CREATE TABLE activity (
    starts_at BIGINT NOT NULL,
    outcome   TEXT NOT NULL,
    requests  BIGINT NOT NULL,
    PRIMARY KEY (starts_at, outcome)
);

CREATE TABLE throttles (
    digest     BYTEA PRIMARY KEY,
    failures   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

-- All that kills an access token early, until the tokens it affects have expired.
CREATE TABLE feed (
    kind       TEXT NOT NULL,
    id         BYTEA NOT NULL,
    sequence   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    detail     TEXT,
    PRIMARY KEY (kind, id)
);
CREATE INDEX feed_in_order ON feed (sequence, kind, id);
CREATE INDEX feed_by_expiry ON feed (expires_at);

-- A random mark for each recent feed sequence number, in a ring. A restored database uses numbers
-- again, but with other marks, which tells a reader that its cursor is from another history.
CREATE TABLE feed_marks (
    slot BIGINT PRIMARY KEY,
    mark BIGINT NOT NULL
);
INSERT INTO feed_marks VALUES (0, 0);
