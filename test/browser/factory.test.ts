import { readFileSync } from 'node:fs';
import { unzipSync } from 'fflate';
import { beforeAll, expect, it } from 'vitest';
import { WorkerStation } from '../support/factory.js';
import { ADMIN, Line, serialIn } from '../support/line.js';
import { field, follow, openPage, press, shows, tilesSay, tokenFor } from './browser.js';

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

it("opens exports, certificates and reports with the page's cookie", async () => {
  const page = await openPage(line.url, await tokenFor(line, 'auditor', 'viewer'));
  const download = async (name) =>
    readFileSync(await (await Promise.all([page.waitForEvent('download'), follow(page, name)]))[0].path());
  const opened = async (name) =>
    (await Promise.all([page.context().waitForEvent('page'), follow(page, name)]))[0].locator('body');
  const [ours, theirs] = [serialIn(line.ports[0].board), serialIn(other.ports[0].board)];

  await follow(page, 'Yield');
  await field(page, 'Work order').selectOption('WO 7/a');
  await shows(await opened('Report'), 'WO 7/a');
  const csv = String(await download('Export CSV'));
  expect([csv.includes(ours), csv.includes(theirs)]).toEqual([true, false]);
  expect(Object.keys(unzipSync(await download('Export Excel')))).toContain('xl/workbook.xml');

  await follow(page, 'Trace');
  await follow(page, ours);
  await press(page, '中文');
  await shows(await opened('烧录证书'), ours);
});
