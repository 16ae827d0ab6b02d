import { createHash, randomUUID } from 'node:crypto';
import { InputError } from '../core/errors.js';
import { isFinished } from '../core/job.js';
import { LIMITS } from '../core/limits.js';
import { checkValues } from '../core/recipes/patches.js';
import type { Program } from '../core/recipes/program.js';
import { recipeSchema, sequenceDemand } from '../core/recipes/recipe.js';
import type { Run, RunRequest } from '../core/run.js';
import { findSequence } from './allocation.js';
import { lockKeys, type Sql } from './database.js';
import { toJob, type JobRow } from './job-row.js';
import { journal } from './journal.js';
import type { Programs } from './programs.js';
import { findRecipe, sampleValues } from './recipes.js';
import type { Records } from './records.js';
import { sequenceUsage } from './sequences.js';

interface Placement {
  slot: string;
  barcode: string | null;
  values: Record<string, string>;
}

export interface Requester {
  operator: string;
  idempotencyKey?: string | undefined;
}

function toRun(id: string, rows: JobRow[]): Run {
  const jobs = rows.map(toJob);
  return {
    id,
    state: jobs.every((job) => isFinished(job.state)) ? 'finished' : 'running',
    createdAt: jobs[0]!.createdAt,
    jobs,
  };
}

export async function getRun(sql: Sql, id: string): Promise<Run> {
  const rows = await sql.query<JobRow>('SELECT * FROM jobs WHERE "runId" = $1 ORDER BY number', [id]);
  if (rows.length === 0)
    throw new InputError('not-found', `There is no run ${id}.`, 'Use the id that POST /api/v1/runs returned.');
  return toRun(id, rows);
}

/** Commits a run's jobs, all or none. Ringing their slots is left to the caller. */
export async function createRun(
  records: Records,
  programs: Programs,
  request: RunRequest,
  { operator, idempotencyKey }: Requester,
): Promise<{ run: Run; created: boolean }> {
  const requestHash = createHash('sha256').update(JSON.stringify(request)).digest('hex');
  const earlier = await repeatedRun(records, idempotencyKey, requestHash);
  if (earlier) return { run: earlier, created: false };

  const stored = await findRecipe(records, request.recipe, request.revision);
  if (stored.retiredAt)
    throw new InputError(
      'recipe-retired',
      `Revision ${stored.revision} of "${stored.name}" is retired.`,
      'Run another revision, or push a new one.',
    );
  const recipe = recipeSchema.parse(stored.body);
  const program = await programs.load(stored.name, stored.revision);
  const { station, placements } = await place(records, request);
  await checkRunValues(records, program, request, placements);
  const demand = sequenceDemand(recipe);

  return records.transaction(async (sql) => {
    await lockKeys(sql, [
      `runs:${station}`,
      ...(idempotencyKey === undefined ? [] : [`idempotency:${idempotencyKey}`]),
    ]);
    const raced = await repeatedRun(sql, idempotencyKey, requestHash);
    if (raced) return { run: raced, created: false };
    await requireRoom(sql, station, placements, request.queue);
    if (!request.rework) for (const [name, count] of demand) await requireValues(sql, name, count, placements.length);

    const id = randomUUID();
    await sql.query('INSERT INTO runs (id, "idempotencyKey", "requestHash") VALUES ($1, $2, $3)', [
      id,
      idempotencyKey,
      requestHash,
    ]);
    const rows = await sql.query<JobRow>(
      `INSERT INTO jobs (id, slot, barcode, "runValues", "runId", station, state, "recipeName", "recipeRevision", part, operation,
                         firmware, sequences, "imageCrc32", "workOrder", operator, "expiresAt")
       SELECT gen_random_uuid(), p.slot, p.barcode, p.values, $2, $3, 'queued', $4, $5, $6, $7, $8, $9, $10, $11, $12, now() + make_interval(secs => $13)
       FROM jsonb_to_recordset($1) AS p(slot text, barcode text, "values" jsonb) RETURNING *`,
      [
        JSON.stringify(placements),
        id,
        station,
        stored.name,
        stored.revision,
        program.part.name,
        recipe.operation,
        recipe.images.map((image) => image.firmware),
        [...demand.keys()],
        program.imageCrc32,
        request.workOrder,
        operator,
        request.startWithin,
      ],
    );
    const jobs = rows.map((row) => ({ id: row.id, slot: row.slot, barcode: row.barcode }));
    await journal(sql, 'run.created', {
      id,
      station,
      recipe: { name: stored.name, revision: stored.revision },
      workOrder: request.workOrder ?? null,
      operator,
      jobs,
    });
    return { run: toRun(id, rows), created: true };
  });
}

async function repeatedRun(sql: Sql, key: string | undefined, requestHash: string): Promise<Run | undefined> {
  if (key === undefined) return undefined;
  const [run] = await sql.query<{ id: string; requestHash: string }>(
    'SELECT id, "requestHash" FROM runs WHERE "idempotencyKey" = $1',
    [key],
  );
  if (run && run.requestHash !== requestHash)
    throw new InputError(
      'idempotency-conflict',
      'This Idempotency-Key was used for a different request.',
      'Use a new key for each run.',
    );
  return run && getRun(sql, run.id);
}

