import { beforeAll, describe, expect, it, vi } from 'vitest';
import { newBoard } from '../support/boards.js';
import { startServer, WorkerStation } from '../support/factory.js';
import { FLASH, noise } from '../support/firmware.js';
import { ADMIN, outcomes, serialIn } from '../support/line.js';
import { eventually, execute, MAIN } from '../support/processes.js';
import { startDebianPostgres, startRedis } from '../support/services.js';

vi.setConfig({ testTimeout: 400_000, hookTimeout: 200_000 });

const IMAGE = noise(64);
let postgres, redis, env, servers, stations, recipe;

const stationOn = async (server, name) => (await server.get('/stations')).items.find((item) => item.name === name);
const doctor = (more) =>
  execute(
    process.execPath,
    [MAIN, 'doctor', '--json', '--config', stations[0].config, '--data-dir', stations[0].dataDir],
    { env: { ...env, ...more } },
  );

async function metric(server, series) {
  const text = await (await fetch(`${server.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN}` } })).text();
  const lines = text.split('\n').filter((line) => series.test(line));
  return lines.length === 0 ? undefined : lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

beforeAll(async () => {
  [postgres, redis] = await Promise.all([startDebianPostgres(), startRedis()]);
  env = { DATABASE_URL: postgres.url, REDIS_URL: redis.url };
  // All five start at once on an empty database, as after a power cut on the first day.
  [servers, stations] = await Promise.all([
    Promise.all([startServer(env), startServer(env)]),
    Promise.all(['a', 'b', 'c'].map((name) => WorkerStation.start({ name, slots: 8, env }))),
  ]);
  recipe = await servers[0].recipe({ image: IMAGE, erase: 'used' });
});

it('three workers and two servers program 1,000 boards of one work order: no serial twice, the quantity exact', async () => {
  await servers[1].post('/work-orders', { name: 'WO-1', recipe, quantity: 1000 });
  const stuck = [{ kind: 'stuck-bit', address: FLASH + 20, bit: 0, value: IMAGE[20] & 1 ? 0 : 1 }];
  const programmed = [];
  let [made, requests] = [0, 0];

  async function operate(station) {
    for (;;) {
      const boards = station.seat(...station.ports.map(() => newBoard(++made % 37 === 0 ? { faults: stuck } : {})));
      const server = servers[requests++ % 2];
      const { status, body } = await server.request('POST', '/runs?wait=300', {
        station: station.name,
        workOrder: 'WO-1',
      });
      const jobs = status === 201 ? body.jobs : [];
      boards.forEach((board, i) => programmed.push({ board, job: jobs.find(({ slot }) => slot === String(i + 1)) }));
      if (status === 201) continue;
      expect(body.code, body.detail).toBe('work-order-complete');
      // Whoever still has boards in progress makes up for those of them that fail.
      return;
    }
  }
  await Promise.all(stations.map(operate));

  const good = programmed.filter(({ board }) => board.read(FLASH, IMAGE.length).equals(IMAGE));
  expect(good).toHaveLength(1000);
  expect(good.filter(({ board, job }) => job?.state !== 'passed' || job.serial !== serialIn(board))).toEqual([]);
  const serials = programmed.map(({ board }) => serialIn(board)).filter((serial) => serial.startsWith('R01-'));
  expect(serials.length).toBeGreaterThanOrEqual(1000);
  expect(new Set(serials).size).toBe(serials.length);

  const jobs = programmed.flatMap(({ job }) => job ?? []);
  const bad = jobs.filter(({ state }) => state !== 'passed');
  expect(bad.length).toBeGreaterThan(20);
  expect(new Set(outcomes(bad))).toEqual(new Set(['failed/verify-mismatch']));
  expect(jobs).toHaveLength(1000 + bad.length);
  expect(new Set(jobs.map(({ station }) => station))).toEqual(new Set(['a', 'b', 'c']));
  for (const server of servers) {
    expect(await server.get('/work-orders/WO-1')).toMatchObject({ good: 1000, inProgress: 0, remaining: 0 });
    await eventually(async () => expect(await metric(server, /^gangflash_jobs_total.*"passed"/)).toBe(1000));
    expect(await metric(server, /^gangflash_job_errors_total.*"verify-mismatch"/)).toBe(bad.length);
    expect(await metric(server, /^gangflash_job_duration_seconds_count/)).toBe(1000);
  }
});

