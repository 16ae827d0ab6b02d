import { Redis } from 'ioredis';
import { expect, it } from 'vitest';
import { APP } from '../support/boards.js';
import { FLASH } from '../support/firmware.js';
import { Line, outcomes, serialIn } from '../support/line.js';
import { eventually, execute, freePort, MAIN, scratchFolder } from '../support/processes.js';
import { startPostgres, startRedis } from '../support/services.js';

it('with REDIS_URL and DATABASE_URL, queues are in Redis, and jobs outlive its loss', async () => {
  const redis = await startRedis();
  const line = await Line.start({ slots: 8, env: { REDIS_URL: redis.url, DATABASE_URL: await startPostgres() } });
  const recipe = await line.recipe();
  const boards = line.seat(...Array(8).fill({}));
  const jobs = await line.run(recipe);
  expect(boards.map((board) => [board.read(FLASH, APP.length), serialIn(board)])).toEqual(
    jobs.map(({ serial }) => [APP, serial]),
  );

  const client = new Redis(redis.url);
  // A queue for each slot, and one ring for their process.
  expect(await client.keys('bull:slot-*:meta')).toHaveLength(8);
  expect(await client.keys('bull:slot-*:id')).toHaveLength(1);
  client.disconnect();
  expect(await line.sql(`SELECT FROM pg_namespace WHERE nspname = 'bullmq'`)).toEqual([]);

  await redis.stop('SIGKILL');
  await eventually(async () => expect((await fetch(`${line.url}/readyz`)).status).toBe(503));
  line.seat({}, {});
  const waiting = await line.start(recipe, 2);
  await startRedis(redis.port);
  expect(outcomes(await line.finish(waiting))).toEqual(['passed', 'passed']);
  expect(await line.daemon.stop()).toBe(0);
});

it.each(['REDIS_URL', 'DATABASE_URL'])('a %s that nobody answers is named at start-up', async (name) => {
  const url = `${name === 'REDIS_URL' ? 'redis' : 'postgresql'}://127.0.0.1:${await freePort()}`;
  expect(
    await execute(process.execPath, [MAIN, 'serve', '--data-dir', scratchFolder()], { env: { [name]: url } }),
  ).toMatchObject({ code: 2, stderr: expect.stringContaining(`Check ${name}`) });
});
