import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { isBlank, writesOf } from '../support/boards.js';
import { FLASH, noise } from '../support/firmware.js';
import { Line, outcomes, serialIn } from '../support/line.js';
import { eventually, isAlive, scratchFolder } from '../support/processes.js';

const IMAGE = noise(8000);
let line;
let recipe;

beforeAll(async () => {
  // Inside a private folder, and too deep for a socket's path: the hardest place for the embedded database.
  const dataDir = path.join(scratchFolder(), 'deep folder'.repeat(9));
  mkdirSync(dataDir);
  line = await Line.start({ slots: 2, dataDir, station: { slotsPerProcess: 1 }, args: ['--lease', '4'] });
  recipe = await line.recipe({ image: IMAGE });
});

async function midWrite(count = 2) {
  await line.ready();
  const boards = line.seat(...Array(count).fill({ timeScale: 1 }));
  const run = await line.start(recipe, count);
  await eventually(() => expect(boards.every((board) => writesOf(board).length > 0)).toBe(true));
  return { boards, run };
}

const spooled = () =>
  existsSync(path.join(line.dataDir, 'spool'))
    ? readdirSync(path.join(line.dataDir, 'spool')).filter((name) => name.endsWith('.json'))
    : [];

it('field fault 11: a killed process interrupts only its own slot, is restarted, and its job is not run again', async () => {
  const { boards, run } = await midWrite();
  process.kill(line.workerPid('1'), 'SIGKILL');
  const jobs = await line.finish(run);
  expect([outcomes(jobs), isBlank(boards[0], FLASH, 8)]).toEqual([['faulted/interrupted', 'passed'], true]);
  expect(boards[0].log.filter(({ command }) => command === 'erase')).toHaveLength(1);
  const retry = await line.one(recipe, boards[0]);
  expect([retry.state, retry.attempt, serialIn(boards[0])]).toEqual(['passed', 1, jobs[0].serial]);
});

it('field fault 14: a station frozen past its lease writes once, and its late result changes nothing', async () => {
  const { boards, run } = await midWrite(1);
  const worker = line.workerPid('1');
  // The supervisor would kill a frozen child, so the job is settled here as another server's janitor would.
  process.kill(worker, 'SIGSTOP');
  await line.sql(
    `UPDATE jobs SET "startedAt" = now() - interval '1 hour' WHERE state = 'running'; UPDATE slots SET "heartbeatAt" = now() - interval '1 hour' WHERE name = '1'`,
  );
  const [settled] = await line.finish(run).finally(() => process.kill(worker, 'SIGCONT'));
  await eventually(async () =>
    expect(
      await line.sql(`SELECT FROM journal WHERE type = 'job.amended' AND data LIKE $1`, [`%${settled.id}%`]),
    ).toHaveLength(1),
  );
  expect([outcomes([settled]), await line.get(`/jobs/${settled.id}`)]).toEqual([['faulted/interrupted'], settled]);
  expect(new Set(writesOf(boards[0]).map(({ address }) => address)).size).toBe(writesOf(boards[0]).length);
});

it('a frozen process is killed after its lease', async () => {
  const { run } = await midWrite();
  const frozen = line.workerPid('2');
  process.kill(frozen, 'SIGSTOP');
  expect(outcomes(await line.finish(run))).toEqual(['passed', 'faulted/interrupted']);
  await eventually(() => expect(isAlive(frozen)).toBe(false));
});

it('a killed database is started again, and no result is lost', async () => {
  const { boards, run } = await midWrite();
  process.kill(line.postgresPid, 'SIGKILL');
  await eventually(async () =>
    expect(outcomes((await line.get(`/runs/${run.id}`)).jobs)).toEqual(['passed', 'passed']),
  );
  expect(boards.map((board) => board.read(FLASH, IMAGE.length))).toEqual([IMAGE, IMAGE]);
});

it('a result that waits on disk outlives a killed daemon, whose workers die and whose database is adopted', async () => {
  const { boards, run } = await midWrite();
  const [postgres, workers] = [line.postgresPid, ['1', '2'].map((slot) => line.workerPid(slot))];
  await line.sql(`CREATE TRIGGER outage BEFORE UPDATE ON jobs FOR EACH ROW EXECUTE FUNCTION refuse_change()`);
  await eventually(() => expect(spooled()).toHaveLength(2));
  await line.daemon.stop('SIGKILL');
  await eventually(() => expect(workers.map(isAlive)).toEqual([false, false]));
  await line.sql('DROP TRIGGER outage ON jobs');

  await line.serve();
  expect((await line.finish(run)).map(({ state, serial }) => [state, serial])).toEqual(
    boards.map((board) => ['passed', serialIn(board)]),
  );
  expect([spooled(), line.postgresPid]).toEqual([[], postgres]);
});

it('after everything is killed at once, the running jobs are interrupted', async () => {
  const { run } = await midWrite();
  const postgres = line.postgresPid;
  await line.daemon.stop('SIGKILL');
  process.kill(postgres, 'SIGKILL');
  await line.serve();
  expect(outcomes(await line.finish(run))).toEqual(['faulted/interrupted', 'faulted/interrupted']);
});

it('SIGTERM lets running boards finish, answers those who wait, and leaves nothing running', async () => {
  const { boards, run } = await midWrite();
  const postgres = line.postgresPid;
  const waiting = line.finish(run);
  expect(await line.daemon.stop()).toBe(0);
  expect([outcomes(await waiting), boards[1].read(FLASH, IMAGE.length), isAlive(postgres)]).toEqual([
    ['passed', 'passed'],
    IMAGE,
    false,
  ]);
  expect((await line.cli('audit', 'verify', '--json')).json).toMatchObject({ ok: true, jobs: 14 });
});
