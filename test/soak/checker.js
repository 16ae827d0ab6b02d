// Compares what the boards held with what the records say. It imports nothing, so it shares no logic with the product.

const VECTOR_BYTES = 8;
/** The block that is written last, and cannot be verified until it is there. */
const BOOT_BLOCK_BYTES = 256;
/** Compiled code and caches still grow a little after the warm-up, and connection pools fill on demand. */
export const MOST_GROWTH = { live: 6 * 1024 * 1024, files: 10 };

export async function readRecords(sql) {
  const jobs = await sql(
    `SELECT id, station, slot, state, "errorCode", "unitId", uid, serial, "startedAt", "finishedAt",
            coalesce((findings ->> 'retries')::int + (findings ->> 'resets')::int, 0) AS repeats FROM jobs`,
  );
  const entries = await sql(
    `SELECT type, data::json ->> 'id' AS job, count(*)::int AS times FROM journal
     WHERE type IN ('job.started', 'job.finished', 'job.amended') GROUP BY 1, 2`,
  );
  return { jobs: new Map(jobs.map((job) => [job.id, job])), entries };
}

const where = ({ board, slot, job, faults }) =>
  `${board} in ${slot.station}/${slot.name} (job ${job?.id ?? 'none'}, faults ${JSON.stringify(faults)})`;
const hasFlash = ({ product }) => product.address !== undefined;
const serialIn = (visit) => visit.after.memory.subarray(visit.product.image.length).toString('latin1');
const recordOf = (visit, { jobs }) => jobs.get(visit.job?.id);

/** Applies a rule to each visit and its record. The rule gives a complaint, or nothing. */
const eachVisit =
  (rule) =>
  ({ visits, records }) =>
    visits.flatMap((visit) => {
      const complaint = rule(visit, recordOf(visit, records));
      return complaint ? `${where(visit)} ${complaint}.` : [];
    });

function falsePass(visit, record) {
  if (visit.job?.state !== 'passed' && record?.state !== 'passed') return undefined;
  const { product, after } = visit;
  if (record?.state !== 'passed') return `was shown as passed, but is on record as ${record?.state}`;
  if (!after.memory.subarray(0, product.image.length).equals(product.image)) return 'passed without its image';
  if (hasFlash(visit) && serialIn(visit) !== record.serial)
    return `passed as ${record.serial}, but holds ${JSON.stringify(serialIn(visit))}`;
  if (!after.restIsIntact) return 'passed with its memory changed outside the image';
  if (after.protection !== (product.protects ? 'readout' : 'none')) return `passed with protection ${after.protection}`;
  return undefined;
}

function sharedSerials({ visits, records }) {
  const holders = new Map();
  const note = (key, board) => holders.set(key, (holders.get(key) ?? new Set()).add(board));
  for (const visit of visits) {
    const record = recordOf(visit, records);
    if (record?.serial) note(`Serial ${record.serial}`, visit.board);
    if (record?.unitId) note(`Unit ${record.unitId}`, visit.board);
    if (record?.state === 'passed' && hasFlash(visit)) note(`Serial ${serialIn(visit)}`, visit.board);
  }
  return [...holders]
    .filter(([, boards]) => boards.size > 1)
    .map(([key, boards]) => `${key} went to ${[...boards].slice(0, 5).join(' and ')}.`);
}

/** The order of the bytes is the product's affair; a misread changes one of them. */
function wrongUid({ uid }, record) {
  const sorted = (hex) => Buffer.from(hex, 'hex').sort().toString('hex');
  return record?.uid && sorted(record.uid) !== sorted(uid ?? '') && `has UID ${uid}, but ${record.uid} is on record`;
}

function unrecorded({ job, touched, written }, record) {
  if (job && !record) return 'had a job that is no longer on record';
  if (job?.state !== record?.state && !['queued', 'running'].includes(job.state))
    return `was shown as ${job.state}, but is on record as ${record.state}`;
  if (!touched) return undefined;
  if (!record?.startedAt) return 'was changed with no job started for it';
  if (record.state === 'refused') return 'was changed, though its job says that it was refused';
  return written && !(record.unitId && record.serial) && 'was written to with no unit or serial on record';
}

