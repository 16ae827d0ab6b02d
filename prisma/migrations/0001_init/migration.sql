CREATE TABLE firmware (
  sha256 text PRIMARY KEY,
  name text NOT NULL,
  format text NOT NULL,
  bytes bigint NOT NULL,
  summary jsonb NOT NULL,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now()
);

CREATE TABLE firmware_chunks (
  sha256 text NOT NULL,
  position integer NOT NULL,
  data bytea NOT NULL,
  PRIMARY KEY (sha256, position)
);

CREATE TABLE sequences (
  name text PRIMARY KEY,
  kind text NOT NULL,
  format text,
  "timeZone" text,
  columns jsonb,
  first bigint NOT NULL,
  last bigint NOT NULL,
  next bigint NOT NULL,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now(),
  CHECK (next BETWEEN first AND last + 1)
);

CREATE TABLE list_rows (
  sequence text NOT NULL REFERENCES sequences,
  position bigint NOT NULL,
  cells text[] NOT NULL,
  PRIMARY KEY (sequence, position)
);

CREATE TABLE units (
  id text PRIMARY KEY,
  uid text UNIQUE,
  barcode text UNIQUE,
  serial text,
  "contestedIn" text,
  "mergedInto" text,
  "scrappedAt" timestamptz(3),
  "reboundAt" timestamptz(3),
  rework jsonb NOT NULL DEFAULT '[]',
  "createdAt" timestamptz(3) NOT NULL DEFAULT now()
);
CREATE INDEX ON units ("mergedInto");
CREATE INDEX units_scrapped ON units (id) WHERE "scrappedAt" IS NOT NULL;

CREATE TABLE allocations (
  sequence text NOT NULL REFERENCES sequences,
  position bigint NOT NULL,
  value text NOT NULL UNIQUE,
  "unitId" text NOT NULL REFERENCES units,
  "jobId" text NOT NULL,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now(),
  PRIMARY KEY (sequence, position)
);
CREATE INDEX ON allocations ("unitId");

CREATE TABLE recipes (
  name text NOT NULL,
  revision integer NOT NULL,
  body jsonb NOT NULL,
  "imageCrc32" text NOT NULL,
  "createdBy" text NOT NULL,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now(),
  "retiredAt" timestamptz(3),
  PRIMARY KEY (name, revision)
);

CREATE TABLE work_orders (
  name text PRIMARY KEY,
  "recipeName" text NOT NULL,
  "recipeRevision" integer NOT NULL,
  quantity integer NOT NULL,
  "endsAt" timestamptz(3),
  state text NOT NULL,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now()
);

CREATE TABLE stations (
  name text PRIMARY KEY,
  columns integer,
  recipe text,
  "workOrder" text,
  mode text NOT NULL DEFAULT 'manual',
  operator text
);

CREATE TABLE slots (
  station text NOT NULL,
  name text NOT NULL,
  position integer NOT NULL,
  link jsonb NOT NULL,
  enabled boolean NOT NULL,
  present boolean NOT NULL DEFAULT true,
  online boolean NOT NULL DEFAULT false,
  "heartbeatAt" timestamptz(3),
  "outOfUse" text,
  "hasBoard" boolean,
  "awaitsRemoval" boolean NOT NULL DEFAULT false,
  "departedJob" text,
  cycles integer NOT NULL DEFAULT 0,
  "cyclesSinceService" integer NOT NULL DEFAULT 0,
  "serviceLimit" integer,
  "failuresInRow" integer NOT NULL DEFAULT 0,
  "failureLimit" integer,
  PRIMARY KEY (station, name)
);

CREATE TABLE runs (
  id text PRIMARY KEY,
  "idempotencyKey" text UNIQUE,
  "requestHash" text NOT NULL,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now()
);

