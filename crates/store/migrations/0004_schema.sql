-- Both databases accept this file. A node of an earlier schema can go on running beside it.

-- A JSON list of groups, and a JSON object. Null is empty.
ALTER TABLE users ADD COLUMN member_of TEXT;
ALTER TABLE users ADD COLUMN claims TEXT;

-- JSON. Null is all defaults.
ALTER TABLE providers ADD COLUMN options TEXT;

-- A hash of the sign-in at a provider that the session came from.
ALTER TABLE sessions ADD COLUMN upstream_login TEXT;
CREATE INDEX sessions_by_upstream_login ON sessions (upstream_login) WHERE upstream_login IS NOT NULL;

-- The outbox also holds logouts for apps. Their webhook_id is `logout:` and the client's id.
CREATE INDEX logouts_by_due_time ON webhook_outbox (due_at, webhook_id) WHERE webhook_id LIKE 'logout:%';