function ranTwice(evidence) {
  const { visits, records } = evidence;
  const asked = new Set(visits.map(({ job }) => job?.id));
  return [
    ...records.entries
      .filter(({ type, times }) => type !== 'job.amended' && times > 1)
      .map(({ type, job, times }) => `Job ${job} has ${times} entries ${type}.`),
    ...[...records.jobs.keys()].filter((id) => !asked.has(id)).map((id) => `Job ${id} is one more than was asked for.`),
    ...eachVisit(
      ({ vectorWrites }, record) =>
        record?.state === 'passed' && vectorWrites > 1 + record.repeats && `was programmed ${vectorWrites} times over`,
    )(evidence),
  ];
}

function halfProgrammed(visit) {
  const { product, before, after, faults } = visit;
  if (!hasFlash(visit) || after.memory.equals(before.memory)) return undefined;
  if (after.memory.subarray(0, VECTOR_BYTES).every((byte) => byte === product.erased)) return undefined;
  // A board that is cut off between the last write and its verification keeps whatever that write left.
  const isCutOff = ['interrupted', 'no-answer', 'port-unavailable'].includes(visit.job?.error?.code);
  const isStuck = (offset) => faults.some(({ address }) => address === product.address + offset);
  const isExcused = (offset) => isCutOff && offset < BOOT_BLOCK_BYTES && isStuck(offset);
  const wrong = product.image.findIndex((byte, offset) => byte !== after.memory[offset] && !isExcused(offset));
  if (wrong >= 0) return `would boot, with a wrong byte at offset ${wrong}`;
  return !/^S\d{7}$/.test(serialIn(visit)) && 'would boot without a serial';
}

const growth =
  (what, unit) =>
  ({ resources }) =>
    resources.length === 0
      ? ['No process lived long enough to be measured.']
      : resources
          .filter(({ first, last }) => last[what] - first[what] > MOST_GROWTH[what])
          .map(({ first, last }) => `${first.name} grew from ${first[what]} to ${last[what]} ${unit}.`);

/** Each takes the evidence, and gives its complaints. */
const CHECKS = {
  'no false pass': eachVisit(falsePass),
  'no serial on two boards': sharedSerials,
  'no wrong UID on record': eachVisit(wrongUid),
  'no touched board without a record': eachVisit(unrecorded),
  'no job run twice': ranTwice,
  'no job left hanging': ({ records }) =>
    [...records.jobs.values()]
      .filter(({ state }) => state === 'queued' || state === 'running')
      .map(({ id, state, station, slot }) => `Job ${id} in ${station}/${slot} is still ${state}.`),
  'no half-programmed board boots': eachVisit(halfProgrammed),
  'the journal verifies': ({ audit }) =>
    audit.code === 0 && audit.ok ? [] : ['audit verify fails.', ...audit.problems],
  'no worker outlives its parent': ({ orphans }) =>
    orphans
      .filter(({ survivors }) => survivors > 0)
      .map(({ survivors, worker, ms }) => `${survivors} lived on for ${ms} ms, of a station with a ${worker} worker.`),
  'no process ends by itself': ({ collapses }) => collapses,
  'no internal error': eachVisit(({ job }) => job?.error?.code === 'internal-error' && `met: ${job.error.message}`),
  'memory stays flat': growth('live', 'bytes'),
  'open files stay flat': growth('files', 'files'),
  'every fault struck': ({ expected, struck }) =>
    expected.filter((kind) => !struck[kind]).map((kind) => `${kind} never struck.`),
  'every product passes': ({ visits }) =>
    [...new Set(visits.map(({ product }) => product))]
      .filter((product) => !visits.some((visit) => visit.product === product && visit.job?.state === 'passed'))
      .map(({ name }) => `No ${name} passed.`),
};

export const check = (evidence) =>
  Object.fromEntries(Object.entries(CHECKS).map(([name, complaints]) => [name, complaints(evidence)]));