CREATE TABLE jobs (
  id text PRIMARY KEY,
  number bigserial UNIQUE,
  "runId" text NOT NULL REFERENCES runs,
  station text NOT NULL,
  slot text NOT NULL,
  state text NOT NULL,
  "recipeName" text NOT NULL,
  "recipeRevision" integer NOT NULL,
  part text NOT NULL,
  operation text NOT NULL,
  firmware text[] NOT NULL,
  sequences text[] NOT NULL,
  "imageCrc32" text NOT NULL,
  "workOrder" text,
  operator text,
  barcode text,
  "runValues" jsonb NOT NULL,
  "unitId" text REFERENCES units,
  attempt integer,
  uid text,
  serial text,
  findings jsonb,
  "errorCode" text,
  "errorMessage" text,
  "errorHint" text,
  "gangflashVersion" text,
  automatic boolean NOT NULL DEFAULT false,
  "cancelRequested" boolean NOT NULL DEFAULT false,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now(),
  "expiresAt" timestamptz(3) NOT NULL,
  "startedAt" timestamptz(3),
  "finishedAt" timestamptz(3)
);
CREATE INDEX ON jobs ("runId");
CREATE INDEX ON jobs ("unitId", operation, attempt);
CREATE INDEX ON jobs (serial);
CREATE INDEX ON jobs (uid);
CREATE INDEX ON jobs (barcode);
CREATE INDEX ON jobs ("workOrder", number);
CREATE INDEX ON jobs ("recipeName", number);
CREATE INDEX ON jobs (station, slot, number);
CREATE INDEX ON jobs ("finishedAt");
CREATE INDEX jobs_unfinished ON jobs (station, slot, number) WHERE state IN ('queued', 'running');
CREATE INDEX jobs_retries ON jobs ("unitId", operation, attempt DESC) INCLUDE (state) WHERE attempt > 1;
CREATE UNIQUE INDEX jobs_one_running_per_slot ON jobs (station, slot) WHERE state = 'running';
CREATE UNIQUE INDEX jobs_one_running_per_unit ON jobs ("unitId") WHERE state = 'running';

CREATE TABLE job_traces (
  "jobId" text PRIMARY KEY,
  lines jsonb NOT NULL
);

CREATE TABLE tokens (
  id text PRIMARY KEY,
  name text NOT NULL,
  role text NOT NULL,
  origin text NOT NULL,
  hash text NOT NULL UNIQUE,
  "createdAt" timestamptz(3) NOT NULL DEFAULT now(),
  "revokedAt" timestamptz(3)
);

CREATE TABLE sessions (
  hash text PRIMARY KEY,
  "tokenId" text NOT NULL,
  "expiresAt" timestamptz(3) NOT NULL
);

CREATE TABLE journal (
  seq bigint PRIMARY KEY,
  type text NOT NULL,
  at text NOT NULL,
  data text NOT NULL,
  hash text NOT NULL
);

CREATE UNLOGGED TABLE journal_inbox (
  id bigserial PRIMARY KEY,
  type text NOT NULL,
  data text NOT NULL
);

-- Runs inside COMMIT. The lock that orders the chain is therefore never held while the server waits for a client,
-- and it is released only once the entry is visible, so readers see no gap.
CREATE FUNCTION chain_journal_entry() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  head journal;
  entry journal;
BEGIN
  PERFORM pg_advisory_xact_lock(47460001);
  SELECT * INTO head FROM journal ORDER BY seq DESC LIMIT 1;
  entry.seq := coalesce(head.seq, 0) + 1;
  entry.type := NEW.type;
  entry.at := to_char(clock_timestamp() AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"');
  entry.data := NEW.data;
  entry.hash := encode(sha256(convert_to(
    concat_ws(E'\n', coalesce(head.hash, repeat('0', 64)), entry.seq, entry.type, entry.at, entry.data), 'UTF8'
  )), 'hex');
  INSERT INTO journal VALUES (entry.*);
  DELETE FROM journal_inbox WHERE id = NEW.id;
  PERFORM pg_notify('gangflash_journal', '');
  RETURN NULL;
END $$;

CREATE CONSTRAINT TRIGGER chain AFTER INSERT ON journal_inbox
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION chain_journal_entry();

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE EXCEPTION '% on % is refused: these records are permanent', TG_OP, TG_TABLE_NAME;
END $$;

CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON journal EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON allocations EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE UPDATE OF body OR DELETE OR TRUNCATE ON recipes EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE DELETE OR TRUNCATE ON jobs EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent_when_finished BEFORE UPDATE ON jobs
  FOR EACH ROW WHEN (OLD.state NOT IN ('queued', 'running')) EXECUTE FUNCTION refuse_change();
