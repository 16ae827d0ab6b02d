import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { beforeAll, expect, it, vi } from 'vitest';
import { newBoard } from '../support/boards.js';
import { startDebianPostgres } from '../support/debian-postgres.js';
import { noise } from '../support/firmware.js';
import { Line, outcomes, serialIn } from '../support/line.js';
import { atEnd, eventually, execute, MAIN, scratchFile, scratchFolder } from '../support/processes.js';

vi.setConfig({ testTimeout: 300_000, hookTimeout: 300_000 });

const file = path.join(scratchFolder(), 'line.backup');
let source, target, passed, running, queued, taken, publicKey, image, webhook;

const onTarget = (...args) =>
  execute(process.execPath, [MAIN, ...args, '--data-dir', target.dataDir, '--json'], { env: target.env });
const tablesOfTarget = () => target.sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'public'`);

async function receiverUrl() {
  const server = http.createServer((_request, response) => response.end()).listen(0, '127.0.0.1');
  atEnd(() => server.close());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}/`;
}

// The backup is taken with one job running and one queued behind it.
beforeAll(async () => {
  let url;
  [source, url] = await Promise.all([Line.start({ slots: 1, args: ['--lease', '600'] }), startDebianPostgres()]);
  const keyFile = path.join(scratchFolder(), 'not-there-yet.pem');
  target = new Line({ slots: 1, env: { DATABASE_URL: url, GANGFLASH_AUDIT_KEY: keyFile } });
  image = noise(1500);
  await source.recipe({ image });
  await source.recipe({ image: noise(15_000) });
  passed = await source.one('r01', newBoard(), { barcode: 'é\\N\x1d工' });
  ({ publicKey } = await source.get('/audit/key'));

  await source.sql('UPDATE stations SET "hasInterlock" = true');
  webhook = await source.post('/webhooks', { url: await receiverUrl() });

  source.seat({ timeScale: 1 });
  const worker = source.workerPid('1');
  [running] = (await source.start('r02', 1)).jobs;
  await eventually(async () => expect((await source.get(`/jobs/${running.id}`)).serial).not.toBeNull());
  process.kill(worker, 'SIGSTOP');
  try {
    [queued] = (await source.start('r02', 1, { queue: true, startWithin: 600 })).jobs;
    await source.succeed('PUT', '/stations/line-1/setup', { recipe: 'r01', mode: 'auto' });
    taken = (await source.cli('backup', file, '--json')).json;
  } finally {
    process.kill(worker, 'SIGCONT');
  }
  await source.succeed('PUT', '/stations/line-1/setup', { recipe: 'r01', mode: 'manual' });
  for (const { id } of [queued, running]) await source.request('POST', `/jobs/${id}/cancel`);
});

it('is a private file, which is not replaced unasked', async () => {
  expect(statSync(file)).toMatchObject({ size: taken.bytes, mode: 0o100600 });
  expect((await source.cli('backup', file, '--json')).json.error.code).toBe('already-exists');
});

it('restores nothing from a file that is cut short, altered or from a later version, or for a wrong --next', async () => {
  const whole = readFileSync(file);
  const edited = (from, to) => gzipSync(Buffer.from(gunzipSync(whole).toString('latin1').replace(from, to), 'latin1'));
  for (const [bytes, cause, ...flags] of [
    [whole.subarray(0, whole.length - 200), /damaged/],
    [edited('\tpassed\t', '\tfailed\t'), /checksum is wrong/],
    [edited('"0001_init"', '"9999_later"'), /migration 9999_later/],
    [whole, /cannot move to 1/, '--next', 'r01=1'],
  ]) {
    const { code, json } = await onTarget('restore', scratchFile('bad.backup', bytes), ...flags);
    expect([code, json.error.message]).toEqual([2, expect.stringMatching(cause)]);
    expect(await tablesOfTarget()).toEqual([]);
  }
});

it('goes from the embedded database into an external one, verifies, and carries on with the next serial', async () => {
  const { json, stderr } = await onTarget('restore', file, '--next', 'r02=100');
  expect(json).toMatchObject({ jobs: 3, head: taken.head, stoppedStations: ['line-1'] });
  expect(stderr).toMatch(/GIVEN OUT AGAIN by "r01"\./);
  expect(stderr).toMatch(/Serials that the MES gave .* --skip does not cover them/);
  await target.serve();

  const { items } = await target.get('/jobs');
  expect(items[0]).toEqual(passed);
  expect(outcomes(items)).toEqual(['passed', 'faulted/interrupted', 'cancelled/expired']);
  expect((await target.get('/units/R02-0001')).status).toBe('unconfirmed');
  expect((await target.get(`/events?after=${taken.head.seq}`)).items).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ seq: taken.head.seq + 1, type: 'backup.restored' }),
      expect.objectContaining({
        type: 'sequence.skipped',
        data: expect.objectContaining({ name: 'r02', from: 2, to: 99 }),
      }),
    ]),
  );
  expect((await target.get('/destinations')).items).toMatchObject([{ id: webhook.id, paused: true }]);
  expect(await target.get('/audit/key')).toEqual({ publicKey });

  const [board, other] = [newBoard(), newBoard()];
  expect(outcomes([await target.one('r01', board), await target.one('r02', other)])).toEqual(['passed', 'passed']);
  expect([serialIn(board), serialIn(other)]).toEqual(['R01-0002', 'R02-0100']);
  expect(board.read(0x08000000, image.length)).toEqual(image);
  expect((await onTarget('audit', 'verify')).json).toMatchObject({ problems: [], jobs: 5 });
});

it('leaves the same indexes, constraints and triggers as a fresh database has', async () => {
  const schema = `
    SELECT indexdef AS text FROM pg_indexes WHERE schemaname = 'public'
    UNION SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace AND contype <> 'n'
    UNION SELECT tgenabled::text || pg_get_triggerdef(t.oid) FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid
      WHERE relnamespace = 'public'::regnamespace AND NOT tgisinternal ORDER BY 1`;
  expect(await target.sql(schema)).toEqual(await source.sql(schema));
});

it('refuses a database that is not empty', async () => {
  const { json } = await execute(process.execPath, [MAIN, 'restore', file, '--data-dir', scratchFolder(), '--json'], {
    env: target.env,
  });
  expect(json.error.code).toBe('already-exists');
  expect((await target.get('/jobs')).items).toHaveLength(5);
});