describe('two servers', () => {
  const pressStart = (id, station) =>
    servers[0].sql(`SELECT pg_notify('gangflash_start', $1)`, [
      JSON.stringify({ id, station, slot: '1', automatic: false }),
    ]);

  it('make one run of a press of Start, and each tell their clients once of a refused one', async () => {
    const heard = await Promise.all(servers.map((server) => server.listen()));
    const ofType = (type) => heard.map((events) => events.filter((event) => event.type === type).length);
    await pressStart('not-set-up', 'a');
    await eventually(() => expect(ofType('start.refused')).toEqual([1, 1]));

    await servers[1].succeed('PUT', '/stations/a/setup', { recipe });
    const [board] = stations[0].seat({});
    await pressStart('set-up', 'a');
    await eventually(() => expect(ofType('job.finished')).toEqual([1, 1]));
    expect([ofType('run.created'), ofType('start.refused')]).toEqual([
      [1, 1],
      [1, 1],
    ]);
    expect((await stationOn(servers[0], 'a')).slots[0].job).toMatchObject({ state: 'passed', serial: serialIn(board) });
  });

  it('make one run of a key that is sent to both at once', async () => {
    stations[1].seat({});
    const run = { recipe, station: 'b', slots: [{ slot: '1' }] };
    const answers = await Promise.all(
      servers.map((server) => server.request('POST', '/runs?wait=80', run, { headers: { 'idempotency-key': 'k' } })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 201]);
    expect(answers[0].body).toEqual(answers[1].body);
  });

  it('each let their own command line in', async () => {
    const lists = await Promise.all(servers.map((server) => server.cli('token', 'list', '--json')));
    for (const { json } of lists)
      expect(json.items.map(({ name, revokedAt }) => revokedAt ?? name).sort()).toEqual(['admin', 'local', 'local']);
  });
});

it('refuses a second worker for a station, and one that would listen to other queues', async () => {
  const rival = new WorkerStation({ name: 'a', slots: 1, env }).work();
  const deaf = new WorkerStation({ name: 'd', slots: 1, env: { DATABASE_URL: postgres.url } }).work();
  await Promise.all([rival.closed, deaf.closed]);
  expect([await rival.exited, rival.stderr]).toEqual([2, expect.stringContaining('"a" is already being run')]);
  expect([await deaf.exited, deaf.stderr]).toEqual([2, expect.stringContaining('keep their queues in Redis')]);
  expect((await servers[0].get('/stations')).items.map(({ slots }) => slots.length)).toEqual([8, 8, 8]);
});

it('doctor passes this set-up, and names a database that could lose records', async () => {
  const { code, json } = await doctor();
  const statuses = Object.fromEntries(json.checks.map(({ check, status }) => [check, status]));
  expect([code, statuses]).toMatchObject([0, { ports: 'ok', database: 'ok', redis: 'ok', clock: 'ok' }]);

  const hasty = await doctor({ DATABASE_URL: `${postgres.url}?options=-c%20synchronous_commit%3Doff` });
  expect([hasty.code, hasty.json.checks.filter(({ status }) => status === 'failed')]).toMatchObject([
    1,
    [{ check: 'database', remedy: expect.stringContaining('synchronous_commit') }],
  ]);
});

it('shows a station as offline on every server once its heartbeat stops', async () => {
  await stations[2].daemon.stop('SIGKILL');
  for (const server of servers) {
    await eventually(async () => expect((await stationOn(server, 'c')).online).toBe(false));
    const [silent, alive] = [await stationOn(server, 'c'), await stationOn(server, 'a')];
    expect(new Set(silent.slots.map(({ state }) => state))).toEqual(new Set(['offline']));
    expect(Date.parse(silent.lastSeenAt)).toBeLessThan(Date.parse(alive.lastSeenAt));
    expect(await metric(server, /^gangflash_station_online{station="c"}/)).toBe(0);
    await eventually(async () => expect(await metric(server, /^gangflash_slots_online/)).toBe(16));
  }
});

it('after a restart of the database, a worker takes its station back, or leaves it to the one that took it', async () => {
  const [kept, loser] = stations;
  // Frozen, so that the newcomer is sure to be first.
  loser.daemon.child.kill('SIGSTOP');
  let winner;
  try {
    await postgres.stop();
    await postgres.start();
    winner = await WorkerStation.start({ name: 'b', slots: 8, env });
    // The loser's slot process is awake and hears the rings, though its supervisor knows nothing yet.
    for (let round = 0; round < 2; round++) {
      const [theirs, ours] = [loser, winner].map((station) => station.seat(...Array(8).fill({})));
      const jobs = await servers[0].run(recipe, undefined, { station: 'b' });
      expect(theirs.flatMap((board) => board.log)).toEqual([]);
      expect(ours.map((board) => serialIn(board))).toEqual(jobs.map(({ serial }) => serial));
    }
  } finally {
    loser.daemon.child.kill('SIGCONT');
  }
  await loser.daemon.closed;
  expect([await loser.daemon.exited, loser.daemon.stderr]).toEqual([
    2,
    expect.stringContaining('was taken by another'),
  ]);

  const [board] = kept.seat({});
  const [job] = await servers[0].run(recipe, 1, { station: 'a' });
  expect([job.state, job.serial]).toEqual(['passed', serialIn(board)]);
  expect(kept.daemon.stderr).not.toContain('another process took the station');
  expect(winner.daemon.child.exitCode).toBeNull();
});
