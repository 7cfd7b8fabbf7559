CREATE INDEX facets_by_first_part ON facets (
    label_stem, (nullif(substr(label_id, 1, position('/' IN label_id)), '')), store_key, position DESC
) WHERE nullif(substr(label_id, 1, position('/' IN label_id)), '') IS NOT NULL;
CREATE INDEX facets_by_first_two_parts ON facets (
    label_stem, (substr(label_id, 1, position('/' IN label_id) + nullif(position('/' IN substr(label_id, position('/' IN label_id) + 1)), 0))), store_key, position DESC
) WHERE substr(label_id, 1, position('/' IN label_id) + nullif(position('/' IN substr(label_id, position('/' IN label_id) + 1)), 0)) IS NOT NULL;
CREATE INDEX facets_by_later_parts ON facets (
    label_stem, (substr(label_id, nullif(position('/' IN label_id), 0) + 1)), store_key, position DESC
) WHERE substr(label_id, nullif(position('/' IN label_id), 0) + 1) IS NOT NULL;

CREATE TABLE grants (
    holder  BYTEA  NOT NULL,
    label   BYTEA  NOT NULL,
    is_held BIGINT NOT NULL,
    changed BIGINT NOT NULL,
    giver   BYTEA  NOT NULL,
    PRIMARY KEY (holder, label)
);
CREATE INDEX grants_by_giver ON grants (giver);

CREATE TABLE logins (
    account   BYTEA  NOT NULL,
    label     BYTEA  NOT NULL,
    email     BYTEA,
    email_key BYTEA,
    issued    BIGINT NOT NULL,
    expires   BIGINT NOT NULL,
    PRIMARY KEY (account, label)
);
CREATE INDEX logins_by_email ON logins (email_key);
CREATE INDEX logins_by_expiry ON logins (expires);

CREATE TABLE addresses (account BYTEA, email_key BYTEA, PRIMARY KEY (account, email_key));
CREATE INDEX addresses_by_email ON addresses (email_key);

CREATE TABLE secrets (name BYTEA, label BYTEA, sealed BYTEA NOT NULL, PRIMARY KEY (name, label));

ALTER TABLE workflow_branches ADD COLUMN is_joined BIGINT NOT NULL DEFAULT 0;
