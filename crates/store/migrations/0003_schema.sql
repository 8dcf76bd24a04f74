-- Both databases accept this file. A node of an earlier schema can go on running beside it.

-- For an ephemeral user, the session that made it or was last handed it. No foreign key: the mark outlives that row.
ALTER TABLE managed_users ADD COLUMN ends_with BYTEA;
CREATE INDEX managed_users_by_session ON managed_users (ends_with) WHERE ends_with IS NOT NULL;

-- Set once a code has been exchanged under this schema. Only then does a consent let its client get the user's tokens
-- by itself, which nobody was told of before.
ALTER TABLE consents ADD COLUMN connected BIGINT NOT NULL DEFAULT 0;
