-- Records enter by one door each: an entry through journal_inbox, and a job as a queued one.
CREATE TRIGGER permanent_unless_chained BEFORE INSERT ON journal
  FOR EACH STATEMENT WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent_unless_queued BEFORE INSERT ON jobs
  FOR EACH ROW WHEN (NEW.state <> 'queued') EXECUTE FUNCTION refuse_change();

-- What a finished job refers to.
CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON firmware EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON firmware_chunks EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON list_rows EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE UPDATE OR DELETE OR TRUNCATE ON job_traces EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE DELETE OR TRUNCATE ON work_orders EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE DELETE OR TRUNCATE ON units EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent_when_scrapped BEFORE UPDATE OF "scrappedAt" ON units
  FOR EACH ROW WHEN (OLD."scrappedAt" IS NOT NULL) EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent_revision BEFORE UPDATE OF name, revision, "imageCrc32", "createdBy", "createdAt" ON recipes
  EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent BEFORE UPDATE OF name, kind, format, "timeZone", columns, first OR DELETE OR TRUNCATE ON sequences
  EXECUTE FUNCTION refuse_change();
CREATE TRIGGER permanent_once_drawn BEFORE UPDATE OF next ON sequences
  FOR EACH ROW WHEN (NEW.next < OLD.next) EXECUTE FUNCTION refuse_change();

-- The data of these entries starts with {"id":"JOB". As text, it can be indexed even if it is no longer JSON.
CREATE INDEX journal_results ON journal (split_part(data, '"', 4)) WHERE type IN ('job.finished', 'job.amended');

-- Where the jobs of a revision, and so of a firmware, begin and end.
CREATE INDEX jobs_of_revision ON jobs ("recipeName", "recipeRevision", number) WHERE "unitId" IS NOT NULL;

-- Counting a work order or a sequence starts from the few exceptions, and reads no job's row.
CREATE INDEX jobs_attempts_of_order ON jobs ("workOrder", "unitId", number DESC) INCLUDE (state, "createdAt")
  WHERE attempt IS NOT NULL;
CREATE INDEX jobs_not_passed ON jobs ("unitId") INCLUDE (sequences) WHERE attempt IS NOT NULL AND state <> 'passed';
CREATE INDEX units_reworked ON units (id) INCLUDE ("scrappedAt", "reboundAt")
  WHERE "scrappedAt" IS NOT NULL OR "reboundAt" IS NOT NULL;
