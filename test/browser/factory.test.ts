import { beforeAll, expect, it } from 'vitest';
import { WorkerStation } from '../support/factory.js';
import { ADMIN, Line } from '../support/line.js';
import { follow, openPage, shows, tilesSay } from './browser.js';

let line, other, recipe;

beforeAll(async () => {
  line = await Line.start({ slots: 2 });
  other = new WorkerStation({ name: 'line-2', slots: 2, dataDir: line.dataDir });
  await other.work().printed(/is ready/);
  recipe = await line.recipe();
  await line.post('/work-orders', { name: 'WO 7/a', recipe, quantity: 10 });
  line.seat({}, { part: 'STM32F407VG' });
  other.seat({}, {});
  await line.run(recipe, 2, { station: 'line-1', workOrder: 'WO 7/a' });
  await line.run(recipe, 2, { station: 'line-2' });
});

it('shows every station, and one whose heartbeat has stopped as offline, with no verdicts', async () => {
  const page = await openPage(line.url, ADMIN);
  await follow(page, 'Factory');
  const card = (name) => page.getByRole('region', { name });
  await shows(card('line-2'), 'Online');
  expect(await page.locator('.slot-map [data-look="passed"]').count()).toBe(3);

  await other.daemon.stop('SIGKILL');
  await shows(card('line-2'), /Offline[^]*Last heard from at \d{4}-/);
  await shows(card('line-1'), 'Online');
  expect(await page.locator('.slot-map [data-look="passed"]').count()).toBe(1);
  await follow(page, 'line-2');
  await tilesSay(page, 'Offline', 'Offline');
  await shows(page.locator('.warning'), 'This station is offline');

  other.work();
  await tilesSay(page, 'PASS', 'PASS');
  expect(await page.locator('.warning').count()).toBe(0);
});
