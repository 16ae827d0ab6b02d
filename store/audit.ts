import { isDeepStrictEqual } from 'node:util';
import type { Job } from '../core/job.js';
import type { Sql } from './database.js';
import { toJob, type JobRow } from './job-row.js';
import { entryHash, GENESIS_HASH, readJournal, type StoredEntry } from './journal.js';

const BATCH = 1000;
const MOST_PROBLEMS = 100;

export interface AuditReport {
  ok: boolean;
  entries: number;
  jobs: number;
  head: { seq: number; hash: string };
  problems: string[];
}

/** Checks the hash chain, and every finished job against the entry that was written when it finished. */
export async function verifyRecords(sql: Sql): Promise<AuditReport> {
  const report: AuditReport = { ok: false, entries: 0, jobs: 0, head: { seq: 0, hash: GENESIS_HASH }, problems: [] };
  for (
    let batch;
    report.problems.length < MOST_PROBLEMS && (batch = await readJournal(sql, report.head.seq, BATCH)).length > 0;
  ) {
    const finished: Job[] = [];
    for (const entry of batch) {
      const problem = chainProblem(report.head, entry);
      if (problem) report.problems.push(problem);
      else if (entry.type === 'job.finished') finished.push(JSON.parse(entry.data) as Job);
      report.head = { seq: entry.seq, hash: entry.hash };
    }
    report.entries += batch.length;
    report.jobs += finished.length;
    report.problems.push(...(await recordProblems(sql, finished)));
  }
  report.problems.push(...(await unjournalledJobs(sql)));
  return { ...report, ok: report.problems.length === 0 };
}

function chainProblem(previous: AuditReport['head'], entry: StoredEntry): string | undefined {
  if (entry.seq !== previous.seq + 1) return `Journal entries ${previous.seq + 1} to ${entry.seq - 1} were removed.`;
  return entryHash(previous.hash, entry) === entry.hash
    ? undefined
    : `Journal entry ${entry.seq} was altered or added.`;
}

async function recordProblems(sql: Sql, journalled: Job[]): Promise<string[]> {
  const rows = await sql.query<JobRow>('SELECT * FROM jobs WHERE id = ANY($1)', [journalled.map(({ id }) => id)]);
  const stored = new Map(rows.map((row) => [row.id, toJob(row)]));
  return journalled.flatMap((job) => {
    const record = stored.get(job.id);
    if (!record) return [`Job ${job.id} was removed.`];
    // Only the fields that the entry has: later versions may show more.
    const changed = (Object.keys(job) as (keyof Job)[]).filter((key) => !isDeepStrictEqual(job[key], record[key]));
    return changed.length > 0 ? [`Job ${job.id} was altered: ${changed.join(', ')}.`] : [];
  });
}

async function unjournalledJobs(sql: Sql): Promise<string[]> {
  const rows = await sql.query<{ id: string }>(
    `SELECT id FROM jobs WHERE state NOT IN ('queued', 'running') AND NOT EXISTS (
       SELECT FROM journal WHERE type = 'job.finished' AND substring(data FROM '^\\{"id":"([^"]*)"') = jobs.id) LIMIT $1`,
    [MOST_PROBLEMS],
  );
  return rows.map(({ id }) => `Job ${id} has no entry in the journal: it was added, or its entry was removed.`);
}