async function place(sql: Sql, request: RunRequest): Promise<{ station: string; placements: Placement[] }> {
  const all = await sql.query<{ station: string; name: string; enabled: boolean }>(
    'SELECT station, name, enabled FROM slots WHERE present ORDER BY station, position',
  );
  const stations = [...new Set(all.map((slot) => slot.station))];
  if (stations.length === 0)
    throw new InputError(
      'unknown-slot',
      'There is no station yet.',
      'Start `gangflash serve` or `gangflash worker` with --config and a station file.',
    );
  const station = request.station ?? (stations.length === 1 ? stations[0] : undefined);
  if (station === undefined)
    throw new InputError(
      'invalid-request',
      'station: is required, because there are several.',
      `Name one of ${stations.join(', ')}.`,
    );
  if (!stations.includes(station))
    throw new InputError('unknown-slot', `There is no station "${station}".`, `Name one of ${stations.join(', ')}.`);

  const enabled = all.filter((slot) => slot.station === station && slot.enabled).map((slot) => slot.name);
  const wanted: NonNullable<RunRequest['slots']> = request.slots ?? enabled.map((slot) => ({ slot }));
  if (wanted.length === 0)
    throw new InputError(
      'unknown-slot',
      `Station "${station}" has no enabled slot.`,
      'Enable one in its station file.',
    );
  wanted.forEach(({ slot, barcode }, i) => {
    const fail = (key: string, cause: string, hint: string): InputError =>
      new InputError('invalid-request', `slots[${i}].${key}: ${cause}.`, hint);
    if (!enabled.includes(slot))
      throw new InputError(
        'unknown-slot',
        `Station "${station}" has no enabled slot "${slot}".`,
        `Its enabled slots are ${enabled.join(', ')}.`,
      );
    if (wanted.findIndex((other) => other.slot === slot) < i)
      throw fail('slot', `slot "${slot}" is named twice`, 'Name each slot once.');
    if (barcode == null) return;
    if (request.queue)
      throw fail(
        'barcode',
        'a queued job takes no barcode, since the board may change before it starts',
        'Leave out `queue` or the barcode.',
      );
    if (wanted.findIndex((other) => other.barcode === barcode) < i)
      throw fail('barcode', `"${barcode}" is given to two slots`, 'Scan each board once.');
  });
  return {
    station,
    placements: wanted.map(({ slot, barcode, values }) => ({
      slot,
      barcode: barcode ?? null,
      values: { ...request.values, ...values },
    })),
  };
}

/** What the request itself supplies must fit before any job exists. */
async function checkRunValues(
  sql: Sql,
  program: Program,
  { workOrder }: RunRequest,
  placements: readonly Placement[],
): Promise<void> {
  const drawn = await sampleValues(sql, program);
  for (const { barcode, values } of placements)
    checkValues(program, { at: new Date(), drawn, barcode, workOrder, run: values });
}

async function requireRoom(sql: Sql, station: string, placements: readonly Placement[], queue: boolean): Promise<void> {
  const busy = await sql.query<{ slot: string; queued: number }>(
    `SELECT slot, (count(*) FILTER (WHERE state = 'queued'))::int AS queued FROM jobs
     WHERE station = $1 AND slot = ANY($2) AND state IN ('queued', 'running') GROUP BY slot ORDER BY min(number)`,
    [station, placements.map(({ slot }) => slot)],
  );
  if (!queue && busy.length > 0) {
    throw new InputError(
      'slot-busy',
      `Slot ${busy.map(({ slot }) => slot).join(', ')} has an unfinished job.`,
      'Wait for it, cancel it, or say `queue: true`.',
    );
  }
  const full = busy.find(({ queued }) => queued >= LIMITS.queuedJobsPerSlot);
  if (full)
    throw new InputError(
      'queue-full',
      `Slot ${full.slot} is at the limit of ${LIMITS.queuedJobsPerSlot} queued jobs.`,
      'Wait for some to finish.',
    );
}

async function requireValues(sql: Sql, name: string, perUnit: number, units: number): Promise<void> {
  const { next, last } = (await findSequence(sql, name))!;
  const [waiting] = await sql.query<{ jobs: number }>(
    `SELECT count(*)::int AS jobs FROM jobs WHERE state IN ('queued', 'running') AND "unitId" IS NULL AND $1 = ANY(sequences)`,
    [name],
  );
  const free = Math.max(0, last + 1 - next - waiting!.jobs * perUnit);
  if (free >= units * perUnit) return;
  // The last boards of a range must still be able to try again with the values that they hold.
  const [running] = await sql.query<{ jobs: number }>(
    `SELECT count(*)::int AS jobs FROM jobs WHERE state = 'running' AND "unitId" IS NOT NULL AND $1 = ANY(sequences)`,
    [name],
  );
  if (free + (await sequenceUsage(sql, name)).held - running!.jobs * perUnit >= units * perUnit) return;
  throw new InputError(
    'sequence-exhausted',
    `Sequence "${name}" has ${free} values left, and this run needs ${units * perUnit}.`,
    'Run fewer slots, or name a new sequence in the recipe. For boards that have their values, say `rework: true`.',
  );
}
