-- A family with several parameters has ids such as acme/sales/bob. These find the facets of those members
-- that share their first part, their first two parts, or all but their first.
CREATE INDEX facets_by_first_part ON facets (
    label_stem, nullif(substr(label_id, 1, instr(label_id, '/')), ''), store_key, position DESC
) WHERE nullif(substr(label_id, 1, instr(label_id, '/')), '') IS NOT NULL;
CREATE INDEX facets_by_first_two_parts ON facets (
    label_stem,
    substr(label_id, 1, instr(label_id, '/') + nullif(instr(substr(label_id, instr(label_id, '/') + 1), '/'), 0)),
    store_key, position DESC
) WHERE substr(label_id, 1, instr(label_id, '/') + nullif(instr(substr(label_id, instr(label_id, '/') + 1), '/'), 0)) IS NOT NULL;
CREATE INDEX facets_by_later_parts ON facets (
    label_stem, substr(label_id, nullif(instr(label_id, '/'), 0) + 1), store_key, position DESC
) WHERE substr(label_id, nullif(instr(label_id, '/'), 0) + 1) IS NOT NULL;

-- The last change to each grant. Times here are milliseconds since 1970.
CREATE TABLE grants (
    -- A user's name, ISSUER#ID, mailto:ADDRESS, or erased: and a hash of labels that were erased.
    holder  TEXT    NOT NULL,
    -- Empty in the row that records the holder's removal or erasure.
    label   TEXT    NOT NULL,
    -- 0 if it has been revoked. For a removal, 1 if the user has been let in again.
    is_held INTEGER NOT NULL,
    changed INTEGER NOT NULL,
    -- The user who made the change. Empty for the operator. For a removal by address, that address.
    giver   TEXT    NOT NULL,
    PRIMARY KEY (holder, label)
) STRICT, WITHOUT ROWID;
CREATE INDEX grants_by_giver ON grants (giver);

-- What each user's tokens have said, for mail and schedules. Every account has a row with an empty label.
CREATE TABLE logins (
    account   TEXT    NOT NULL,
    label     TEXT    NOT NULL,
    email     TEXT,
    email_key TEXT,
    issued    INTEGER NOT NULL,
    expires   INTEGER NOT NULL,
    PRIMARY KEY (account, label)
) STRICT, WITHOUT ROWID;
CREATE INDEX logins_by_email ON logins (email_key);
CREATE INDEX logins_by_expiry ON logins (expires);

-- Every verified address that an account has shown. These never expire, so that a user cannot escape a
-- revocation by staying away, or by logging in without their address.
CREATE TABLE addresses (
    account   TEXT NOT NULL,
    email_key TEXT NOT NULL,
    PRIMARY KEY (account, email_key)
) STRICT, WITHOUT ROWID;
CREATE INDEX addresses_by_email ON addresses (email_key);

CREATE TABLE secrets (
    name   TEXT NOT NULL,
    -- Empty for a secret of the whole deployment.
    label  TEXT NOT NULL,
    -- The value, encrypted with the deployment key.
    sealed BLOB NOT NULL,
    PRIMARY KEY (name, label)
) STRICT;

-- 1 if the branch ended at a join of labels to which no code had risen.
ALTER TABLE workflow_branches ADD COLUMN is_joined INTEGER NOT NULL DEFAULT 0;
